"""Finds an instrument's AC coupling in a trace, and undoes it.

A coupling capacitor multiplies the power at the frequency f by f² / (f² + c²). The corner c is the
one that makes the trace's periodogram likeliest (Whittle's estimate). Frequencies are fractions of
the noise bandwidth, and times are in samples.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kljn_spice.bench.captures.traces import EvenTrace, Trace
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Floats

# The time constant of the coupling that is left. With none, the baseline would wander off.
MEMORY = 400.0
_LONGEST = 2**18
_HIGHEST_CORNER = 0.5
# The fraction of the flat spectrum that noise and the record's ends leave at low frequencies.
_FLOOR = 2e-3
# In nats. A corner must raise the periodogram's log-likelihood by this much.
_EVIDENCE = 15.0
# Channels whose corners lie within this factor are taken to share one.
_ALIKE = 1.4


def undo_coupling(
    traces: Mapping[str, Trace], response: Response
) -> tuple[dict[str, Trace], dict[str, float]]:
    """Returns the traces with any AC coupling undone, and each AC-coupled probe's corner.

    The corner frequencies are fractions of the noise bandwidth.
    """
    even = {probe: trace for probe, trace in traces.items() if isinstance(trace, EvenTrace)}
    found = {p: c for p, trace in even.items() if (c := _corner(trace, response, PROBES.index(p)))}
    # A leak lies in the small difference of two channels, so similar ones must get the same filter.
    if found and max(found.values()) < _ALIKE * min(found.values()):
        found = dict.fromkeys(found, float(np.mean(list(found.values()))))
    return {**traces, **{p: _restored(even[p], corner) for p, corner in found.items()}}, found


def _corner(trace: EvenTrace, response: Response, probe: int) -> float:
    pooled = max(int(1 / trace.step), 1)
    count = min(len(trace.values) // pooled, _LONGEST)
    if count < MEMORY:
        return 0.0
    values = trace.values[: count * pooled].reshape(-1, pooled).mean(axis=1)
    from_ends = np.minimum(np.arange(count), np.arange(count)[::-1]) / (0.05 * count)
    taper = np.sin(np.pi / 2 * np.minimum(from_ends, 1)) ** 2
    power = abs(np.fft.rfft((values - values.mean()) * taper))[2:] ** 2
    band = 2 * np.fft.rfftfreq(count, trace.step * pooled)[2:]
    designed = (abs(response.gain[..., probe, :]) ** 2).sum(axis=(0, 1, 3))
    power /= np.interp(band, response.band, designed) * np.sinc(band * trace.step * pooled / 2) ** 2
    corner = _likeliest(band, power, _HIGHEST_CORNER * 1.6)
    # Far above the corner, an error of the design would only mislead.
    return corner and _likeliest(band, power, min(max(8 * corner, 200 / count), 0.8))


def _likeliest(band: Floats, power: Floats, top: float) -> float:
    band, power = band[band < top], power[band < top]

    def cost(corner: float) -> float:
        shape = band**2 / (band**2 + corner**2) + _FLOOR
        return float(np.log(shape).sum() + len(band) * np.log(np.mean(power / shape) + 1e-300))

    rough = min(np.geomspace(band[0], _HIGHEST_CORNER, 25).tolist(), key=cost)
    corner: float = min((rough * np.geomspace(0.7, 1.4, 25)).tolist(), key=cost)
    low = power[band <= max(corner / 3, band[0])]
    is_deep = low.mean() < 0.25 * power[band > min(corner, top / 2)].mean()
    return corner if is_deep and cost(0.0) - cost(corner) > _EVIDENCE else 0.0


def _restored(trace: EvenTrace, corner: float) -> EvenTrace:
    """The trace with its AC coupling undone. `corner` is a fraction of the noise bandwidth.

    The filter is (s + π `corner`) / (s + 1 / MEMORY). MEMORY, a long time constant in samples,
    keeps the baseline from drifting.
    """
    from scipy import signal

    if math.pi * corner < 1 / MEMORY:
        return trace
    taps = signal.bilinear([1, math.pi * corner], [1, 1 / MEMORY], 1 / trace.step)
    return replace(trace, values=signal.lfilter(*taps, trace.values - trace.values.mean()))
