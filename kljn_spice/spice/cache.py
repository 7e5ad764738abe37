"""A disk cache of ngspice's output for slow decks, shared between commands.

An entry's name is a hash of the deck, of every file it reads, and of ngspice's identity, so a
changed model or a new ngspice never finds an old entry. The cache only saves time: any fault in it
counts as a miss.
"""

import hashlib
import itertools
import json
import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from kljn_spice.spice.raw import Raw

# Beyond this total size, the least recently used entries are deleted.
_MOST_BYTES = 500_000_000
# Pruning looks at every entry, so a process prunes at its first write and then at every 50th.
_PRUNE_EVERY, _written = 50, itertools.count()


@dataclass(frozen=True)
class Output:
    """The output of one run of ngspice. Where it has a `problem`, it has no plots."""

    plots: list[Raw]
    log: str
    problem: str = ""
    # Whether the watchdog stopped it, and whether that was for its tiny steps.
    stopped: bool = False
    crawled: bool = False


def entry_for(files: Mapping[str, bytes], ngspice: str) -> Path | None:
    """The cache's file for a deck on this ngspice, or None if `KLJN_CACHE` is off."""
    named = os.environ.get("KLJN_CACHE", "")
    if named.lower() == "off":
        return None
    contents = {name: hashlib.sha256(body).hexdigest() for name, body in files.items()}
    key = json.dumps([contents, ngspice], sort_keys=True)
    folder = Path(named) if named else user_cache_path("kljn-spice", appauthor=False)
    return folder / f"deck-{hashlib.sha256(key.encode()).hexdigest()}.npz"


def recall(entry: Path) -> Output | None:
    """The output in an entry, or None if there is none or it is damaged in any way."""
    try:
        output = _read(entry)
    # Damage can make zipfile and numpy raise nearly anything.
    except Exception:
        return None
    with suppress(OSError):
        entry.touch()
    return output


def _read(entry: Path) -> Output:
    with entry.open("rb") as file, np.load(file) as saved:
        columns, log, problem, crawled = json.loads(saved["text"].tobytes())
        plots = [Raw(names, saved[f"arr_{n}"]) for n, names in enumerate(columns)]
        output = Output(plots, log, problem, crawled, crawled)
        if saved["checksum"].tobytes() != _checksum(entry, output):
            raise ValueError("The entry is not as it was written.")
    return output


def _text(output: Output) -> bytes:
    columns = [plot.columns for plot in output.plots]
    return json.dumps([columns, output.log, output.problem, output.crawled]).encode()


def _checksum(entry: Path, output: Output) -> bytes:
    total = hashlib.sha256(entry.name.encode() + _text(output))
    for plot in output.plots:
        total.update(f"{plot.values.shape}{plot.values.dtype}".encode() + plot.values.tobytes())
    return total.digest()


def remember(entry: Path, output: Output) -> None:
    text, checksum = (np.frombuffer(b, np.uint8) for b in (_text(output), _checksum(entry, output)))
    with suppress(OSError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        # Written under a temporary name, because other processes may be reading.
        with tempfile.NamedTemporaryFile(
            dir=entry.parent, prefix="deck-", suffix=".npz", delete=False
        ) as file:
            values = [plot.values for plot in output.plots]
            np.savez(file, *values, text=text, checksum=checksum)
        Path(file.name).replace(entry)
        if next(_written) % _PRUNE_EVERY == 0:
            _prune(entry.parent)


def _prune(folder: Path) -> None:
    entries = [(path.stat(), path) for path in folder.glob("deck-*.npz")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink()
