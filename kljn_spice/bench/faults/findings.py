"""Builds the findings that describe and quantify faults of the hardware or of its recording."""

import math
from collections.abc import Mapping

import numpy as np

from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.bench.faults.built import mixed_siemens, series_ohms, wire_scales, wire_value
from kljn_spice.bench.faults.catalogue import WIRE, Fault, Values
from kljn_spice.bench.faults.fit import Fit, Spectra
from kljn_spice.bench.generators.departures import generator_name
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.board import pair_name, resistor_names
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS, PARTIES
from kljn_spice.link.design.slots import party_slots
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.formatting import times
from kljn_spice.values.units import AMPERE, HERTZ, OHM, SECOND, VOLT, format_quantity

_MOST_RIVALS = 2
_NOTABLE_DRIFT = 1e-7


def unclear_banks(design: Design, sizes: Values) -> Finding:
    """The finding for noise temperature errors that may come from the resistors or the generators.

    `sizes` holds each generator's log(real / designed rms), as if the resistors were all correct.
    """
    each = (
        f"{math.expm1(2 * size):+.0%} at {generator_name(design, *unknown[1:])}"
        for unknown, size in sorted(sizes.items())
        if abs(size) > 0.005
    )
    return Finding(
        "unclear_banks",
        "the resistors or the generators are off, and the capture is too short to tell which: "
        f"the noise temperature is about {', '.join(each)}",
    )


def probe_hum(sizes: dict[str, float], hertz: float) -> Finding:
    message = f"there is hum at {format_quantity(hertz, HERTZ, 3)}, of {_by_probe(sizes)}"
    return Finding("probe_hum", message)


def fitted_fault(periods: CapturedPeriods, fit: Fit, fault: Fault) -> Finding:
    """The finding that describes one fault of `fit`, with its magnitude and 95% interval.

    It also names up to two other faults that would explain the capture about as well.
    """
    design, sizes = periods.design, fit.best.sizes[fault]
    if fault.kind == "mix":
        ((unknown, size),) = sizes.items()
        share = abs(mixed_siemens(design, size) / periods.gains[PROBES[unknown.place]])
        message = f"the gains of the two channels of {fault.subject} differ by {100 * share:.2g}%"
        return Finding("unequal_channels", message)
    message = _clause(design, fault, sizes, fit.problem.reach(fit.best, fault))
    rivals = fit.problem.rivals(fit.best, fault, fit.faults).items()
    if others := [_clause(design, *rival) for rival in rivals][:_MOST_RIVALS]:
        message += f" (or, which would look the same, {', or '.join(others)})"
    return Finding("fitted_fault", message)


def _clause(design: Design, fault: Fault, sizes: Values, reach: float = 0.0) -> str:
    """Describes a fault in words, such as "Alice's L resistor is 5% high".

    `sizes` holds its changes to the fit parameters, and `reach` their 95% interval's half-width.
    """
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


def unfaded_noise(share: float, may_be_hum: bool = False) -> Finding:
    if share == 1:
        return Finding("noise_at_edges", "the noise does not fade round the edges")
    return Finding(
        "noise_at_edges",
        f"the noise does not fade fully{', or the loop has hum' if may_be_hum else ''}: "
        f"about {100 * share:.2g}% of the rms is left at the edges",
    )


def channel_offsets(offsets: dict[str, float]) -> Finding:
    text = f"the channels have offsets of {_by_probe(offsets)}"
    volts = [value for probe, value in offsets.items() if probe.endswith("voltage")]
    if len(volts) == len(offsets) and math.isclose(volts[0], volts[-1], rel_tol=0.05):
        message = f"{text} (or, which would look the same, all the generators have that DC)"
        return Finding("channel_offsets", message)
    return Finding("channel_offsets", text)


def coupling(corners: dict[str, float], on_every_channel: bool) -> Finding:
    """The finding for AC coupling. `corners` holds each probe's corner frequency in hertz."""
    distinct = sorted({format_quantity(hertz, HERTZ, 2) for hertz in corners.values()})
    where = "every channel" if on_every_channel else ", ".join(corners).replace("_", "-")
    return Finding("coupling", f"there is AC coupling at about {' and '.join(distinct)} on {where}")


def second_recorder(design: Design, lag: float, drift: float) -> Finding:
    """The finding for Bob's channels having a separate time base. `lag` is in samples."""
    verb = "lag" if lag > 0 else "lead"
    text = f"Bob's channels {verb} by {_seconds(design, lag)}"
    if abs(drift) < _NOTABLE_DRIFT:
        return Finding("second_recorder", text)
    message = f"{text} at first, on a clock that is {1e6 * drift:+,.1f} ppm off Alice's"
    return Finding("second_recorder", message)


def undone(periods: CapturedPeriods) -> list[Finding]:
    """The findings for AC coupling and time-base errors corrected before clock recovery."""
    design = periods.design
    faults: list[Finding] = []
    if periods.corners:
        corners = {probe: share * design.bandwidth for probe, share in periods.corners.items()}
        faults.append(coupling(corners, len(corners) == len(periods.traces)))
    if periods.timing:
        ends = periods.clock.edges(periods.numbers[[0, -1]])
        lag, later = (periods.timing.edges(ends) - ends).tolist()
        faults.append(second_recorder(design, lag, (later - lag) / float(np.ptp(ends) or 1)))
    return faults


def noisy_capture(probe: int, noise: float, eves: float) -> Finding:
    """The finding that a probe's rms `noise` is near or above `eves`, that of Eve's probe."""
    hers = format_quantity(eves, AMPERE if probe % 2 else VOLT, 2)
    verb = "is noisier than" if noise > eves else "is nearly as noisy as"
    floor = _by_probe({PROBES[probe]: noise})
    return Finding(
        "noisy_capture",
        f"The capture {verb} Eve's probes: its noise floor is {floor}, rms, and hers is {hers}.",
        "instrument",
    )


def wrong_power(probe: int, ratio: float, pair: str, hertz: float) -> Finding:
    return Finding(
        "wrong_power",
        f"{PROBES[probe].replace('_', '-')} has {times(ratio)} times its power in "
        f"{pair} near {format_quantity(hertz, HERTZ, 2)}",
    )


def worst_departure(spectra: Spectra, values: Values) -> Finding:
    """The finding that describes where the measured spectra differ most from the prediction.

    The prediction includes the faults that the fit parameters `values` describe.
    """
    worst = (spectra.residuals(values) ** 2).sum(axis=1).argmax()
    cell = tuple(np.argwhere(spectra.used)[worst].tolist())
    measured, predicted = (
        x[cell].diagonal().real for x in (spectra.matrices, spectra.predicted(values))
    )
    n = max(spectra.present, key=lambda n: abs(math.log(measured[n] / predicted[n])))
    ratio = measured[n] / predicted[n]
    if abs(math.log(ratio)) <= 4 / math.sqrt(spectra.counts[cell]):
        return Finding(
            "unrelated_channels",
            "the channels do not follow each other as the cable would make them, as when it leaks "
            "or the probes are unlike",
        )
    bins = spectra.bands.bins[cell[2]]
    hertz = 2 * bins.mean() / spectra.bands.length * spectra.design.bandwidth
    return wrong_power(n, ratio, pair_name(spectra.design, *cell[:2]), hertz)


def reversed_probe(probe: str) -> Finding:
    message = f"{probe.replace('_', '-')} was reversed, so that it flows into the cable."
    return Finding("reversed_probe", message)
