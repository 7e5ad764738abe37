"""Maps the channels of capture files to probes, and checks them for clipping, gaps and rate."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kljn_spice.bench.captures.traces import Trace, make_trace
from kljn_spice.bench.files.capture import Capture
from kljn_spice.bench.files.columns import named_column, without_unit
from kljn_spice.bench.files.spacing import even_line
from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.instrument import adc_ranges
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Number, key_name, suggest
from kljn_spice.values.units import HERTZ, OHM, SECOND, format_quantity

_DIVISOR = Number(OHM, -1e15, 1e15)
# The fractions of samples at full scale that lower the highest level by about 0.5% and 0.05%.
_CLIPPED, _NEARLY_CLIPPED = 5e-4, 5e-5
_FEWEST_EXCURSIONS = 5
# What instruments write for a sample beyond their range is infinite, or about 9.9e37.
_OVER_RANGE = 1e30
_BLOCK = 2**20


@dataclass(frozen=True)
class Channel:
    """A recorded channel that supplies one probe's signal.

    `values` divided by `divisor` are the probe's volts or amperes. If the channel is the
    difference of two channels, `terms` holds the two.
    """

    name: str
    time: Floats
    values: Floats
    divisor: float = 1.0
    terms: tuple["Channel", ...] = ()


def split_probes(options: Iterable[str]) -> dict[str, str]:
    """Each probe's channel, from `NAME=CHANNEL[/DIVISOR]` options."""
    probes: dict[str, str] = {}
    for option in options:
        name, equals, channel = option.partition("=")
        if not equals:
            raise InputError(f"--probe is {option[:60]}, but it must be as in alice-voltage=CH1.")
        if key_name(name) in probes:
            raise InputError(f"--probe names {name[:60]} twice.")
        probes[key_name(name)] = channel
    return probes


def check_probe_names(wanted: Mapping[str, str]) -> None:
    for name in (name for name in wanted if key_name(name) not in PROBES):
        hint = suggest(name.replace("_", "-"), [probe.replace("_", "-") for probe in PROBES])
        raise InputError(f"--probe names {name[:60]}, but there is no such probe. {hint}.")


def find_probes(captures: Mapping[str, Capture], wanted: Mapping[str, str]) -> dict[str, Channel]:
    """Finds the channel for each probe, keyed by the probe's name.

    `captures` is keyed by file, and `wanted` maps probes to channel names. If `wanted` is empty,
    channels or files that are named after probes are used.
    """
    channels = _channels(captures)
    if not wanted:
        keys = {
            name: key_name(without_unit(named_column(name, "").name).replace(" ", "_"))
            for name in channels
        }
        wanted = {key: name for name, key in keys.items() if key in PROBES}
        wanted |= {key: f for f in captures if (key := key_name(Path(f).stem)) in PROBES}
    if not wanted:
        raise InputError(
            "Say which channel is which probe, as in --probe alice-voltage=CH1 --probe "
            f"alice-current=CH2/5000. The channels are: {_listing(channels)}."
        )
    found = {key_name(name): _find(name, text, channels) for name, text in wanted.items()}
    for (first, a), (second, b) in itertools.combinations(found.items(), 2):
        if a.values is b.values and first.endswith("voltage") != second.endswith("voltage"):
            raise InputError(f"--probe takes {a.name} for both a voltage and a current.")
    return {probe: found[probe] for probe in PROBES if probe in found}


def _channels(captures: Mapping[str, Capture]) -> dict[str, tuple[Channel, set[str]]]:
    """Maps a unique name for each recorded channel to (the channel, the names a user may give it).

    The unique name is the channel's own, or `FILE:NAME` if several files have such a channel.
    """
    uses = Counter(name for capture in captures.values() for name in capture.channels)
    channels = {}
    for file, capture in captures.items():
        files = {file, Path(file).name, Path(file).stem}
        short = Path(file).name if len({Path(f).name for f in captures}) == len(captures) else file
        for name, values in capture.channels.items():
            is_short = without_unit(name) not in capture.channels
            bare = {name, without_unit(name)} if is_short else {name}
            spellings = {
                *(prefix + own for own in bare for prefix in ("", *(f"{f}:" for f in files))),
                *(files if len(capture.channels) == 1 else ()),
            }
            shown = name if uses[name] == 1 else f"{short}:{name}"
            channels[shown] = Channel(shown, capture.time, values), spellings
    return channels


def _find(probe: str, text: str, channels: dict[str, tuple[Channel, set[str]]]) -> Channel:
    name, _, divisor = text.rpartition("/")
    for wanted, by in ((text, None), (name, divisor)):
        if channel := _named(wanted, channels) or _difference(probe, wanted, by, channels):
            return channel if by is None else replace(channel, divisor=_divisor(probe, by))
    raise InputError(
        f"--probe {probe.replace('_', '-')} is {text[:60] or 'empty'}, but that is neither one "
        f"channel nor the difference of two. The channels are: {_listing(channels)}."
    )


def _named(text: str, channels: dict[str, tuple[Channel, set[str]]]) -> Channel | None:
    for fold in (str, lambda spelling: "".join(spelling.lower().split())):
        fits = [channel for channel, names in channels.values() if fold(text) in map(fold, names)]
        if len(fits) == 1:
            return fits[0]
    # A reader takes a unit such as [mV] off a name, as it takes it out of the values.
    bare = named_column(text, "").name
    return _named(bare, channels) if bare != text else None


def _difference(
    probe: str, text: str, divisor: str | None, channels: dict[str, tuple[Channel, set[str]]]
) -> Channel | None:
    """The difference of two channels, if the text names one, as in (CH1-CH2).

    A channel's own name may hold a hyphen, so each one is tried.
    """
    text = text.strip()
    is_bracketed = text.startswith("(") and text.endswith(")")
    spellings = [text[1:-1], text] if is_bracketed else [text]
    for inner in spellings:
        for minus in re.finditer("[-−]", inner[:400]):
            first, second = (
                _named(x, channels) for x in (inner[: minus.start()], inner[minus.end() :])
            )
            if first is None or second is None:
                continue
            start = f"--probe {probe.replace('_', '-')} is {text[:60]}"
            if divisor is not None and inner == text:
                raise InputError(f"{start}/{divisor[:20]}. Put the difference in brackets.")
            if not np.array_equal(first.time, second.time):
                raise InputError(f"{start}, but those two were not sampled at the same times.")
            name = f"({first.name}-{second.name})"
            with np.errstate(invalid="ignore"):
                return Channel(
                    name, first.time, first.values - second.values, terms=(first, second)
                )
    return None


def _divisor(probe: str, text: str) -> float:
    with suppress(ValueError):
        if value := _DIVISOR.parse(text):
            return value
    raise InputError(
        f"--probe {probe.replace('_', '-')} divides by {text[:60] or 'nothing'}, but that must be "
        "a number other than 0."
    )


def _listing(names: Collection[str]) -> str:
    listing = ", ".join(name[:80] for name in itertools.islice(names, 60))
    return f"{listing}, ..." if len(names) > 60 else listing


def screen(design: Design, channel: Channel) -> tuple[Trace, list[str]]:
    """Checks a channel, and returns its trace (in the channel's units) and any warnings."""
    values, tick = channel.values, design.sample_time
    notes = [note for own in (*channel.terms, channel) for note in _check_values(design, own)]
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


def _check_values(design: Design, channel: Channel) -> list[str]:
    values = channel.values
    lowest, highest = float(values.min()), float(values.max())
    if math.isnan(lowest):
        at = _when(channel.time[np.isnan(values).argmax()])
        raise InputError(f"{channel.name} has a gap: its value at {at} is missing.")
    if lowest == highest:
        raise InputError(f"{channel.name} is constant, so it holds no signal. Check the probe.")
    # A difference clips only where one of its terms does.
    return [] if channel.terms else _check_clipping(design, channel, lowest, highest)


def _check_clipping(design: Design, channel: Channel, lowest: float, highest: float) -> list[str]:
    share = sum(_share_at_rail(channel.values, rail) for rail in (lowest, highest))
    start = f"{channel.name} is clipped: {share:.2%} of its samples lie at its full scale"
    if max(-lowest, highest) > _OVER_RANGE:
        start = f"{channel.name} is clipped: some of its samples are marked as out of range"
        share = 1
    # An ADC that the design itself lets clip is part of what is being measured.
    if share == 1 or (
        share > _CLIPPED and not (design.adc_bits and adc_ranges(design).min() < 3.2)
    ):
        raise InputError(
            f"{start}. Capture with a wider range, of at least 4 times the largest rms."
        )
    return [f"{start}, which lowers the loudest level slightly."] if share > _NEARLY_CLIPPED else []


def _share_at_rail(values: Floats, rail: float) -> float:
    """The fraction of `values` clipped at the extreme value `rail`, or 0 if there is no clipping.

    Clipping means that the signal keeps returning to `rail`, more often than to the next value.
    """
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
    typical = np.median(steps[:: 1 + len(steps) // _BLOCK])
    longest = steps.argmax()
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
