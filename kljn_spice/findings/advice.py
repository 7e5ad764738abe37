"""Decides what to advise after a run, and words it."""

import math
from collections.abc import Sequence
from typing import Any

from kljn_spice.design.design import Design
from kljn_spice.design.elements import capacitance_of, connected
from kljn_spice.design.parameters import PARAMETERS
from kljn_spice.design.settings import Settings
from kljn_spice.engines.models.datasheet import planning_stand_in
from kljn_spice.engines.modes import natural_modes
from kljn_spice.engines.step_size import PROMISED_ERROR
from kljn_spice.eve.attacks import OPTIMAL, TRANSIENT
from kljn_spice.eve.predicted_leak import predicted_leak
from kljn_spice.findings.circuit_checks import CircuitChecks
from kljn_spice.report.numbers import as_flags, bit_rate, rounded_down, typed
from kljn_spice.results.result import AttackRow, Result, Row, leading_row
from kljn_spice.scoring.bit_errors import FEWEST_EFFECTIVE
from kljn_spice.signals.instrument import Instrument, eve_snr
from kljn_spice.signals.response import Response
from kljn_spice.signals.waveforms import VOLTAGE

# The loop's time constant in samples: where it starts to limit the link, and where it is harmless.
_SHORT_DELAY, HARMLESS_DELAY = 0.3, 0.12
_HOPELESS_BER = 0.01
_LEAKY = 0.55
# In dB. The solver's steps keep its error below what this Eve can see.
_TRUSTED_SNR, _SOLVER_TOLERANCE = 60.0, 0.02
_MARGIN_REMEDIES = {
    "thermal": "Try {hotter}, or a lower --r-low.",
    "charge": "Try {hotter}, a lower --bandwidth, or switches with less charge.",
    "offset": "Null the DC in the loop, or try {hotter}.",
}
_SMOOTHNESS = ("ramp", "ramp_shape", "rolloff")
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
    if checks.is_capture:
        step = "without --attack none, this also shows how much of the key is secret."
    return step if result.design.ramp else f"{step} {ADD_RAMP}"


def harmless_bandwidth(design: Design, response: Response) -> float:
    return rounded_down(design.bandwidth * HARMLESS_DELAY / response.delay)


def _unsettled(result: Result, checks: CircuitChecks) -> str:
    if "transient" in result.diagnosis:
        if result.suggested_guard is None:
            return "the switching transient does not die away. Lower --bandwidth."
        return f"the switching transient outlasts the guard. Try --guard {result.suggested_guard}."
    if checks.is_capture:
        return "compare the spectra that --out draws with the predicted ones."
    return "the circuit may not be linear. Check the signal's size against your models' limits."


def settled_only(design: Design, settings: Settings) -> str | None:
    """What the linear engine hides from Eve."""
    if settings.has_edges or not settings.is_attack:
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
        if design.dc_offset:
            return "The silence round the edges shows the DC in the loop. Null it."
        hotter = f", {_hotter(design)} to drown any injected charge"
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
    elif transient and settings.is_attack:
        notes.append(f"Eve's tests suppose a settled circuit, and may miss leaks. {transient}")
    if settings.rare and settings.own("detector"):
        notes.append(
            "--rare aims the noise at the errors of the built-in detectors. Errors of your own "
            "that come about in another way may be missed, so its BER can be too low."
        )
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


def raise_margin(design: Design, cause: str | None) -> str:
    """What would raise a margin that something other than the generators' noise limits."""
    return _MARGIN_REMEDIES.get(cause or "", "").format(hotter=_hotter(design))


def balance_the_loop(design: Design) -> str:
    remedies = "the generators that any warning gives, closer parts"
    if design.is_equilibrium and not design.temperature_offset:
        remedies = "--temperature-offset, higher resistors"
    return f"LH and HL differ even at DC, which no ramp mends. Try {remedies} or fewer --samples."


def smoother_noise(design: Design, better: Design | None) -> str:
    """`better` is the design with smoother noise, if that is known to help."""
    if better is None:
        return "Try a lower --bandwidth."
    changes = [n for n in _SMOOTHNESS if getattr(better, n) != getattr(design, n)]
    return f"Try {as_flags(better, changes)}, or a lower --bandwidth."


def _hotter(design: Design) -> str:
    is_given = design.alice_generators or design.bob_generators
    return "hotter generators" + (" (all by the same factor)" if is_given else "")


def solver_decides(design: Design, response: Response, attacks: Sequence[AttackRow]) -> str | None:
    """A sentence, if a quiet Eve's success on ngspice comes from the solver's own error."""
    row = next((row for row in attacks if row.name == OPTIMAL), None)
    if not design.ramp or eve_snr(design) <= _TRUSTED_SNR or row is None or row.success is None:
        return None
    predicted = predicted_leak(design, response.on_line).success
    reach = _SOLVER_TOLERANCE + (row.success_high or 1) - (row.success_low or 0)
    if abs(row.success - predicted) < reach or (row.success > predicted and _sees_charge(design)):
        return None
    return (
        f"At {eve_snr(design):g} dB, ngspice's own error would decide what her best attacks get, "
        f"so that is not given. The prediction is {predicted:.0%}, which --engine linear can "
        "measure."
    )


def _sees_charge(design: Design) -> bool:
    """Whether any of the injected charge is truly left at her first sample."""
    elements = connected(planning_stand_in(design).board.elements, (0, 0))
    charge = abs(planning_stand_in(design).board.switch.charge)
    slowest = natural_modes(design).rates.real.max(initial=-math.inf)
    left = (
        charge / (capacitance_of(elements) or math.inf) * math.exp(slowest / (2 * design.eve_rate))
    )
    return bool(left > 0.1 * Instrument.of_eve(design).noise[VOLTAGE])


def defences_would_gain(changes: dict[str, Any], secret_rate: float) -> str:
    flags = (
        PARAMETERS[n].flag + ("" if v is True else f" {typed(n, v)}") for n, v in changes.items()
    )
    return (
        f"with {' '.join(flags)}, about {bit_rate(secret_rate)} is predicted. --eve-floor designs "
        "against a better Eve, and makes such choices itself."
    )
