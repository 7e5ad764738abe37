"""Which channel of which file is each probe."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from kljn_spice.captures.files.capture import Capture
from kljn_spice.errors import InputError
from kljn_spice.parsing.kinds import Number, suggest
from kljn_spice.parsing.parameter import key_name
from kljn_spice.parsing.units import OHM
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.probes import PROBES

_DIVISOR = Number(OHM, -1e15, 1e15)


@dataclass(frozen=True)
class Channel:
    """`values` divided by `divisor` are the probe's volts or amperes."""

    name: str
    time: Floats
    values: Floats
    divisor: float = 1.0


def split_probes(options: Iterable[str]) -> dict[str, str]:
    """From `NAME=CHANNEL[/DIVISOR]` options."""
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
    """`captures` is by file. With nothing `wanted`, channels that are named as probes are taken."""
    channels = _channels(captures)
    if not wanted:
        wanted = {key: n for n in channels if (key := key_name(n.replace(" ", "_"))) in PROBES}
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
    """Each channel by its shortest name that no other has, with all the ways to name it."""
    uses = Counter(name for capture in captures.values() for name in capture.channels)
    channels = {}
    for file, capture in captures.items():
        files = {file, Path(file).name, Path(file).stem}
        short = Path(file).name if len({Path(f).name for f in captures}) == len(captures) else file
        for name, values in capture.channels.items():
            spellings = {
                name,
                *(f"{f}:{name}" for f in files),
                *(files if len(capture.channels) == 1 else ()),
            }
            shown = name if uses[name] == 1 else f"{short}:{name}"
            channels[shown] = Channel(shown, capture.time, values), spellings
    return channels


def _find(probe: str, text: str, channels: dict[str, tuple[Channel, set[str]]]) -> Channel:
    name, _, divisor = text.rpartition("/")
    for wanted, by in ((text, None), (name, divisor)):
        for fold in (str, lambda spelling: "".join(spelling.lower().split())):
            fits = [c for c, names in channels.values() if fold(wanted) in map(fold, names)]
            if len(fits) == 1:
                return fits[0] if by is None else replace(fits[0], divisor=_divisor(probe, by))
    raise InputError(
        f"--probe {probe.replace('_', '-')} is {text[:60] or 'empty'}, but no single channel has "
        f"that name. The channels are: {_listing(channels)}."
    )


def _divisor(probe: str, text: str) -> float:
    with suppress(ValueError):
        if value := _DIVISOR.parse(text):
            return value
    raise InputError(
        f"--probe {probe.replace('_', '-')} divides by {text[:60] or 'nothing'}, but that must be "
        f"a "
        "number other than 0."
    )


def _listing(names: Collection[str]) -> str:
    return ", ".join(name[:80] for name in itertools.islice(names, 60)) + ", ..." * (
        len(names) > 60
    )
