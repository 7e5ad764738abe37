"""Adds what a capture's inspection found to its verdict, and gives the next step."""

from dataclasses import replace

from kljn_spice.captures.traces import noise_gain
from kljn_spice.design.board import terminal_slots
from kljn_spice.findings.bench.inspection import Inspection
from kljn_spice.findings.bench.wording import noise_in_words
from kljn_spice.findings.verdict import without_reassurance
from kljn_spice.results.result import Result
from kljn_spice.signals.instrument import Instrument

# Of the noise of Eve's probes.
_NOTABLE_NOISE = 0.7


def with_inspection(result: Result, found: Inspection, *, leaks_more: bool) -> Result:
    hardware, instrument = _hardware(found, leaks_more), _instrument(found)
    verdict, margin = result.verdict, result.margin
    agrees = False if leaks_more or found.unexplained else result.agrees_with_circuit
    if hardware and result.agrees is not False and result.agrees_with_circuit:
        verdict = "Its levels and its BER still fit the prediction."
    elif hardware:
        verdict = without_reassurance(verdict, "The capture")
    if found.hardware and margin and margin.limited_by not in (None, "edges"):
        margin = replace(margin, advice="Mend the bench before you change the design.")
    causes = {"hardware": hardware, "instrument": instrument}
    return replace(
        result,
        verdict=" ".join(filter(None, [hardware, instrument, verdict])),
        diagnosis=result.diagnosis | {cause: text for cause, text in causes.items() if text},
        agrees_with_circuit=agrees,
        margin=margin,
        next_step=_next_step(found, result) or result.next_step,
    )


def _hardware(found: Inspection, leaks_more: bool) -> str:
    texts = [f"On this bench, {'; '.join(found.hardware)}."] if found.hardware else []
    if found.unexplained:
        texts.append(
            f"{'Beyond that, n' if texts else 'N'}o change of the generators, the resistors or the "
            f"cable explains the capture: {found.unexplained}."
        )
    if leaks_more:
        texts.append("The hardware leaks clearly more than the design.")
    return " ".join(texts)


def _instrument(found: Inspection) -> str:
    texts = []
    if found.instrument:
        texts.append(f"In the recording, {'; '.join(found.instrument)}. That was taken out.")
    noise = found.noise * noise_gain(found.periods.step, found.design.eve_rate)
    eves = Instrument.of_eve(found.design).noise
    if (noise > _NOTABLE_NOISE * eves).any():
        texts.append(noise_in_words(found.periods, noise, eves))
    return " ".join(texts)


def _next_step(found: Inspection, result: Result) -> str | None:
    if found.unexplained:
        has_terminals = terminal_slots(found.design)
        place = "see that the probes are inside the terminals, " if has_terminals else ""
        return (
            f"{place}compare the spectra that --out draws, and put all the probes on one signal to "
            "match them."
        )
    if found.hardware:
        return "mend that on the bench. --out saves the link as it was built, as fitted.toml."
    if result.agrees_with_circuit is False and found.excess.any() and _instrument(found):
        return "capture with less noise, or give the instrument's noise to the design."
    return None
