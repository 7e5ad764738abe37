"""Extracts the waveforms, spectra and thresholds that a capture's figure plots."""

import numpy as np
from scipy import signal

from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.bench.records import Analysis, CaptureView
from kljn_spice.link.protocol.readings import expectations
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.instrument import Instrument, reported_moments
from kljn_spice.link.signals.noise_sources import power_spectrum
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.statistics.period_table import level_names
from kljn_spice.values.arrays import Floats

_SHOWN_PERIODS, _SHOWN_POINTS = 8, 4000
_SPECTRUM_SAMPLES, _LONGEST_SPECTRUM = 500_000, 64


def view_capture(analysis: Analysis, periods: CapturedPeriods, response: Response) -> CaptureView:
    design, first = analysis.design, periods.numbers[0]
    shown = min(_SHOWN_PERIODS, len(periods.numbers))
    times = periods.clock.edges(first + np.linspace(0, shown, _SHOWN_POINTS))
    times = times[times >= max(trace.start for trace in periods.traces.values())]
    traces = {
        p: (trace.rough(times) - periods.offsets[p]) * periods.gains[p]
        for p, trace in periods.traces.items()
    }

    # At twice the parties' rate, where the capture allows, so that what lies above the band shows.
    rate = 2 if periods.step < 0.4 else 1
    numbers = periods.numbers[: max(_SPECTRUM_SAMPLES // design.samples, 1)]
    instants = design.window.start + 0.5 + np.arange((design.samples - 1) * rate + 1) / rate
    hertz, densities = signal.welch(
        periods.samples(numbers, instants, rate),
        rate / design.sample_time,
        nperseg=min(len(instants), _LONGEST_SPECTRUM * rate),
        detrend=False,
    )
    # The two end bins of a one-sided spectrum hold only half as much.
    hertz, densities = hertz[1:-1], densities[..., 1:-1]
    names = level_names(design)
    levels = analysis.periods["level"][: len(numbers)]
    noise, band = Instrument.of_parties(design, response).mean_variance, hertz / design.bandwidth
    spectra: dict[str, dict[str, tuple[Floats, Floats]]] = {probe: {} for probe in traces}
    for name in (name for name in dict.fromkeys(names.ravel().tolist()) if name in levels):
        gains = np.array(
            [response.transfer((a, b), band) for a, b in np.argwhere(names == name).tolist()]
        )
        power = (abs(gains[:, :, : len(PROBES)]) ** 2).sum(axis=-1).mean(axis=0) + noise
        shape = power_spectrum(band, design.spectral_edge)[:, None]
        predicted = np.where(shape > 1e-3, shape * power / design.bandwidth, np.nan)
        for probe, index in zip(traces, periods.present, strict=True):
            spectra[probe][name] = (
                densities[index, levels == name].mean(axis=0),
                predicted[:, index],
            )

    expected = expectations(design, reported_moments(design, response))
    thresholds = {
        probe: (expected[n // 2].thresholds[n % 2].ravel() * signal_units(design)[n] ** 2).tolist()
        for probe, n in zip(traces, periods.present, strict=True)
    }
    return CaptureView(times * design.sample_time, traces, hertz, spectra, thresholds)
