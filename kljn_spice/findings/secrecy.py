"""What a link keeps secret, and its margin: the floor at which a wide-band Eve learns too much."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from kljn_spice.analytic.settled_outcomes import trusted_rates
from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.engines.wide_band import measure_wide_band
from kljn_spice.eve.attacks import STATISTICS
from kljn_spice.eve.secrecy import Leak, net_secret_bits
from kljn_spice.eve.wide_band import HIGHEST_FLOOR, WideBandEve, noise_densities
from kljn_spice.findings.advice import (
    ADD_RAMP,
    balance_the_loop,
    edge_advice,
    raise_margin,
    smoother_noise,
    solver_decides,
)
from kljn_spice.findings.circuit_checks import CircuitChecks
from kljn_spice.protocol.detectors import BOTH
from kljn_spice.results.margin import Margin, MarginPoint
from kljn_spice.results.result import AttackRow, KeyRow
from kljn_spice.scoring.secret_rates import attack_rows, key_rows, without_secrecy
from kljn_spice.scoring.tally import Tally
from kljn_spice.signals.response import Response

_FLOORS = np.arange(20.0, HIGHEST_FLOOR + 1, 10).tolist()
# The margin is sought down to 0 dB, to about a tenth of a dB.
_LOWER_FLOORS, _HALVINGS = [0.0, 10.0], 3
# Independent leaks add as squares, so this share of her edge over 50% is half of her evidence.
_MOST_OF_LEAK = 0.7
# The gain in dB for which smoother noise is advised, and the longest ramp that is quick to try.
_WORTHWHILE, _LONGEST_DOUBLED = 3.0, 16
# Beyond this success, a better floor changes nothing.
_CERTAIN = 1 - 1e-6


@dataclass(frozen=True)
class Secrecy:
    """`causes` go into a result's diagnosis."""

    attacks: tuple[AttackRow, ...] = ()
    keys: tuple[KeyRow, ...] = ()
    margin: Margin | None = None
    causes: dict[str, str | None] = field(default_factory=dict)


def assess_secrecy(
    design: Design, settings: Settings, checks: CircuitChecks, total: Tally, most: float = 1.0
) -> Secrecy:
    """A figure that would not hold is withheld, and `causes` says why.

    `most` is the doubt that another attack is known to leave.
    """
    if total.leaks is None:
        return Secrecy()
    attacks = attack_rows(total.leaks, most)
    causes = {"edges": edge_advice(design, settings, attacks)}
    margin = None if checks.misfit else find_margin(design, checks.response, settings.max_leak)
    held = margin.held.doubt if margin and margin.held else 1.0
    keys = key_rows(design, total.leaks, total.periods, min(most, held))
    if checks.misfit:
        causes["model"] = (
            f"No secret rate is given, because {checks.misfit}. These attacks take the circuit as "
            "linear and otherwise silent, so a better one may exist."
        )
    elif checks.stepping and (doubtful := solver_decides(design, checks.response, attacks)):
        causes = {"model": doubtful}
        unknown = (None, None, None, 0, None)
        attacks = tuple(
            row if row.name in STATISTICS else AttackRow(row.name, *unknown) for row in attacks
        )
        keys = ()
    if causes.get("model") or not design.ramp:
        keys = tuple(without_secrecy(key, None if design.ramp else 0.0) for key in keys)
    return Secrecy(attacks, keys, margin, causes)


def find_margin(design: Design, response: Response, max_leak: float) -> Margin:
    """For a circuit that its AC response describes."""
    predicted = trusted_rates(design, response, BOTH)
    if not design.ramp:
        curve = tuple(MarginPoint(floor, 1.0, 0.0, 0.0) for floor in _FLOORS)
        held = None if design.eve_floor is None else replace(curve[0], floor=design.eve_floor)
        return Margin(
            None, None, None, "edges", curve, max_leak, design.widest_band, ADD_RAMP, held
        )
    eve = WideBandEve(design, response.on_line, measure_wide_band(design))

    def point(floor: float, leak: Leak) -> MarginPoint:
        bits = (
            net_secret_bits(design, scheme, leak, rates.kept, rates.hidden, rates.key_ber or 0)
            for (scheme, _), rates in predicted.items()
        )
        return MarginPoint(
            floor, leak.success, leak.doubt, max(bits, default=0) / design.clock_period
        )

    leaks = {_FLOORS[0]: eve.leak(_FLOORS[0])}
    for lower, floor in itertools.pairwise(_FLOORS):
        leaks[floor] = leaks[lower] if leaks[lower].success > _CERTAIN else eve.leak(floor)
    curve = tuple(point(*item) for item in leaks.items())
    if curve[0].success > max_leak:
        leaks = {floor: eve.leak(floor) for floor in _LOWER_FLOORS} | leaks
    found, cause = _crossing(eve, leaks, max_leak)
    noise = [None, None] if found is None else noise_densities(design, found)[:2].tolist()
    held = None if design.eve_floor is None else point(design.eve_floor, eve.leak(design.eve_floor))
    advice = raise_margin(design, cause)
    if cause == "generators":
        advice = _against_generators(design, response, eve, found or 0.0, max_leak)
    return Margin(
        found, noise[0], noise[1], cause, curve, max_leak, design.widest_band, advice, held
    )


def _against_generators(
    design: Design, response: Response, eve: WideBandEve, floor: float, max_leak: float
) -> str:
    """What would help at this floor.

    Smoother noise also reaches higher frequencies and lasts longer, and can leak more for that. So
    it is advised only where it is predicted to gain.
    """
    if eve.success_by_resistance(floor) - 0.5 > _MOST_OF_LEAK * (eve.leak(floor).success - 0.5):
        return balance_the_loop(design)
    if design.ramp > _LONGEST_DOUBLED:
        return smoother_noise(design, None)
    trial = design.replace(ramp=2 * design.ramp, ramp_shape="erf", rolloff=design.rolloff or 0.2)
    line = replace(response.on_line, rolloff=trial.spectral_edge)
    leak = WideBandEve(trial, line, measure_wide_band(design)).leak(floor + _WORTHWHILE)
    return smoother_noise(design, trial if leak.success < max_leak else None)


def _crossing(
    eve: WideBandEve, leaks: dict[float, Leak], max_leak: float
) -> tuple[float | None, str | None]:
    high = next((floor for floor, leak in leaks.items() if leak.success > max_leak), None)
    if high is None:
        return HIGHEST_FLOOR, None
    if high == min(leaks):
        return None, eve.leak_and_cause(high)[1]
    low = max(floor for floor in leaks if floor < high)
    below, above = leaks[low].success, leaks[high].success
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        leak, cause = eve.leak_and_cause(middle)
        if leak.success > max_leak:
            high, above = middle, leak.success
        else:
            low, below = middle, leak.success
    return low + (high - low) * (max_leak - below) / (above - below), cause
