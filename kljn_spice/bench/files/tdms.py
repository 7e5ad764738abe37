"""The reader of TDMS files, in which each channel has its own start, rate, length and unit."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.bench.files.capture import (
    Capture,
    check_size,
    distinct_names,
    even_time,
    library_errors,
)
from kljn_spice.bench.files.columns import Column, channel_name, named_column, time_unit
from kljn_spice.bench.files.time_axis import find_time, in_seconds, seconds_per_unit, stated_unit
from kljn_spice.values.arrays import Floats

# A channel shorter than this fraction of the longest holds summary values, not a waveform.
_SUMMARY_SHARE = 0.1
# In samples: the largest offset between channels that can share a time axis, and the offset above
# which a note is added.
_MOST_SKEW, _LEAST_SKEW = 0.1, 1e-3
_APART = "Save them in separate files"


@dataclass(frozen=True, eq=False)
class _Channel:
    """One channel of a TDMS file, with its raw values and timing properties.

    `increment` and `offset` are in `x_unit`. `started` is in units of 2⁻⁶⁴ s since 1904, and like
    `increment` it is 0 where the file gives none.
    """

    column: Column
    values: NDArray[Any]
    increment: float
    offset: float
    x_unit: str
    started: int

    @property
    def interval(self) -> float:
        return self.increment * seconds_per_unit(self.x_unit)


def read_tdms(path: Path, interval: float | None) -> Capture:
    """Reads the samples that all the channels of a TDMS file have, on one time axis."""
    found, is_cut = _load(path)
    if not found:
        raise ValueError("it holds no samples")
    notes = ["it was cut short in the writing."] if is_cut else []
    longest = max(found, key=lambda channel: len(channel.values))
    summaries = [channel for channel in found if _is_summary(channel, longest)]
    if summaries:
        names = ", ".join(channel.column.name[:40] for channel in summaries[:10])
        notes.append(f"channels with too few values to be signals were left out: {names}.")
    times = [c for c in found if c not in summaries and find_time([c.column], [c.values]) == 0]
    signals = [c for c in found if c not in summaries + times and c.values.dtype.kind != "M"]
    if not signals:
        raise ValueError("it holds no samples")
    if times:
        time, firsts = _by_time_channel(times, signals, is_cut, notes)
    else:
        time, firsts = _by_properties(signals, interval, is_cut, notes)
    if any(len(channel.values) > len(time) for channel in signals):
        notes.append(
            f"its channels differ in start or length, so only the {len(time):,} samples that they "
            "all have were read."
        )
    names_of_signals = distinct_names([channel.column.name for channel in signals])
    channels = {
        name: np.asarray(channel.values[first : first + len(time)], float) * channel.column.scale
        for name, channel, first in zip(names_of_signals, signals, firsts, strict=True)
    }
    return Capture(time, channels, tuple(notes))


def _load(path: Path) -> tuple[list[_Channel], bool]:
    """Reads a TDMS file's numeric and date channels, and whether the file is truncated."""
    try:
        from nptdms import TdmsFile
        from nptdms.log import log_manager
    except ImportError:
        raise ValueError(
            'a TDMS file needs npTDMS. In the checkout, run: pip install ".[tdms]"'
        ) from None
    check_size(path.stat().st_size // 4)
    with library_errors("a TDMS file"):
        # npTDMS would print what the notes say better.
        level = log_manager.log_level
        log_manager.set_level(logging.ERROR)
        try:
            file = TdmsFile.read(path, raw_timestamps=True)
        finally:
            log_manager.set_level(level)
        saved = [channel for group in file.groups() for channel in group.channels()]
        found = [_channel(own) for own in saved if len(own) and own.dtype.kind in "iufM"]
        return found, bool(file.file_status.incomplete_final_segment)


def _channel(saved: Any) -> _Channel:
    properties, values = saved.properties, saved[:]
    started = properties.get("wf_start_time")
    unit = properties.get("unit_string") or properties.get("NI_UnitDescription", "")
    return _Channel(
        _column(saved.name, str(unit)),
        values.as_datetime64("ns") if hasattr(values, "as_datetime64") else values,
        float(properties.get("wf_increment", 0)),
        float(properties.get("wf_start_offset", 0)),
        str(properties.get("wf_xunit_string", "")),
        0 if started is None else (int(started.seconds) << 64) + int(started.second_fractions),
    )


def _column(name: str, unit: str) -> Column:
    by_name, by_property = named_column(name, ""), named_column("", unit)
    named = stated_unit(by_name) or (by_name.unit and by_name.scale)
    given = time_unit(unit) or (by_property.unit and by_property.scale)
    if named and given and named != given:
        raise ValueError(
            f"the channel `{name[:60]}` has another unit in its properties, `{unit[:30]}`. Save it "
            "with one unit"
        )
    column = named_column(name, unit)
    return column if column.unit == "s" else replace(column, name=channel_name(name, column))


def _is_summary(channel: _Channel, longest: _Channel) -> bool:
    """Whether a channel holds a setting or a result, such as a gain, rather than a waveform."""
    count, most = len(channel.values), len(longest.values)
    if channel.increment and channel.increment == longest.increment:
        return count == 1 < most
    has_no_rate = bool(longest.increment and not channel.increment)
    is_short = count == 1 or count < _SUMMARY_SHARE * most
    is_time = find_time([channel.column], [channel.values]) == 0
    return count < most and (is_short or (has_no_rate and not is_time))


def _shared_count(channels: list[_Channel], is_cut: bool) -> int:
    """The number of samples that all the channels have, for channels that state no sample rate.

    Unequal lengths may mean unequal rates, so they raise ValueError unless the file is truncated
    (`is_cut`).
    """
    counts = sorted({len(channel.values) for channel in channels})
    if len(counts) > 1 and not is_cut:
        raise ValueError(
            f"its channels differ in length, from {counts[0]:,} to {counts[-1]:,} values, and do "
            f"not say which were taken together. {_APART}"
        )
    return counts[0]


def _by_time_channel(
    times: list[_Channel], signals: list[_Channel], is_cut: bool, notes: list[str]
) -> tuple[Floats, list[int]]:
    """The sample times in seconds, for a TDMS file that has a channel of times.

    Also returns the index of the first of those samples in each signal, which is always 0.
    """
    count = _shared_count(times + signals, is_cut)
    time, own_notes = in_seconds(times[0].values[:count], times[0].column)
    notes += own_notes
    slack = _MOST_SKEW * abs(time[-1] - time[0]) / count
    for other in times[1:]:
        apart = in_seconds(other.values[:count], other.column)[0] - time
        is_alike = other.column == times[0].column
        starts_apart = is_alike and other.values[0] != times[0].values[0] and not apart[0]
        if starts_apart or (abs(apart).max() if is_alike else np.ptp(apart)) > slack:
            raise ValueError(f"it has several channels of times, which differ. {_APART}")
    if np.ptp(_starts(signals, notes)) > slack:
        raise ValueError(f"its channels start at different times, but share one of times. {_APART}")
    return time, [0] * len(signals)


def _by_properties(
    signals: list[_Channel], interval: float | None, is_cut: bool, notes: list[str]
) -> tuple[Floats, list[int]]:
    """The sample times that all signals share, from each TDMS channel's start time and interval.

    Returns (times in seconds, index of the first shared sample in each signal). `interval` is the
    seconds per sample to use if the file gives none.
    """
    intervals = np.array([channel.interval for channel in signals])
    counts = np.array([len(channel.values) for channel in signals])
    if np.ptp(intervals) * counts.max() > _LEAST_SKEW * abs(intervals.max()):
        raise ValueError(
            f"its channels differ in rate, with steps of {intervals.min():.6g} s and "
            f"{intervals.max():.6g} s. {_APART}"
        )
    if not intervals.any():
        _shared_count(signals, is_cut)
    step = float(even_time(2, intervals[0] or interval)[1])
    starts = _starts(signals, notes)
    leads = (starts.max() - starts) / step
    count = (counts - leads.round()).min()
    if not count >= 2:
        raise ValueError(f"its channels were not recorded at the same time. {_APART}")
    skew = float(np.ptp(leads - leads.round()))
    if skew > _MOST_SKEW:
        raise ValueError(f"its channels were sampled {skew:.2g} of a step apart. {_APART}")
    if skew > _LEAST_SKEW:
        notes.append(f"its channels were sampled {skew:.2g} of a step apart, but read as together.")
    return even_time(int(count), step, starts.max()), [round(lead) for lead in leads]


def _starts(signals: list[_Channel], notes: list[str]) -> Floats:
    """The seconds from the earliest start time to each channel's first sample."""
    earliest = min((channel.started for channel in signals if channel.started), default=0)
    if earliest and not all(channel.started for channel in signals):
        notes.append("some of its channels have no start time, and were given the earliest.")
    # The last bits of a start time are noise from its passage through floats.
    return np.array(
        [
            round(((own.started or earliest) - earliest) / 2**64, 12)
            + (own.offset and own.offset * seconds_per_unit(own.x_unit))
            for own in signals
        ]
    )
