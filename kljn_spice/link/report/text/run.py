"""A run as text, with its answer first, and ideal theory alone."""

import itertools
import math
from collections.abc import Sequence

from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.report import description
from kljn_spice.link.report.numbers import bit_rate, exact, percent, rate, scientific
from kljn_spice.link.report.text.layout import heading, paragraph, table
from kljn_spice.link.results.result import Prediction, Result, Row, leading_row
from kljn_spice.values.units import AMPERE, VOLT, format_quantity

_UNITS = {"voltage": VOLT, "current": AMPERE}


def run_text(result: Result) -> str:
    levels = level_table(result) if _levels_are_the_problem(result) else _level_lines(result)
    return "\n\n".join([*answer_parts(result), levels, heading(result)])


def answer_parts(result: Result) -> list[str]:
    """The answer, the tables behind it, the verdict and one next step."""
    step = [paragraph(f"Next: {result.next_step}")] if result.next_step else []
    return [paragraph(_answer(result)), *_rate_tables(result), paragraph(result.verdict), *step]


def _answer(result: Result) -> str:
    row = leading_row(result.results)
    name = f"{row.scheme} with {row.detector}"
    key_rate = bit_rate(row.key_rate)
    if row.ber is None or row.ber_high is None:
        found = "has no measured BER here"
    elif row.ber:
        found = f"has a BER of {scientific(row.ber, 2)}"
    else:
        found = f"made no errors in {result.bits:,} periods"
    if row.predicted_ber is not None and result.agrees_with_circuit is not False and not row.ber:
        found += f", and its predicted BER is {exact(row.predicted_ber, 2)}"
    caveat = "but key rate is not secret rate"
    return f"In this circuit, {name} {found}. It gives {key_rate} of key, {caveat}."


def ber_cells(row: Row) -> list[str]:
    measured = rate(row.ber, row.ber_low, row.ber_high)
    theory = (exact(row.predicted_ber, 2), exact(row.exact_ber), exact(row.paper_ber))
    return [row.scheme, row.detector, measured, *theory]


def discarded_cell(row: Row) -> str:
    if row.discarded == row.exact_discarded == 0:
        return "0%"
    return percent(row.discarded, row.discarded_low, row.discarded_high)


def _rate_tables(result: Result) -> list[str]:
    """The BER and the discards: as measured, as the AC response predicts, and on an ideal wire."""
    names, theory = ["scheme", "detector"], ["predicted", "ideal"]
    headings = [*names, "discarded", *theory, "key rate"]
    discards = [
        [
            *(row.scheme, row.detector, discarded_cell(row)),
            *(percent(row.predicted_discarded), percent(row.exact_discarded)),
            bit_rate(row.key_rate),
        ]
        for row in result.results
    ]
    if result.engine["rare"]:
        headings.append("effective samples")
        for cells, row in zip(discards, result.results, strict=True):
            cells.append(f"{row.effective_samples:.0f}")
    return [
        table([*names, "measured BER (95%)", *theory, "paper"], map(ber_cells, result.results), 2),
        table(headings, discards, 2),
    ]


def _levels_are_the_problem(result: Result) -> bool:
    return "levels" in result.diagnosis or result.agrees_with_circuit is False


def _rms(level: float | None, probe: str) -> str:
    return (
        "-" if level is None else format_quantity(math.sqrt(level), _UNITS[probe.split("_")[1]], 3)
    )


def _level_lines(result: Result) -> str:
    """A short table of Alice's rms at each level."""
    size = len(result.design.bank)
    pairs = [
        pair_name(result.design, a, b)
        for a in range(size)
        for b in range(a if result.design.is_equilibrium else 0, size)
    ]
    rows = [
        [probe.split("_")[1], *(_rms(result.levels[pair][probe], probe) for pair in pairs)]
        for probe in ("alice_voltage", "alice_current")
    ]
    return table(["Alice's rms", *pairs], rows)


def level_table(result: Result) -> str:
    """A table of each level's rms, at the ends that were measured.

    Two predictions are Alice's and Bob's.
    """
    rows = []
    for (pair, ideal), quantity in itertools.product(result.ideal_levels.items(), _UNITS):
        probes = [f"{party}_{quantity}" for party in PARTIES]
        measured, errors = (
            [x[pair][p] for p in probes] for x in (result.levels, result.level_errors)
        )
        # The rms scatters half as much as the mean square.
        spreads = [0.98 * e / m for e, m in zip(errors, measured, strict=True) if e and m]
        predicted = dict.fromkeys(_rms(result.predicted_levels[pair][p], p) for p in probes)
        cells = [_rms(ideal[probes[0]], probes[0]), " and ".join(predicted)]
        cells += [_rms(value, probes[0]) for value in measured]
        rows.append([f"{pair} {quantity}", *cells, f"±{max(spreads):.1%}" if spreads else "-"])
    headings = ["rms", "ideal", "predicted", "Alice", "Bob", "95%"]
    return table(headings, rows)


def theory_text(design: Design, predictions: Sequence[Prediction]) -> str:
    rows = [
        [p.scheme, p.detector, exact(p.exact_ber), exact(p.paper_ber), percent(p.exact_discarded)]
        for p in predictions
    ]
    start = f"Ideal wire, {design.thresholds} thresholds; {description.describe_loop(design)}"
    headings = ["scheme", "detector", "exact BER", "paper BER", "discarded"]
    return f"{paragraph(start)}\n\n{table(headings, rows)}"
