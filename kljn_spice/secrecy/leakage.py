"""Turns a run's total tally into Eve's success, the secret rates, the margin and findings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from kljn_spice.diagnostics.advice import ALL_IS_WELL
from kljn_spice.diagnostics.finding import Draft, Finding, drop_none
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.elements import capacitance_of, connected
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.results.leaks import AttackRow, KeyRow, Margin
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.sampling import eve_snr
from kljn_spice.link.signals.waveforms import VOLTAGE
from kljn_spice.link.simulate.checks import CircuitChecks
from kljn_spice.link.simulate.equivalents import planning_equivalent
from kljn_spice.link.simulate.timestep.modes import natural_modes
from kljn_spice.link.statistics.tally import Tally
from kljn_spice.secrecy.advice import edge_advice, steady_state_only
from kljn_spice.secrecy.eve.attacks import OPTIMAL, STATISTICS, TRANSIENT
from kljn_spice.secrecy.eve.instruments import eves_instrument
from kljn_spice.secrecy.judgement import HOLDS, Judgement, withholding
from kljn_spice.secrecy.margin import judged_margin
from kljn_spice.secrecy.prediction.sampling_eve import predicted_leak
from kljn_spice.secrecy.secret_rates import attack_rows, key_rows

# Up to this SNR in dB, the solver's step keeps its error below what Eve can see.
_TRUSTED_SNR, _SOLVER_TOLERANCE = 60.0, 0.02
# The finding's code when Eve's noise is so low that ngspice's numerical error decides her success.
SOLVER_ERROR = "solver"
# No warning is given if the prediction lowers Eve's measured equivocation by under this fraction.
_NOTABLE_CAP = 0.01


@dataclass(frozen=True)
class Leakage:
    """The outcome of Eve's attacks on a run: her success, the secret rates, margin and findings."""

    attacks: tuple[AttackRow, ...]
    keys: tuple[KeyRow, ...]
    margin: Margin | None
    judgement: Judgement
    causes: tuple[Finding, ...]
    warnings: tuple[Finding, ...]


def measure_leakage(
    design: Design, settings: Settings, checks: CircuitChecks, total: Tally, judgement: Judgement
) -> Leakage:
    """Compute Eve's success, the secret rates and the margin from a run's total tally.

    `judgement` is the secrecy judgement from before the tally was read.
    """
    attacks = attack_rows(total.leaks, judgement.most_doubt)
    advice = edge_advice(design, settings, attacks)
    warnings = drop_none(steady_state_only(design, settings))
    if checks.stepping and not judgement.obstacle:
        judgement = judgement.withheld(_solver_error(design, checks.response, attacks))
    if judgement.state == HOLDS and OPTIMAL not in settings.attack:
        leak = predicted_leak(design, checks.response.on_line)
        judgement = judgement.capped("predicted", leak.doubt)
        if checks.has_edges and TRANSIENT not in settings.attack and sees_charge(design):
            message = (
                "No secret rate is given, because the switches' charge shows at the edges, and "
                "these attacks do not read it. Add --attack optimal."
            )
            judgement = judgement.withheld(withholding("charge", message, spares_margin=True))
        elif leak.doubt < (1 - _NOTABLE_CAP) * min(row.doubt or 0.0 for row in attacks):
            message = (
                "These attacks are not her best. `optimal` is predicted to guess "
                f"{leak.success:.1%} of the mixed periods, and the secret rates allow for "
                "that."
            )
            warnings += (Finding("weak_attacks", message),)
    margin = judged_margin(design, checks.response, settings.max_leak, judgement)
    judgement = against_floor(judgement, margin)
    if judgement.obstacle and judgement.obstacle.code == SOLVER_ERROR:
        attacks = tuple(row if row.name in STATISTICS else _withheld(row) for row in attacks)
        return Leakage(attacks, (), margin, judgement, (judgement.obstacle,), warnings)
    keys = key_rows(design, total.leaks, total.periods, judgement)
    return Leakage(
        attacks, keys, margin, judgement, drop_none(advice, judgement.obstacle), warnings
    )


def against_floor(judgement: Judgement, margin: Margin | None) -> Judgement:
    """Limit the equivocation that a judgement allows to the wide-band Eve's at `--eve-floor`.

    The judgement is unchanged if the design sets no such floor, or if there is no margin.
    """
    return judgement.capped("eve_floor", margin.held.doubt) if margin and margin.held else judgement


def with_leakage(draft: Draft, leakage: Leakage, eve: dict[str, Any] | None) -> Draft:
    """Add Eve's success, the secret rates, the margin and their findings to a run's result.

    `draft` is the result before its findings become text. `eve` describes Eve's equipment.
    """
    result = replace(
        draft.result,
        attacks=leakage.attacks,
        keys=leakage.keys,
        margin=leakage.margin,
        secrecy=leakage.judgement.record(),
        eve=eve,
    )
    unsettled = [
        Finding(
            "unsettled_tests",
            f"Eve's tests assume a steady state, and may miss leaks. {each.message}",
        )
        for each in draft.causes
        if each.cause == "transient"
    ]
    step = draft.next_step
    return replace(
        draft,
        result=result,
        causes=(*draft.causes, *leakage.causes),
        warnings=(*draft.warnings, *leakage.warnings, *unsettled),
        next_step=None if step and step.code == ALL_IS_WELL else step,
    )


def _withheld(row: AttackRow) -> AttackRow:
    return AttackRow(row.name, None, None, None, trials=0, detected=None)


def _solver_error(
    design: Design, response: Response, attacks: Sequence[AttackRow]
) -> Finding | None:
    row = next((row for row in attacks if row.name == OPTIMAL), None)
    if not design.ramp or eve_snr(design) <= _TRUSTED_SNR or row is None or row.success is None:
        return None
    predicted = predicted_leak(design, response.on_line).success
    reach = _SOLVER_TOLERANCE + (row.success_high or 1) - (row.success_low or 0)
    if abs(row.success - predicted) < reach or (row.success > predicted and sees_charge(design)):
        return None
    return withholding(
        SOLVER_ERROR,
        f"At {eve_snr(design):g} dB, ngspice's own error would decide what her best attacks get, "
        f"so that is not given. The prediction is {predicted:.0%}, which --engine linear can "
        "measure.",
        spares_margin=True,
    )


def sees_charge(design: Design) -> bool:
    """Whether Eve can see the voltage spike from the charge that the switches inject.

    She can if, at her first sample after a clock edge, it is still over 0.1 of her rms probe noise.
    """
    board = planning_equivalent(design).board
    volts = abs(board.switch.charge) / (
        capacitance_of(connected(board.elements, (0, 0))) or math.inf
    )
    slowest = natural_modes(design).rates.real.max(initial=-math.inf)
    left = volts * math.exp(slowest / (2 * design.eve_rate))
    return bool(left > 0.1 * eves_instrument(design).noise[VOLTAGE])
