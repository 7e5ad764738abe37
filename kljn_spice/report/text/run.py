"""A run as text, and ideal theory alone."""

from collections.abc import Sequence

from kljn_spice.design.design import Design
from kljn_spice.report import description
from kljn_spice.report.numbers import bit_rate, exact, percent, rate, scientific
from kljn_spice.report.text.layout import heading, paragraph, table
from kljn_spice.results.prediction import Prediction
from kljn_spice.results.result import Result, Row


def ber_cells(row: Row) -> list[str]:
    measured = rate(row.ber, row.ber_low, row.ber_high)
    theory = (exact(row.predicted_ber, 2), exact(row.exact_ber), exact(row.paper_ber))
    return [row.scheme, row.detector, measured, *theory]


def discarded_cell(row: Row) -> str:
    if row.discarded == row.exact_discarded == 0:
        return "0%"
    return percent(row.discarded, row.discarded_low, row.discarded_high)


def rate_tables(result: Result) -> list[str]:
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


def run_text(result: Result) -> str:
    findings = [paragraph(f"- {text}", "  ") for text in result.diagnosis.values()]
    return "\n\n".join(
        [
            heading(result),
            _levels(result),
            *rate_tables(result),
            "\n".join([paragraph(result.verdict), *findings]),
            "Key rate is not secret rate: `attack` estimates what Eve learns.",
        ]
    )


def _levels(result: Result) -> str:
    rows = []
    for pair, ideal in result.ideal_levels.items():
        for quantity, unit in (("voltage", "V²"), ("current", "A²")):
            probes = [f"{party}_{quantity}" for party in ("alice", "bob")]
            predicted, measured, errors = (
                [levels[pair][probe] for probe in probes]
                for levels in (result.predicted_levels, result.levels, result.level_errors)
            )
            spreads = [1.96 * e / m for e, m in zip(errors, measured, strict=True) if e and m]
            values = [scientific(x, 4) for x in (ideal[probes[0]], *predicted, *measured)]
            rows.append([f"{pair} {unit}", *values, f"±{max(spreads):.1%}" if spreads else "-"])
    return table(
        ["", "", "predicted", "", "measured", "", ""],
        [["level", "ideal", "Alice", "Bob", "Alice", "Bob", "95%"], *rows],
    )


def theory_text(design: Design, predictions: Sequence[Prediction]) -> str:
    rows = [
        [p.scheme, p.detector, exact(p.exact_ber), exact(p.paper_ber), percent(p.exact_discarded)]
        for p in predictions
    ]
    start = f"Ideal wire, {design.thresholds} thresholds; {description.describe_loop(design)}"
    headings = ["scheme", "detector", "exact BER", "paper BER", "discarded"]
    return f"{paragraph(start)}\n\n{table(headings, rows)}"
