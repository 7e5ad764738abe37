"""Adds the faults found in a capture to the result's verdict, and suggests the next step."""

from collections.abc import Iterator
from dataclasses import replace

from kljn_spice.bench.captures.traces import noise_gain
from kljn_spice.bench.faults.findings import noisy_capture
from kljn_spice.bench.faults.inspection import Inspection
from kljn_spice.diagnostics.finding import Draft, Finding, drop_none, in_words
from kljn_spice.diagnostics.verdict import REASSURING
from kljn_spice.link.design.slots import party_slots
from kljn_spice.link.results.result import Result
from kljn_spice.secrecy.eve.instruments import eves_instrument

# A capture's noise is reported above this fraction of the noise of Eve's probes.
_NOTABLE_NOISE = 0.7


def with_inspection(draft: Draft, inspection: Inspection, *, leaks_more: bool) -> Draft:
    """A copy of the result and findings in `draft`, with the capture's faults first in the verdict.

    `leaks_more` says whether the hardware leaks clearly more than its design.
    """
    result, verdict = draft.result, draft.verdict
    hardware, instrument = tuple(_hardware(inspection, leaks_more)), _instrument(inspection)
    if hardware and result.agrees is not False and result.agrees_with_circuit:
        verdict = (Finding("still_fits", "Its levels and counts still fit the prediction."),)
    elif hardware:
        verdict = tuple(finding for finding in verdict if finding.code not in REASSURING)
    step = _next_step(inspection, result, has_instrument_faults=bool(instrument))
    if leaks_more or inspection.unexplained or inspection.broken:
        result = replace(result, agrees_with_circuit=False)
    if inspection.hardware and result.margin and result.margin.limited_by not in (None, "edges"):
        advice = "Mend the bench before you change the design."
        result = replace(result, margin=replace(result.margin, advice=advice))
    return replace(
        draft,
        result=result,
        verdict=(*hardware, *instrument, *verdict),
        causes=(*draft.causes, *hardware, *instrument),
        next_step=step or draft.next_step,
    )


def _hardware(inspection: Inspection, leaks_more: bool) -> Iterator[Finding]:
    if faults := (*inspection.broken, *inspection.hardware):
        yield Finding("bench_faults", f"On this bench, {'; '.join(in_words(faults))}.", "hardware")
    if inspection.unexplained:
        message = (
            f"{'Beyond that, no' if faults else 'No'} change of the generators, the resistors or "
            f"the cable explains the capture: {inspection.unexplained.message}."
        )
        yield Finding("unexplained", message, "hardware")
    if leaks_more and not inspection.broken:
        yield Finding("leaks_more", "The hardware leaks clearly more than the design.", "hardware")


def _instrument(inspection: Inspection) -> tuple[Finding, ...]:
    faults = drop_none(
        recording_faults(tuple(inspection.instrument)) if inspection.instrument else None
    )
    noise = inspection.noise * noise_gain(inspection.periods.step, inspection.design.eve_rate)
    eves = eves_instrument(inspection.design).noise
    if (noise > _NOTABLE_NOISE * eves).any():
        poorest = max(inspection.periods.present, key=lambda n: noise[n] / eves[n])
        faults += (noisy_capture(poorest, noise[poorest], eves[poorest]),)
    return faults


def _next_step(
    inspection: Inspection, result: Result, *, has_instrument_faults: bool
) -> Finding | None:
    if inspection.unexplained:
        step = (
            "compare the spectra that --out draws, and put all the probes on one signal to match "
            "them."
        )
        if party_slots(inspection.design, "terminal"):
            step = f"see that the probes are inside the terminals, {step}"
        return Finding("match_probes", step)
    if inspection.broken:
        return Finding(
            "mend_generators",
            "mend the generators, or play the files that `stimulus` writes, and capture again.",
        )
    if inspection.hardware:
        message = "mend that on the bench. --out saves the link as it was built, as fitted.toml."
        return Finding("mend_bench", message)
    if result.agrees_with_circuit is False and inspection.excess.any() and has_instrument_faults:
        message = "capture with less noise, or give the instrument's noise to the design."
        return Finding("capture_quietly", message)
    return None


def recording_faults(faults: tuple[Finding, ...]) -> Finding:
    message = f"In the recording, {'; '.join(in_words(faults))}. That was taken out."
    return Finding("recording_faults", message, "instrument")
