"""Computes the steady-state samples for a transient's noise and resistors, from the AC response."""

from dataclasses import replace

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.netlist.timing import Stepping
from kljn_spice.link.signals.playback import hum_waveform
from kljn_spice.link.signals.response import SMOOTH, Response, bin_counts
from kljn_spice.link.signals.sampling import sample_times
from kljn_spice.link.signals.skew import late_outputs, later_party
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Complexes, Floats, Ints


def steady_state_probes(
    design: Design,
    response: Response,
    stepping: Stepping,
    resistors: Ints,
    played: Floats,
    hum_phases: Floats,
) -> Floats:
    """The parties' samples with no switching transients, as (probe, loop, period, sample).

    `resistors` is (loop, period, party), and `played` the noise as (loop, channel, time). The AC
    response is given the trapezoidal rule's error, since that error is reported separately.
    """
    points, (loops, periods) = stepping.noise_points, resistors.shape[:2]
    times = sample_times(periods * design.period_samples)
    solved = replace(response, gain=response.gain[..., : len(PROBES), :])
    solved = solved.under_trapezoidal_rule(stepping.oversample, stepping.prewarp)
    # Single precision is twice as fast, and far finer than the solver.
    noise = played.astype(np.float32)
    spectrum = np.fft.rfft(noise)[..., : int(solved.band[-1] * len(times) / 2) + 1]
    band = 2 * np.arange(spectrum.shape[-1]) / len(times)
    # A coupling capacitor that is slower than the whole transient passes the noise's mean.
    band[0] = 0.5 / len(times)
    weights = bin_counts(noise.shape[-1])[: len(band)] / points

    probes = np.zeros((len(PARTIES), 2, loops, len(times)))
    for side in range(len(PARTIES)):
        lag = late_outputs(design, stepping.rate) / stepping.rate * (side == later_party(design))
        held = _held_resistors(design, resistors, times + lag)
        sampled = np.roll(noise, -round(lag * points), axis=-1)[..., ::points].swapaxes(0, 1)
        own, turns = slice(2 * side, 2 * side + 2), weights * np.exp(1j * np.pi * band * lag)
        for pair in response.pairs:
            if not (chosen := (held[0] == pair[0]) & (held[1] == pair[1])).any():
                continue
            # Beyond the AC analysis, the gain is taken to stay as it ends.
            beyond = solved.gain[pair][-1, own].real
            gain = (solved.transfer(pair, band, SMOOTH)[:, own] - beyond) * turns[:, None, None]
            signals = np.tensordot(beyond, sampled, 1) + _filtered(gain, spectrum, len(times))
            signals += response.offset[pair][own, None, None]
            if response.hum is not None:
                signals += hum_waveform(
                    design, response.hum[pair][own], hum_phases[:loops], times + lag
                )
            np.copyto(probes[side], signals, where=chosen)
    return probes.reshape(len(PROBES), loops, periods, -1)


def _held_resistors(design: Design, resistors: Ints, times: Floats) -> list[Ints]:
    """Each party's resistor at `times`, as (loop, time). A switch moves just after its edge."""
    held = []
    for side, delay in enumerate(design.delays):
        periods = np.ceil((times - delay) / design.period_samples - 1e-9).astype(int) - 1
        held.append(resistors[..., side].take(periods, axis=1, mode="clip"))
    return held


def _filtered(gain: Complexes, spectrum: Complexes, samples: int) -> Floats:
    """Filters noise by `gain`, and returns `samples` time samples as (probe, loop, sample).

    `spectrum` is the noise's FFT as (loop, channel, bin), and `gain` is (bin, probe, channel).
    """
    gain = np.ascontiguousarray(gain.transpose(2, 1, 0), np.complex64)[:, :, None]
    output = gain[0] * spectrum[:, 0]
    for channel in range(1, len(gain)):
        output += gain[channel] * spectrum[:, channel]
    # Sampling folds each bin onto the one that lies a multiple of the sample rate below it.
    for start in range(samples, output.shape[-1], samples):
        folded = output[..., start : start + samples]
        output[..., : folded.shape[-1]] += folded
    return np.asarray(np.fft.ifft(output, samples).real)
