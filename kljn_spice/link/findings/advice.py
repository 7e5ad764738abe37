"""The one thing that is most worth doing after a run."""

from collections.abc import Sequence
from dataclasses import dataclass

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.findings.circuit_checks import CircuitChecks
from kljn_spice.link.findings.circuit_findings import LongTransient
from kljn_spice.link.findings.diagnosis import MisplacedThresholds
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.report.numbers import rounded_down, typed
from kljn_spice.link.results.result import Result, leading_row
from kljn_spice.link.signals.response import Response

# The loop's time constant in samples: where it starts to limit the link, and where it is harmless.
_SHORT_DELAY, HARMLESS_DELAY = 0.3, 0.12
_HOPELESS_BER = 0.01

ADD_RAMP = (
    "Abrupt switching gives the key away. Try --ramp 4, which fades the generators out round each "
    "edge."
)


def next_step(result: Result, causes: Sequence[Finding], checks: CircuitChecks) -> Finding:
    """The first remedy for what was found, or else the next question to ask."""
    kinds = {finding.cause for finding in causes}
    if result.agrees_with_circuit is False:
        if LongTransient.cause in kinds:
            return LengthenGuard(result.suggested_guard)
        if checks.is_capture:
            return CompareSpectra()
        can_distort = models_of(result.design) or result.design.adc_bits or result.design.has_dac
        return CheckLinearity() if can_distort else TryAnotherSeed()
    is_hopeless = (leading_row(result.results).predicted_ber or 0) > _HOPELESS_BER
    if checks.response.delay > _SHORT_DELAY and is_hopeless and not result.agrees:
        return LowerBandwidth(harmless_bandwidth(result.design, checks.response))
    if MisplacedThresholds.cause in kinds:
        return Calibrate()
    if result.agrees is False:
        return RankParasitics()
    return AskWhatLeaks(checks.is_capture, is_abrupt=not result.design.ramp)


def harmless_bandwidth(design: Design, response: Response) -> float:
    """A round bandwidth at which the loop's time constant no longer matters."""
    return rounded_down(design.bandwidth * HARMLESS_DELAY / response.delay)


@dataclass(frozen=True)
class LengthenGuard(Finding):
    guard: int | None

    def words(self) -> str:
        if self.guard is None:
            return "the switching transient does not die away. Lower --bandwidth."
        return f"the switching transient outlasts the guard. Try --guard {self.guard}."


class CompareSpectra(Finding):
    def words(self) -> str:
        return "compare the spectra that --out draws with the predicted ones."


class TryAnotherSeed(Finding):
    def words(self) -> str:
        return "a linear circuit misses its prediction only by rare chance. Try another --seed."


class CheckLinearity(Finding):
    def words(self) -> str:
        return "the circuit may not be linear. Check the signal's size against your models' limits."


@dataclass(frozen=True)
class LowerBandwidth(Finding):
    bandwidth: float

    def words(self) -> str:
        lower = typed("bandwidth", self.bandwidth)
        return f"the loop is too slow for this bandwidth. Try --bandwidth {lower}."


class Calibrate(Finding):
    def words(self) -> str:
        return "the thresholds fit the real levels badly. Try --thresholds calibrated."


class RankParasitics(Finding):
    def words(self) -> str:
        return "`budget` shows which parasitic costs most."


@dataclass(frozen=True)
class AskWhatLeaks(Finding):
    is_capture: bool
    is_abrupt: bool

    def words(self) -> str:
        step = "`attack` shows how much of this key is secret."
        if self.is_capture:
            step = "without --attack none, this also shows how much of the key is secret."
        return f"{step} {ADD_RAMP}" if self.is_abrupt else step
