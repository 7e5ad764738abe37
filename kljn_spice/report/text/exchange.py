"""A closed-loop exchange as plain text."""

import textwrap

from kljn_spice.link.protocol.schemes import schemes_of
from kljn_spice.link.results.exchange import Exchange, Period
from kljn_spice.report.text.layout import paragraph, table

CAVEAT = (
    "Eve learns the XOR of Alice's and Bob's bits in every period, so one known stream gives her "
    "the other. Simulated keys come from a seed, and are not for real use."
)
_LONGEST_KEY = 512


def exchange_text(exchange: Exchange, shown: int, received: str) -> str:
    """A key exchange as text: a table of the first `shown` periods, and then both keys.

    `received` is the report of a file transfer. If it is not empty, it replaces the keys.
    """
    design, periods = exchange.design, exchange.periods
    (scheme,) = schemes_of(design)
    names = [state[0] for state in scheme.states] if scheme.has_state else ["0", "1"]
    rows = [
        [
            str(number),
            "{}/{}".format(*period.bits),
            "/".join(names[state] for state in period.states),
            "/".join(period.resistors),
            f"{period.level:.2f}",
            "{}/{}".format(*period.readings),
            _remark(period),
        ]
        for number, period in enumerate(periods[:shown])
    ]
    flagged = sum(period.flagged for period in periods)
    start = (
        f"{design.scheme[0]} with {design.detector[0]} on ngspice: {len(periods):,} periods, "
        f"{flagged:,} flagged. Pairs are Alice/Bob; a reading is of the other's bit, and the level "
        "is Alice's mean-square voltage over the ideal LL level."
    )
    if scheme.has_state:
        start += f" A state is {' or '.join(f'{name[0]} for {name}' for name in scheme.states)}."
    trace = table(["period", "bits", "states", "resistors", "level", "readings", ""], rows)
    if len(periods) > shown:
        trace += f"\n... {len(periods) - shown:,} more (--trace N shows more)"
    outcome = received.strip() or _keys(exchange)
    return "\n\n".join([paragraph(start), trace, outcome, paragraph(CAVEAT)]) + "\n"


def _remark(period: Period) -> str:
    remarks = {
        "flag": period.flagged,
        "wrong": not period.flagged and period.readings != period.bits[::-1],
        "states differ": period.states[0] != period.states[1],
        "dropped": not period.kept and not period.flagged,
    }
    return ", ".join(text for text, applies in remarks.items() if applies)


def _keys(exchange: Exchange) -> str:
    length, differences = len(exchange.alice_key), exchange.differences
    lines = []
    for name, key in (("Alice's key", exchange.alice_key), ("Bob's key", exchange.bob_key)):
        shown = f"{key[:_LONGEST_KEY]}..." if length > _LONGEST_KEY else key or "(empty)"
        lines.append(
            textwrap.fill(shown, 77, initial_indent=f"{name:13}", subsequent_indent=" " * 13)
        )
    places = ", ".join(map(str, differences[:40])) + (", ..." if differences[40:] else "")
    outcome = f"The keys differ in {len(differences)} of {length} bits, at {places}."
    return "\n".join(
        [*lines, paragraph(outcome if differences else f"The keys agree in all {length} bits.")]
    )
