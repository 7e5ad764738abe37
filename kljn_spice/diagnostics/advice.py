"""Chooses the single next step to recommend to the user after a run."""

from collections.abc import Sequence
from typing import Any

from kljn_spice.diagnostics.circuit_warnings import aliased_noise
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.combinations import check_timing
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.notation import typed
from kljn_spice.link.design.presets import Wire
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.protocol.detectors import BOTH
from kljn_spice.link.protocol.readings import NAMED_THRESHOLDS
from kljn_spice.link.results.result import Result, leading_row
from kljn_spice.link.signals.response import Response
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.checks import CircuitChecks
from kljn_spice.link.theory.ac_prediction import rates_if_linear
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.values.formatting import rounded_down

# The loop's time constant in samples: where it starts to limit the link, and where it is harmless.
_SHORT_DELAY, HARMLESS_DELAY = 0.3, 0.12
_HOPELESS_BER, _LOW_BER = 0.01, 1e-6
# The factors on a BER that make a fault worth mending, and a remedy worth trying.
_NOTABLE_FACTOR, _NOTABLE_GAIN = 2.0, 1.1
_NOTABLE_DISCARDS = 0.05
# Each of these can cause the later ones. The AC prediction does not show the first three.
BOARD_FAULTS = ("dead_supply", "impossible_drive", "clipping", "pickup", "narrow_filter")

ALL_IS_WELL = "all_is_well"
ADD_RAMP = (
    "Abrupt switching gives the key away. Try --ramp 4, which fades the generators out round each "
    "edge."
)


def board_step(result: Result, warnings: Sequence[Finding]) -> Finding | None:
    """Advice to mend the first fault that `warnings` report in a user's party circuit.

    Returns None if there is no fault, or if it is minor and does not harm the link.
    """
    faults = [each for code in BOARD_FAULTS for each in warnings if each.code == code]
    row = leading_row(result.results)
    is_worse = (row.predicted_ber or 0) > _NOTABLE_FACTOR * (row.exact_ber or 0)
    is_worse |= (row.predicted_discarded or 0) > (row.exact_discarded or 0) + _NOTABLE_DISCARDS
    is_worse |= False in (result.agrees, result.agrees_with_circuit, result.prediction_holds)
    if not faults or not (is_worse or faults[0].code in BOARD_FAULTS[:3]):
        return None
    return Finding("mend_board", f"{faults[0].message} `inspect` shows every net.")


def next_step(result: Result, causes: Sequence[Finding], checks: CircuitChecks) -> Finding:
    """The step to recommend after a run: a remedy for a problem, or else what to explore next."""
    kinds = {finding.cause for finding in causes}
    if result.engine.get("drifts"):
        step = "give the part that drifts its final value, or a time constant far below a period."
        return Finding("remove_drift", step)
    if False in (result.agrees_with_circuit, result.prediction_holds):
        has_transient = "transient" in kinds or result.engine["misses_transient"]
        return _after_missed_prediction(result, has_transient, checks.is_capture)
    if not result.agrees and (aliased := aliased_noise(checks)):
        step = f"put a low-pass filter before the net {aliased.values['net']}."
        return Finding("add_filter", step)
    is_hopeless = (leading_row(result.results).predicted_ber or 0) > _HOPELESS_BER
    if checks.response.delay > _SHORT_DELAY and is_hopeless and not result.agrees:
        lower = harmless_bandwidth(result.design, checks.response)
        if _helps(result, bandwidth=lower):
            step = "the loop is too slow for this bandwidth. "
            step += f"Try --bandwidth {typed('bandwidth', lower)}."
            return Finding("lower_bandwidth", step)
    if "thresholds" in kinds and _helps(result, thresholds="calibrated"):
        step = "the thresholds fit the real levels badly. Try --thresholds calibrated."
        return Finding("calibrate", step)
    if result.agrees is False:
        return Finding("rank_parasitics", "`budget` shows which parasitic costs most.")
    return _after_healthy_run(result.design, checks.is_capture)


def _helps(result: Result, **changes: Any) -> bool:
    """Whether `changes` to the design's parameters improve the run's predicted performance.

    They must notably lower the BER, or discard fewer periods while the BER stays low or falls. The
    scheme and detector that are judged are the ones that reports quote (`leading_row`).
    """
    row = leading_row(result.results)
    try:
        trial = result.design.replace(**changes, **dict.fromkeys(NAMED_THRESHOLDS))
        check_timing(trial)
        predicted = rates_if_linear(trial, measure_response(simulated_circuit(trial)), BOTH)
    except (InputError, SimulationError):
        return False
    if not (rates := predicted.get((row.scheme, row.detector))) or rates.ber is None:
        return False
    ber, discarded = row.predicted_ber or 0.5, row.predicted_discarded or 0
    is_fuller = rates.discarded < discarded and rates.ber < max(ber, _LOW_BER)
    return rates.ber < ber / _NOTABLE_GAIN or is_fuller


def _after_healthy_run(design: Design, is_capture: bool) -> Finding:
    if is_capture:
        step = "without --attack none, this also shows how much of the key is secret."
        step += "" if design.ramp else f" {ADD_RAMP}"
    elif design.asks_about_eve:
        step = "`attack` shows how much of this key is secret."
        step += "" if design.ramp else f" {ADD_RAMP}"
    elif design.board.wire in (Wire(), Design().board.wire) and not models_of(design):
        step = "try your own cable, as in --cable cat5e --length 100m --bandwidth 2kHz."
    else:
        step = "`sweep --vary NAME=VALUES` shows how the BER depends on a parameter."
    return Finding(ALL_IS_WELL, step)


def _after_missed_prediction(result: Result, has_transient: bool, is_capture: bool) -> Finding:
    design, guard = result.design, result.suggested_guard
    if has_transient:
        remedy = f"outlasts the guard. Try --guard {guard}."
        if guard is None:
            remedy = "does not die away. Lower --bandwidth."
        return Finding("lengthen_guard", f"the switching transient {remedy}")
    if is_capture:
        step = "compare the spectra that --out draws with the predicted ones."
        return Finding("compare_spectra", step)
    if result.prediction_holds is False and result.engine["steady_state"] is not False:
        step = "the converters clip or are too coarse. Give them more range or more bits."
        return Finding("improve_converters", step)
    if models_of(design) or design.adc_bits or design.has_dac:
        step = "the circuit may not be linear. Check the signal's size against your models' limits."
        return Finding("check_linearity", step)
    step = "this circuit is linear, so the solver's step may be to blame. Raise --oversample."
    return Finding("refine_step", step)


def harmless_bandwidth(design: Design, response: Response) -> float:
    """A bandwidth in Hz, rounded down, low enough that the loop's time constant does no harm."""
    return rounded_down(design.bandwidth * HARMLESS_DELAY / response.delay)
