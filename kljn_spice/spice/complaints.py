"""Traces ngspice's warnings and errors about a model back to lines of the user's file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from kljn_spice.spice.batch import LOG, ConvergenceError
from kljn_spice.spice.translator.cards import Card
from kljn_spice.spice.translator.netlist import FlatNetlist
from kljn_spice.values.errors import SimulationError

# ngspice carries on after these, with a circuit that may not be the one written.
_COMPLAINT = re.compile(
    r"ignor|unrecogni|unknown|too small|too large|too? low|set to|limited to|replac"
    r"|not supported|assumed",
    re.IGNORECASE,
)


_FAULT = re.compile(r"error|unknown|unable|could not|can't", re.IGNORECASE)


# A complaint may name its card this many lines earlier, or later.
_REACH = 12


def complaints(log: str, flat: FlatNetlist) -> list[str]:
    """The log's warnings about what ngspice ignored or replaced, each with its source location."""
    return [
        card.remark(f'ngspice says "{text}".')
        if card
        else f'{flat.top.place}: ngspice says "{text}".'
        for card, text in _traced(log, _COMPLAINT, flat)
    ]


@contextmanager
def blaming_model(flat: FlatNetlist) -> Iterator[None]:
    """A context manager for simulating a user's model alone, which rewords ngspice's errors.

    They are raised again with the names and line numbers of the user's own file.
    """
    try:
        yield
    except ConvergenceError as error:
        raise SimulationError(
            "ngspice reads every card, but finds no operating point for the model by itself. "
            + flat.in_own_words(str(error)),
            error.files,
        ) from None
    except SimulationError as error:
        if not error.files:
            raise
        for card, text in _traced(error.files.get(LOG, b"").decode(), _FAULT, flat):
            if card:
                raise card.refuse(f'ngspice rejects this: "{text}". Correct it.') from None
        raise SimulationError(
            f"{flat.top.place}, simulated by itself: {error}", error.files
        ) from None


def _traced(
    log: str, wanted: re.Pattern[str], flat: FlatNetlist
) -> Iterator[tuple[Card | None, str]]:
    lines = [line.strip() for line in log.splitlines() if line.strip()]
    for index, line in enumerate(lines):
        if not wanted.search(line) or line.endswith(":") or line.startswith(".model"):
            continue
        nearby = [
            line,
            *reversed(lines[max(index - _REACH, 0) : index]),
            *lines[index + 1 : index + 3],
        ]
        card = next(filter(None, map(flat.origin, nearby)), None)
        yield (
            card,
            flat.in_own_words(re.sub(r"^(warning|error)\W*", "", line, flags=re.I))[:200].rstrip(
                " .!"
            ),
        )
