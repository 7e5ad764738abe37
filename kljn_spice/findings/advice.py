"""Decides what to advise after a run, and words it."""

from collections.abc import Sequence

from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.engines.step_size import PROMISED_ERROR
from kljn_spice.eve.attacks import OPTIMAL, TRANSIENT
from kljn_spice.findings.circuit_checks import CircuitChecks
from kljn_spice.report.numbers import rounded_down, typed
from kljn_spice.results.result import AttackRow, Result, Row, leading_row
from kljn_spice.scoring.bit_errors import FEWEST_EFFECTIVE
from kljn_spice.signals.response import Response

# The loop's time constant in samples: where it starts to limit the link, and where it is harmless.
_SHORT_DELAY, HARMLESS_DELAY = 0.3, 0.12
_HOPELESS_BER = 0.01
_LEAKY = 0.55
ADD_RAMP = (
    "Abrupt switching gives the key away. Try --ramp 4, which fades the generators out round each "
    "edge."
)


def next_step(result: Result, checks: CircuitChecks) -> str:
    """The one thing that is most worth doing. The result's `diagnosis` holds all that was found."""
    if result.agrees_with_circuit is False:
        return _unsettled(result, checks)
    is_hopeless = (leading_row(result.results).predicted_ber or 0) > _HOPELESS_BER
    if checks.response.delay > _SHORT_DELAY and is_hopeless and not result.agrees:
        lower = typed("bandwidth", harmless_bandwidth(result.design, checks.response))
        return f"the loop is too slow for this bandwidth. Try --bandwidth {lower}."
    if "thresholds" in result.diagnosis:
        return "the thresholds fit the real levels badly. Try --thresholds calibrated."
    if result.agrees is False:
        return "`budget` shows which parasitic costs most."
    if result.attacks:
        return ""
    step = "`attack` shows how much of this key is secret."
    return step if result.design.ramp else f"{step} {ADD_RAMP}"


def harmless_bandwidth(design: Design, response: Response) -> float:
    return rounded_down(design.bandwidth * HARMLESS_DELAY / response.delay)


def _unsettled(result: Result, checks: CircuitChecks) -> str:
    if "transient" in result.diagnosis:
        if result.suggested_guard is None:
            return "the switching transient does not die away. Lower --bandwidth."
        return f"the switching transient outlasts the guard. Try --guard {result.suggested_guard}."
    if checks.is_capture:
        return "the hardware differs from the design. Compare the spectra that --out draws."
    return "the circuit may not be linear. Check the signal's size against your models' limits."


def settled_only(design: Design, settings: Settings) -> str | None:
    """What the linear engine hides from Eve."""
    if settings.has_edges or not settings.attack:
        return None
    if not design.ramp:
        cause = "These figures are for the settled circuit only, as the linear engine has no edges."
        return f"{cause} {ADD_RAMP}"
    if _injects_charge(design):
        return (
            "The linear engine leaves out the charge that the switches inject into the silent "
            "line, which can leak everything. Confirm these figures with --engine ngspice."
        )
    return None


def edge_advice(design: Design, settings: Settings, attacks: Sequence[AttackRow]) -> str | None:
    if not attacks or not (settings.has_edges or design.ramp):
        return settled_only(design, settings)
    success = {row.name: row.success_low or 0 for row in attacks}
    if design.ramp:
        if success.get(TRANSIENT, 0) < _LEAKY:
            return settled_only(design, settings)
        hotter = ", a higher --temperature to drown the injected charge"
        hotter = hotter if _injects_charge(design) else ""
        return f"The edges still leak: try a longer --ramp{hotter}, or a lower --bandwidth."
    if success.get(TRANSIENT, success.get(OPTIMAL, 0)) > _LEAKY and design.eve_rate > 1:
        cause = "V + RI stays smooth across an edge only for the R that a party really holds."
    else:
        cause = "These figures do not show what an Eve learns who samples the edges twice as fast."
    return f"{cause} {ADD_RAMP}"


def _injects_charge(design: Design) -> bool:
    return bool(design.board.switch.charge or design.switch_model)


def run_warnings(
    design: Design,
    settings: Settings,
    checks: CircuitChecks,
    rows: tuple[Row, ...],
    transient: str | None,
) -> list[str]:
    notes = [*checks.warnings(), *filter(None, [settled_only(design, settings)])]
    if transient and not checks.has_edges:
        notes.append(f"The linear engine leaves out what follows. {transient}")
    elif transient and settings.rare:
        notes.append(f"--rare takes periods as independent, but they are not. {transient}")
    elif transient and settings.attack:
        notes.append(f"Eve's tests suppose a settled circuit, and may miss leaks. {transient}")
    if (error := checks.step_error or 0) > PROMISED_ERROR:
        notes.append(f"The solver's step can falsify a level by {error:.1%}. Raise --oversample.")
    notes += [
        f"No BER for {row.scheme}/{row.detector}: the weights are degenerate, with "
        f"{row.effective_samples:.0f} effective samples of the {FEWEST_EFFECTIVE} needed. "
        "Raise --bits."
        for row in rows
        if row.ber is None and row.effective_samples is not None
    ]
    return notes


def step_after_search(design: Design, *, feasible: bool) -> str | None:
    if not feasible and not design.ramp:
        return f"free the ramp. {ADD_RAMP}"
    if not feasible:
        return "widen a range, free another parameter, or ease that target."
    if design.detector == ("jvcd",):
        return "--detector ml discards no periods, and often gives a faster link still."
    return None
