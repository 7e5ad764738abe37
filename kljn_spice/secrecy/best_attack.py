"""Which of a result's attacks to quote."""

from kljn_spice.link.results.leaks import AttackRow
from kljn_spice.link.results.result import Result
from kljn_spice.secrecy.eve.attacks import OPTIMAL
from kljn_spice.secrecy.judgement import UNKNOWN, secrecy_of

# The row among a capture's attacks that holds the prediction for the fitted hardware.
PREDICTED = "predicted"


def best_attack(result: Result) -> AttackRow | None:
    """The attack to quote. It is `optimal` unless another is clearly better, not just luckier.

    Where her model does not hold, `optimal` has no such right.
    """
    rows = result.attacks
    measured = [row for row in rows if row.success is not None and row.name != PREDICTED]
    best = max(measured, key=lambda row: row.success_low or 0, default=None)
    optimal = next((row for row in measured if row.name == OPTIMAL), None)
    if best and optimal and secrecy_of(result).state != UNKNOWN:
        is_beaten = (best.success_low or 0) > (optimal.success_high or 1)
        best = best if is_beaten else optimal
    # A prediction has no luck in it.
    rivals = [*filter(None, [best]), *(row for row in rows if row.name == PREDICTED)]
    return max(rivals, key=lambda row: row.success or 0, default=None)
