"""A bench's faults in words, each with its size."""

import math
from collections.abc import Mapping

import numpy as np

from kljn_spice.captures.periods import CapturedPeriods
from kljn_spice.design.board import pair_name, resistor_names, terminal_slots
from kljn_spice.design.design import Design
from kljn_spice.design.parameters import PARAMETERS, PARTIES
from kljn_spice.findings.bench.built import mixed_siemens, wire_scales, wire_value
from kljn_spice.findings.bench.faults import WIRE, Fault, Values
from kljn_spice.findings.bench.fit import Fit, Spectra
from kljn_spice.parsing.units import AMPERE, HERTZ, OHM, SECOND, VOLT, format_quantity
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.waveforms import PROBES

_MOST_RIVALS = 2
_NOTABLE_DRIFT = 1e-7


def fault_in_words(periods: CapturedPeriods, fit: Fit, fault: Fault) -> str:
    design = periods.design
    if fault.kind == "mix":
        ((unknown, size),) = fit.best.sizes[fault].items()
        share = abs(mixed_siemens(design, size) / periods.gains[PROBES[unknown.place]])
        return f"the gains of the two channels of {fault.subject} differ by {100 * share:.2g}%"
    text = _clause(design, fault, fit.best.sizes[fault], fit.problem.reach(fit.best, fault))
    rivals = fit.problem.rivals(fit.best, fault, fit.faults).items()
    others = [_clause(design, *rival) for rival in rivals][:_MOST_RIVALS]
    return f"{text} (or, which would look the same, {', or '.join(others)})" if others else text


def series_ohms(design: Design, sizes: Values) -> float:
    unknown, size = next(iter(sizes.items()))
    return design.board.banks[unknown.place][0].resistance * math.expm1(size)


def _clause(design: Design, fault: Fault, sizes: Values, reach: float = 0.0) -> str:
    """`reach` is how far the size may be off."""
    size = next(iter(sizes.values()))
    is_plural = fault.subject.endswith("s")
    if fault.kind in WIRE:
        unit = getattr(PARAMETERS[fault.kind].kind, "unit", OHM)
        values = (wire_value(design, fault.kind, size), wire_scales(design, fault.kind)[0])
        real, designed = (format_quantity(value, unit, 3) for value in values)
        name = fault.kind.removeprefix("wire_")
        text = f"the cable's {name} is about {real}, where the design has {designed}"
        # The terminals lie between the probes too, and the fit cannot vary a model.
        rival = " (or, which would look the same, the terminals' is off by as much)"
        return text + rival if terminal_slots(design) else text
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
        )
        return f"{fault.subject} are off, with {', '.join(each)}, each ±{reach:.0%}".removesuffix(
            ", each ±0%"
        )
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


def dc_in_words(design: Design, volts: float) -> str:
    text = f"there is a DC voltage of {format_quantity(abs(volts), VOLT, 2)} in the loop"
    if design.dc_offset:
        return f"{text}, where the design has {format_quantity(design.dc_offset, VOLT, 2)}"
    return text


def offsets_in_words(offsets: Mapping[str, float]) -> str:
    text = f"the channels have offsets of {_by_probe(offsets)}"
    volts = [value for probe, value in offsets.items() if probe.endswith("voltage")]
    if len(volts) == len(offsets) and math.isclose(volts[0], volts[-1], rel_tol=0.05):
        return f"{text} (or, which would look the same, all the generators have that DC)"
    return text


def undone(periods: CapturedPeriods) -> list[str]:
    """The faults of the recording that were taken out before its clock was sought."""
    texts = [_coupling(periods)] if periods.corners else []
    return [*texts, _timing(periods)] if periods.timing else texts


def _coupling(periods: CapturedPeriods) -> str:
    corners = {
        format_quantity(corner * periods.design.bandwidth, HERTZ, 2)
        for corner in periods.corners.values()
    }
    probes = ", ".join(periods.corners).replace("_", "-")
    where = "every channel" if len(periods.corners) == len(periods.traces) else probes
    return f"there is AC coupling at about {' and '.join(sorted(corners))} on {where}"


def _timing(periods: CapturedPeriods) -> str:
    assert periods.timing is not None
    ends = periods.clock.edges(periods.numbers[[0, -1]])
    lag, later = (periods.timing.edges(ends) - ends).tolist()
    drift = (later - lag) / float(np.ptp(ends) or 1)
    text = f"Bob's channels {'lag' if lag > 0 else 'lead'} by {_seconds(periods.design, lag)}"
    if abs(drift) < _NOTABLE_DRIFT:
        return text
    return f"{text} at first, on a clock that is {1e6 * drift:+,.1f} ppm off Alice's"


def noise_in_words(periods: CapturedPeriods, noise: Floats, eves: Floats) -> str:
    """Of the probe on which the capture is poorest beside Eve's."""
    n = max(periods.present, key=lambda n: noise[n] / eves[n])
    hers = format_quantity(eves[n], AMPERE if n % 2 else VOLT, 2)
    verb = "is noisier than" if noise[n] > eves[n] else "is nearly as noisy as"
    return (
        f"The capture {verb} Eve's probes: its noise floor is {_by_probe({PROBES[n]: noise[n]})}, "
        f"rms, and hers is {hers}."
    )


def misfit_in_words(spectra: Spectra, values: Values) -> str:
    """Where the capture is furthest from the design with these values."""
    worst = (spectra.residuals(values) ** 2).sum(axis=1).argmax()
    cell = tuple(np.argwhere(spectra.used)[worst].tolist())
    measured, predicted = (
        x[cell].diagonal().real for x in (spectra.matrices, spectra.predicted(values))
    )
    n = max(spectra.present, key=lambda n: abs(math.log(measured[n] / predicted[n])))
    bins = spectra.bands.bins[cell[2]]
    hertz = 2 * bins.mean() / spectra.bands.length * spectra.design.bandwidth
    where = f"in {pair_name(spectra.design, *cell[:2])} near {format_quantity(hertz, HERTZ, 2)}"
    ratio = measured[n] / predicted[n]
    if abs(math.log(ratio)) > 4 / math.sqrt(spectra.counts[cell]):
        return f"{PROBES[n].replace('_', '-')} has {ratio:.2g} times its power {where}"
    return (
        "the channels do not follow each other as the cable would make them, as when it leaks or "
        "the probes are unlike"
    )
