"""What can be found wrong with a bench or with its recording, each with its size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.bench.faults.built import mixed_siemens, series_ohms, wire_scales, wire_value
from kljn_spice.bench.faults.catalogue import WIRE, Fault, Values
from kljn_spice.bench.faults.fit import Fit, Spectra
from kljn_spice.bench.generators.departures import generator_name
from kljn_spice.link.design.board import pair_name, resistor_names
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS, PARTIES
from kljn_spice.link.design.slots import party_slots
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.report.numbers import times
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.units import AMPERE, HERTZ, OHM, SECOND, VOLT, format_quantity

_MOST_RIVALS = 2
_NOTABLE_DRIFT = 1e-7


@dataclass(frozen=True)
class FittedFault(Finding):
    """A fault that the fit chose, with those that would look the same."""

    design: Design
    fault: Fault
    sizes: Values
    reach: float
    rivals: dict[Fault, Values]

    def words(self) -> str:
        text = _clause(self.design, self.fault, self.sizes, self.reach)
        others = [_clause(self.design, *rival) for rival in self.rivals.items()][:_MOST_RIVALS]
        if not others:
            return text
        return f"{text} (or, which would look the same, {', or '.join(others)})"


@dataclass(frozen=True)
class UnequalChannels(Finding):
    """Two channels of different gain, whose difference is a current."""

    fault: Fault
    share: float

    def words(self) -> str:
        subject, share = self.fault.subject, 100 * self.share
        return f"the gains of the two channels of {subject} differ by {share:.2g}%"


@dataclass(frozen=True)
class UnclearBanks(Finding):
    """Faults that may be the resistors' or the generators'. Either way, they move the noise
    temperatures, and `sizes` holds that as errors of the generators alone.
    """

    design: Design
    sizes: Values

    def words(self) -> str:
        each = (
            f"{math.expm1(2 * size):+.0%} at {generator_name(self.design, *unknown[1:])}"
            for unknown, size in sorted(self.sizes.items())
            if abs(size) > 0.005
        )
        return (
            "the resistors or the generators are off, and the capture is too short to tell which: "
            f"the noise temperature is about {', '.join(each)}"
        )


@dataclass(frozen=True)
class ProbeHum(Finding):
    sizes: dict[str, float]
    hertz: float

    def words(self) -> str:
        return (
            f"there is hum at {format_quantity(self.hertz, HERTZ, 3)}, of {_by_probe(self.sizes)}"
        )


def fitted_fault(periods: CapturedPeriods, fit: Fit, fault: Fault) -> Finding:
    """One of a fit's faults, with its size, its interval and its rivals."""
    design, sizes = periods.design, fit.best.sizes[fault]
    if fault.kind == "mix":
        ((unknown, size),) = sizes.items()
        share = abs(mixed_siemens(design, size) / periods.gains[PROBES[unknown.place]])
        return UnequalChannels(fault, share)
    rivals = fit.problem.rivals(fit.best, fault, fit.faults)
    return FittedFault(design, fault, sizes, fit.problem.reach(fit.best, fault), rivals)


def _clause(design: Design, fault: Fault, sizes: Values, reach: float = 0.0) -> str:
    """A fault and its size in words. `reach` is how far the size may be off."""
    size = next(iter(sizes.values()))
    is_plural = len(fault.unknowns) > 1
    if fault.kind in WIRE:
        unit = getattr(PARAMETERS[fault.kind].kind, "unit", OHM)
        values = (wire_value(design, fault.kind, size), wire_scales(design, fault.kind)[0])
        real, designed = (format_quantity(value, unit, 3) for value in values)
        name = fault.kind.removeprefix("wire_")
        text = f"the cable's {name} is about {real}, where the design has {designed}"
        # The terminals lie between the probes too, and the fit cannot vary a model.
        rival = " (or, which would look the same, the terminals' is off by as much)"
        return text + rival if party_slots(design, "terminal") else text
    if fault.kind == "series":
        ohms = series_ohms(design, sizes)
        amount = f"{format_quantity(abs(ohms), OHM, 2)} {'more' if ohms > 0 else 'less'}"
        within = format_quantity(reach * math.exp(size) * ohms / math.expm1(size), OHM, 2)
        return f"there is about {amount} in series at {fault.subject}" + (
            f", ±{within}" if reach else ""
        )
    if fault.kind == "lag":
        verb = ("lag" if size > 0 else "lead") + ("" if is_plural else "s")
        return f"{fault.subject} {verb} by {_seconds(design, size)}"
    if fault.kind in ("noise", "mix"):
        return (
            f"the {fault.subject} readings are {'noisy' if fault.kind == 'noise' else 'unbalanced'}"
        )
    if len(fault.directions) > 1:
        names = resistor_names(len(design.bank))
        each = (
            f"{PARTIES[u.place].capitalize()}'s {names[u.resistor]} {math.expm1(x):+.0%}"
            for u, x in sizes.items()
            if abs(x) > 2 * reach
        )
        text = f"{fault.subject} are off, with {', '.join(each)}"
        return f"{text}, each ±{reach:.0%}" if round(reach, 2) else text
    verbs = ("reads", "read") if fault.kind == "gain" else ("is", "are")
    share = f"{100 * abs(math.expm1(size)):.{2 if abs(size) < 0.6 else 3}g}%"
    share += f" ±{100 * reach * math.exp(size):.1f}" if reach >= 0.001 else ""
    return f"{fault.subject} {verbs[is_plural]} {share} {'high' if size > 0 else 'low'}"


def _seconds(design: Design, samples: float) -> str:
    return format_quantity(abs(samples) * design.sample_time, SECOND, 3)


def _by_probe(values: Mapping[str, float]) -> str:
    return ", ".join(
        f"{format_quantity(value, VOLT if probe.endswith('voltage') else AMPERE, 2)} on "
        + probe.replace("_", "-")
        for probe, value in values.items()
    )


@dataclass(frozen=True)
class NoiseAtEdges(Finding):
    share: float
    may_be_hum: bool = False

    def words(self) -> str:
        if self.share == 1:
            return "the noise does not fade round the edges"
        return (
            f"the noise does not fade fully{', or the loop has hum' if self.may_be_hum else ''}: "
            f"about {100 * self.share:.2g}% of the rms is left at the edges"
        )


@dataclass(frozen=True)
class ChannelOffsets(Finding):
    offsets: dict[str, float]

    def words(self) -> str:
        text = f"the channels have offsets of {_by_probe(self.offsets)}"
        volts = [value for probe, value in self.offsets.items() if probe.endswith("voltage")]
        if len(volts) == len(self.offsets) and math.isclose(volts[0], volts[-1], rel_tol=0.05):
            return f"{text} (or, which would look the same, all the generators have that DC)"
        return text


@dataclass(frozen=True)
class Coupling(Finding):
    """AC coupling, with each probe's corner in hertz."""

    corners: dict[str, float]
    on_every_channel: bool

    def words(self) -> str:
        corners = sorted({format_quantity(hertz, HERTZ, 2) for hertz in self.corners.values()})
        where = (
            "every channel" if self.on_every_channel else ", ".join(self.corners).replace("_", "-")
        )
        return f"there is AC coupling at about {' and '.join(corners)} on {where}"


@dataclass(frozen=True)
class SecondRecorder(Finding):
    """Bob's channels on a clock of their own. The `lag` is in samples."""

    design: Design
    lag: float
    drift: float

    def words(self) -> str:
        verb = "lag" if self.lag > 0 else "lead"
        text = f"Bob's channels {verb} by {_seconds(self.design, self.lag)}"
        if abs(self.drift) < _NOTABLE_DRIFT:
            return text
        return f"{text} at first, on a clock that is {1e6 * self.drift:+,.1f} ppm off Alice's"


def undone(periods: CapturedPeriods) -> list[Finding]:
    """The faults of the recording that were taken out before its clock was sought."""
    design = periods.design
    faults: list[Finding] = []
    if periods.corners:
        corners = {probe: share * design.bandwidth for probe, share in periods.corners.items()}
        faults.append(Coupling(corners, len(corners) == len(periods.traces)))
    if periods.timing:
        ends = periods.clock.edges(periods.numbers[[0, -1]])
        lag, later = (periods.timing.edges(ends) - ends).tolist()
        faults.append(SecondRecorder(design, lag, (later - lag) / float(np.ptp(ends) or 1)))
    return faults


@dataclass(frozen=True)
class NoisyCapture(Finding):
    """The probe on which the capture is poorest beside Eve's, with both rms noises."""

    cause = "instrument"
    probe: int
    noise: float
    eves: float

    def words(self) -> str:
        hers = format_quantity(self.eves, AMPERE if self.probe % 2 else VOLT, 2)
        verb = "is noisier than" if self.noise > self.eves else "is nearly as noisy as"
        floor = _by_probe({PROBES[self.probe]: self.noise})
        return (
            f"The capture {verb} Eve's probes: its noise floor is {floor}, rms, and hers is {hers}."
        )


@dataclass(frozen=True)
class WrongPower(Finding):
    probe: int
    ratio: float
    pair: str
    hertz: float

    def words(self) -> str:
        return (
            f"{PROBES[self.probe].replace('_', '-')} has {times(self.ratio)} times its power in "
            f"{self.pair} near {format_quantity(self.hertz, HERTZ, 2)}"
        )


class UnrelatedChannels(Finding):
    def words(self) -> str:
        return (
            "the channels do not follow each other as the cable would make them, as when it leaks "
            "or the probes are unlike"
        )


def worst_departure(spectra: Spectra, values: Values) -> Finding:
    """Where the capture is furthest from the design with these values."""
    worst = (spectra.residuals(values) ** 2).sum(axis=1).argmax()
    cell = tuple(np.argwhere(spectra.used)[worst].tolist())
    measured, predicted = (
        x[cell].diagonal().real for x in (spectra.matrices, spectra.predicted(values))
    )
    n = max(spectra.present, key=lambda n: abs(math.log(measured[n] / predicted[n])))
    ratio = measured[n] / predicted[n]
    if abs(math.log(ratio)) <= 4 / math.sqrt(spectra.counts[cell]):
        return UnrelatedChannels()
    bins = spectra.bands.bins[cell[2]]
    hertz = 2 * bins.mean() / spectra.bands.length * spectra.design.bandwidth
    return WrongPower(n, ratio, pair_name(spectra.design, *cell[:2]), hertz)


@dataclass(frozen=True)
class ReversedProbe(Finding):
    probe: str

    def words(self) -> str:
        return f"{self.probe.replace('_', '-')} was reversed, so that it flows into the cable."


class SwappedEnds(Finding):
    def words(self) -> str:
        return (
            "The capture fits only with Alice and Bob swapped, and is scored so. Check the probes "
            "and the sequence."
        )
