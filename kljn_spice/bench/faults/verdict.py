"""Adds what a capture's inspection found to its verdict, and gives the next step."""

from dataclasses import dataclass, replace

from kljn_spice.bench.captures.traces import noise_gain
from kljn_spice.bench.faults.findings import NoisyCapture
from kljn_spice.bench.faults.inspection import Inspection
from kljn_spice.link.design.slots import party_slots
from kljn_spice.link.findings.finding import Draft, Finding, found, in_words
from kljn_spice.link.results.result import Result
from kljn_spice.secrecy.eve.instruments import eves_instrument

# Of the noise of Eve's probes.
_NOTABLE_NOISE = 0.7


def with_inspection(draft: Draft, inspection: Inspection, *, leaks_more: bool) -> Draft:
    """The draft of a capture's result, with its bench's faults in front."""
    result, verdict = draft.result, draft.verdict
    hardware, instrument = _hardware(inspection, leaks_more), _instrument(inspection)
    if hardware and result.agrees is not False and result.agrees_with_circuit:
        verdict = (StillFits(),)
    elif hardware:
        verdict = tuple(finding for finding in verdict if not finding.reassures)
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


def _hardware(inspection: Inspection, leaks_more: bool) -> tuple[Finding, ...]:
    faults, departure = (*inspection.broken, *inspection.hardware), inspection.unexplained
    return found(
        BenchFaults(faults) if faults else None,
        Unexplained(departure, is_further=bool(faults)) if departure else None,
        LeaksMore() if leaks_more and not inspection.broken else None,
    )


def _instrument(inspection: Inspection) -> tuple[Finding, ...]:
    faults = found(RecordingFaults(tuple(inspection.instrument)) if inspection.instrument else None)
    noise = inspection.noise * noise_gain(inspection.periods.step, inspection.design.eve_rate)
    eves = eves_instrument(inspection.design).noise
    if (noise > _NOTABLE_NOISE * eves).any():
        poorest = max(inspection.periods.present, key=lambda n: noise[n] / eves[n])
        faults += (NoisyCapture(poorest, noise[poorest], eves[poorest]),)
    return faults


def _next_step(
    inspection: Inspection, result: Result, *, has_instrument_faults: bool
) -> Finding | None:
    if inspection.unexplained:
        return MatchProbes(has_terminals=bool(party_slots(inspection.design, "terminal")))
    if inspection.broken:
        return MendGenerators()
    if inspection.hardware:
        return MendBench()
    if result.agrees_with_circuit is False and inspection.excess.any() and has_instrument_faults:
        return CaptureQuietly()
    return None


@dataclass(frozen=True)
class BenchFaults(Finding):
    cause = "hardware"
    faults: tuple[Finding, ...]

    def words(self) -> str:
        return f"On this bench, {'; '.join(in_words(self.faults))}."


@dataclass(frozen=True)
class Unexplained(Finding):
    cause = "hardware"
    departure: Finding
    is_further: bool

    def words(self) -> str:
        start = "Beyond that, no" if self.is_further else "No"
        return (
            f"{start} change of the generators, the resistors or the cable explains the capture: "
            f"{self.departure.words()}."
        )


class LeaksMore(Finding):
    cause = "hardware"

    def words(self) -> str:
        return "The hardware leaks clearly more than the design."


@dataclass(frozen=True)
class RecordingFaults(Finding):
    cause = "instrument"
    faults: tuple[Finding, ...]

    def words(self) -> str:
        return f"In the recording, {'; '.join(in_words(self.faults))}. That was taken out."


class StillFits(Finding):
    def words(self) -> str:
        return "Its levels and its BER still fit the prediction."


@dataclass(frozen=True)
class MatchProbes(Finding):
    has_terminals: bool

    def words(self) -> str:
        place = "see that the probes are inside the terminals, " if self.has_terminals else ""
        return (
            f"{place}compare the spectra that --out draws, and put all the probes on one signal to "
            "match them."
        )


class MendBench(Finding):
    def words(self) -> str:
        return "mend that on the bench. --out saves the link as it was built, as fitted.toml."


class MendGenerators(Finding):
    def words(self) -> str:
        return "mend the generators, or play the files that `stimulus` writes, and capture again."


class CaptureQuietly(Finding):
    def words(self) -> str:
        return "capture with less noise, or give the instrument's noise to the design."
