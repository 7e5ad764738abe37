"""Reads and writes `sequence.csv`, each period's resistors, and aligns a capture with it."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
from scipy import special

from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.link.design.board import resistor_names
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import InputError
from kljn_spice.values.text_file import read_text

_MAX_BYTES = 200_000_000
_CELL = re.compile(r"[^\s,;|\"']+")
# The fraction of the expected correlation that a match needs, overall and in each stretch.
_LEAST_SHARE, _STRETCH = 0.6, 64
# In standard deviations, beyond the best random correlation among all the alignments.
_CERTAINTY = 1.5


def sequence_text(design: Design, resistors: Ints) -> str:
    names = resistor_names(len(design.bank))
    return (
        ",".join(PARTIES)
        + "\n"
        + "".join(f"{names[a]},{names[b]}\n" for a, b in resistors.tolist())
    )


def read_sequence(design: Design, path: Path) -> Ints:
    """The resistors that a sequence file lists, as (period, party).

    The file may have title rows, extra columns, any separator, and the parties in either order.
    """
    names = resistor_names(len(design.bank))
    known = {name.lower(): n for n, name in enumerate(names)}
    known |= {"low": 0, "high": 1} if len(names) == 2 else {}
    lines = read_text(path, _MAX_BYTES).split("\n")
    rows = ((n, _CELL.findall(line.lower())) for n, line in enumerate(lines, 1))
    order = None
    resistors: list[list[int]] = []
    for number_of_line, cells in rows:
        held = [known[cell] for cell in cells if cell in known]
        if set(PARTIES) <= set(cells) and not resistors:
            order = cells.index("bob") < cells.index("alice")
        elif order is None:
            continue
        elif len(held) == len(PARTIES):
            resistors.append(held)
        elif cells and not cells[0].startswith("#"):
            raise InputError(
                f"{path}, line {number_of_line}: `{lines[number_of_line - 1][:40]}` must name two "
                f"of the design's resistors, which are {', '.join(names)}."
            )
    if order is None or not resistors:
        raise InputError(
            f"{path} is no sequence for this design. It needs the header alice,bob, and then a row "
            f"such as {names[0]},{names[1]} for each period."
        )
    return np.array(resistors)[:, :: -1 if order else 1]


def _find_place(seen: Floats, expected: Floats, scatter: float) -> tuple[int, slice]:
    """Aligns a capture with a sequence, which may be looped, by cross-correlation.

    Returns the sequence row of the first captured period, and the slice of periods that match.
    `seen` is a statistic of each captured period's level, `expected` its prediction for each row,
    and `scatter` its standard deviation.
    """
    seen, expected = seen - seen.mean(), expected - expected.mean()
    if not expected.any():
        raise InputError(
            "The sequence does not match: its levels never change, so it has no place."
        )
    needed = _LEAST_SHARE * expected.std() / math.hypot(expected.std(), scatter)
    folded = np.bincount(np.arange(len(seen)) % len(expected), seen, len(expected))
    sums = np.fft.irfft(np.fft.rfft(expected) * np.fft.rfft(folded).conj(), len(expected))
    place = int(sums.argmax())
    aligned = expected[(place + np.arange(len(seen))) % len(expected)]
    laps = sorted({0, *range(-place % len(expected), len(seen), len(expected)), len(seen)})
    fitting = [
        (a, b) for a, b in itertools.pairwise(laps) if _fits(seen[a:b], aligned[a:b], needed)
    ]
    kept = slice(fitting[0][0], fitting[-1][1]) if fitting else slice(0, 0)
    count = kept.stop - kept.start
    correlation = _correlation(seen[kept], aligned[kept])
    by_chance = math.sqrt(2 * math.log(len(expected))) + _CERTAINTY
    if (
        count < 4
        or math.atanh(min(correlation, 0.9999)) * math.sqrt(count - 3) < by_chance
        or correlation < needed
    ):
        inverted = " L and H seem to be swapped." if -sums.min() > 1.5 * sums.max() else ""
        raise InputError(
            "The sequence does not match: at no place do its resistors give the levels that the "
            f"capture shows.{inverted} Check that it belongs to this capture, and that the capture "
            "has no gap."
        )
    for start in range(kept.start, kept.stop, _STRETCH // 2):
        stretch = slice(
            max(min(start, kept.stop - _STRETCH), kept.start), min(start + _STRETCH, kept.stop)
        )
        if not _fits(seen[stretch], aligned[stretch], needed):
            raise InputError(
                f"The sequence does not match near period {start:,} of the capture, though it does "
                "elsewhere. The capture may have a gap there."
            )
    return place, kept


def _fits(seen: Floats, expected: Floats, needed: float) -> bool:
    """Whether a stretch of measured log levels, `seen`, follows the sequence's `expected` ones.

    Their correlation coefficient must reach `needed`, less its sampling error. With under 8
    periods, or a constant `expected`, the rms difference is tested instead.
    """
    if len(seen) < 8 or not np.ptp(expected):
        return bool(np.sqrt(np.mean((seen - expected) ** 2)) < 0.5 * abs(expected).max() + 0.3)
    return _correlation(seen, expected) > needed - 2 * (
        1 - (needed / _LEAST_SHARE) ** 2
    ) / math.sqrt(len(seen))


def _correlation(first: Floats, second: Floats) -> float:
    spread = first.std() * second.std() if len(first) else 0
    return (
        float((first - first.mean()) @ (second - second.mean()) / (len(first) * spread))
        if spread
        else 0.0
    )


def place_in_sequence(
    periods: CapturedPeriods, squares: Floats, levels: Floats, rows: Ints
) -> tuple[int, slice]:
    """The sequence row at which a capture starts, and the slice of periods within the sequence.

    The alignment uses the ratio of voltage to current, which best separates the levels.
    """
    signs = np.array([1 if probe.endswith("voltage") else -1 for probe in periods.traces])
    seen = np.log(np.maximum(squares[:, periods.present], 1e-300)) @ signs / len(signs)
    expected = np.log(levels[tuple(rows.T)][:, periods.present]) @ signs / len(signs)
    return _find_place(seen, expected, math.sqrt(special.polygamma(1, periods.design.samples / 2)))
