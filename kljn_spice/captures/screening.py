"""Refuses a channel that would give a wrong number, and turns a sound one into a trace."""

import math

import numpy as np

from kljn_spice.captures.files.time_base import even_line
from kljn_spice.captures.probes import Channel
from kljn_spice.captures.traces import Trace, make_trace
from kljn_spice.design.design import Design
from kljn_spice.errors import InputError
from kljn_spice.parsing.units import HERTZ, SECOND, format_quantity
from kljn_spice.signals.arrays import Floats

# Of the samples: so many at full scale lower the loudest level by about 0.5%, and by 0.05%.
_CLIPPED, _NEARLY_CLIPPED = 5e-4, 5e-5
_FEWEST_EXCURSIONS = 5
# What instruments write for a sample beyond their range is infinite, or about 9.9e37.
_OVER_RANGE = 1e30
_BLOCK = 2**20


def screen(design: Design, channel: Channel) -> tuple[Trace, list[str]]:
    """Gives the trace, in the channel's own units, and any warnings."""
    values, tick = channel.values, design.sample_time
    lowest, highest = float(values.min()), float(values.max())
    if math.isnan(lowest):
        at = _when(channel.time[np.isnan(values).argmax()])
        raise InputError(f"{channel.name} has a gap: its value at {at} is missing.")
    if lowest == highest:
        raise InputError(f"{channel.name} is constant, so it holds no signal. Check the probe.")
    notes = _check_clipping(design, channel, lowest, highest)
    line = even_line(channel.time)
    _check_steps(design, channel, line)
    origin = (line[0] / tick, line[1] / tick) if line else None
    trace = make_trace(channel.time if line else channel.time / tick, values, origin)
    if 1 / 1.2 < trace.step < 0.998 or (not line and trace.step > 0.4):
        notes.append(
            f"{channel.name} has only {1 / trace.step:.3g} points in each sample of the design, so "
            "its levels may read up to 3% low. Capture at a higher rate."
        )
    return trace, notes


def _check_clipping(design: Design, channel: Channel, lowest: float, highest: float) -> list[str]:
    share = sum(_share_at_rail(channel.values, rail) for rail in (lowest, highest))
    start = f"{channel.name} is clipped: {share:.2%} of its samples lie at its full scale"
    if max(-lowest, highest) > _OVER_RANGE:
        start, share = (
            f"{channel.name} is clipped: some of its samples are marked as out of range",
            1,
        )
    # An ADC that the design itself lets clip is part of what is being measured.
    if share == 1 or (share > _CLIPPED and not (design.adc_bits and design.adc_range < 3.2)):
        raise InputError(
            f"{start}. Capture with a wider range, of at least 4 times the largest rms."
        )
    return [f"{start}, which lowers the loudest level slightly."] * (share > _NEARLY_CLIPPED)


def _share_at_rail(values: Floats, rail: float) -> float:
    """An extreme value is a rail if the signal keeps returning to it, more than to the next."""
    at_rail = values == rail
    count = int(np.count_nonzero(at_rail))
    if (
        count < _FEWEST_EXCURSIONS
        or np.count_nonzero(at_rail[1:] > at_rail[:-1]) < _FEWEST_EXCURSIONS
    ):
        return 0.0
    nearest = values[: 8 * _BLOCK][~at_rail[: 8 * _BLOCK]]
    distances = abs(nearest - rail) if len(nearest) and math.isfinite(rail) else np.zeros(1)
    is_pile = count / len(values) > 1.5 * np.mean(distances == distances.min())
    return count / len(values) if is_pile or distances.min() == distances.max() else 0.0


def _check_steps(design: Design, channel: Channel, line: tuple[float, float] | None) -> None:
    time, tick = channel.time, design.sample_time
    usual = line[1] if line else (time[-1] - time[0]) / (len(time) - 1)
    if usual > 1.002 * tick:
        rate, needed = (format_quantity(1 / step, HERTZ, 3) for step in (usual, tick))
        raise InputError(
            f"{channel.name} is sampled at {rate}, which is below twice the design's bandwidth, "
            f"{needed}. Capture faster, or correct the design's bandwidth."
        )
    if line:
        return
    steps = np.diff(time)
    typical, longest = np.median(steps[:: 1 + len(steps) // _BLOCK]), steps.argmax()
    is_instrument = (
        np.mean(abs(steps[:: 1 + len(steps) // _BLOCK] - typical) < 0.5 * typical) > 0.99
    )
    if steps[longest] > (min(1.75 * typical, 1.1 * tick) if is_instrument else 1.1 * tick):
        raise InputError(
            f"{channel.name} has a gap of {_when(steps[longest])} after {_when(time[longest])}. "
            "Capture without a break. In LTspice, set .options plotwinsize=0 and a maximum step."
        )


def _when(seconds: float) -> str:
    return format_quantity(float(seconds), SECOND, 6)
