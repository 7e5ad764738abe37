"""The one thing that is most worth doing after a run."""

from kljn_spice.report.numbers import rounded_down, typed
from kljn_spice.results.prediction import leading_row
from kljn_spice.results.result import Result
from kljn_spice.signals.response import Response

# The loop's time constant in samples: where it starts to limit the link, and where it is harmless.
_SHORT_DELAY, HARMLESS_DELAY = 0.3, 0.12
_HOPELESS_BER = 0.01


def next_step(result: Result, response: Response) -> str:
    """The result's `diagnosis` holds all that was found."""
    design, row = result.design, leading_row(result.results)
    if result.agrees_with_circuit is False:
        return _unsettled(result)
    if (
        response.delay > _SHORT_DELAY
        and not result.agrees
        and (row.predicted_ber or 0) > _HOPELESS_BER
    ):
        lower = typed("bandwidth", rounded_down(design.bandwidth * HARMLESS_DELAY / response.delay))
        return f"the loop is too slow for this bandwidth. Try --bandwidth {lower}."
    if "thresholds" in result.diagnosis:
        return "the thresholds fit the real levels badly. Try --thresholds calibrated."
    if result.agrees is False:
        return "`budget` shows which parasitic costs most."
    if result.attacks:
        return ""
    if not design.ramp:
        return (
            "abrupt switching gives this key away. `attack` shows that, and --ramp 4 prevents it."
        )
    return "`attack` shows how much of this key is secret."


def _unsettled(result: Result) -> str:
    if "transient" in result.diagnosis:
        if result.suggested_guard is None:
            return "the switching transient does not die away. Lower --bandwidth."
        return f"the switching transient outlasts the guard. Try --guard {result.suggested_guard}."
    if result.engine["name"] == "capture":
        return "the hardware differs from the design. Compare the spectra that --out draws."
    return "the circuit may not be linear. Check the signal's size against your models' limits."
