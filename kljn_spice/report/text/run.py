"""Formats a run's result as text: a one-screen summary, or a verbose report."""

import itertools
import math
from collections.abc import Sequence

from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.protocol.custom_schemes import counted_schemes
from kljn_spice.link.results.evidence import measurement_stands, shown_rows, unrefuted_prediction
from kljn_spice.link.results.result import (
    USABLE_BER,
    RareReason,
    Result,
    Row,
    best_measurement,
    is_best_sampled,
    leading_row,
)
from kljn_spice.report import description
from kljn_spice.report.text.layout import design_lines, heading, labelled, paragraph, table
from kljn_spice.values.formatting import bit_rate, exact, percent, rate, scientific
from kljn_spice.values.units import AMPERE, VOLT, format_quantity

# A measured BER whose interval spans more than this factor is quoted as that interval.
_ROUGH = 4
_UNITS = {"voltage": VOLT, "current": AMPERE}
_SCHEMES = {
    "flip": "flip uses every clock period for the key",
    "classic": "classic uses about half",
    "keyed": "keyed is classic, with an earlier key choosing what each resistor means",
    "multi": "multi uses the periods with unlike resistors, from a larger bank",
}
_DETECTORS = {
    "voltage": "voltage reads the far resistor from the noise voltage",
    "current": "current reads the far resistor from the noise current",
    "selective": "selective reads the voltage or the current, whichever is clearer",
    "jvcd": "jvcd reads the voltage and the current, and discards the period if they disagree",
    "ml": "ml takes the likelier resistor, given the voltage and the current",
    "intelligent": "intelligent is ml, helped by the party's own noise",
}
_SOURCES = {
    "ngspice": "on ngspice",
    "linear": "on the linear engine, which has no switching transients",
    "capture": "of the capture",
}


def run_text(result: Result) -> str:
    """A run's summary: the headline BER, a table with its legend, the verdict and the next step."""
    # A model's measured values are printed because they reveal a wrong pin order.
    described = design_lines(result.design, result.parts) if models_of(result.design) else {}
    parts = [_answer(result), rate_table(result), _legend(result), labelled(described)]
    parts += [paragraph(result.verdict), *_next_step(result)]
    return "\n\n".join(filter(None, parts))


def verbose_run_text(result: Result) -> str:
    causes = map(paragraph, result.diagnosis.values())
    return "\n\n".join([*answer_parts(result), *causes, level_table(result), heading(result)])


def answer_parts(result: Result) -> list[str]:
    """The text blocks of a full run report: headline BER, all rate tables, verdict, next step."""
    return [_answer(result), *_full_tables(result), paragraph(result.verdict), *_next_step(result)]


def _next_step(result: Result) -> list[str]:
    return [paragraph(f"Next: {result.next_step}")] if result.next_step else []


def key_rate_of(result: Result, row: Row) -> float | None:
    """A row's measured key rate in bit/s, or the predicted one if no periods were simulated."""
    return row.key_rate if result.bits else row.predicted_key_rate


def _answer(result: Result) -> str:
    row = leading_row(result.results)
    (measured, low, high), predicted = best_measurement(row), unrefuted_prediction(result, row)
    ber, key_rate = measured or predicted, key_rate_of(result, row)
    if not result.bits and predicted is None:
        return paragraph(f"No BER is predicted for {row.scheme} with {row.detector}.")
    is_rough = bool(measured and low and high and high > _ROUGH * low)
    if is_rough:
        found = f"has a bit error rate (BER) between {exact(low, 2)} and {exact(high, 2)}"
    elif measured or not result.bits:
        found = f"has a bit error rate (BER) of {exact(ber, 2)}"
    elif measured is None:
        found = "needs more --bits to measure its bit error rate (BER)"
        if row.effective_samples is None or row.rare_reason == RareReason.LONG_MEMORY:
            found = "has no measured bit error rate (BER)"
    else:
        found = f"made no bit errors in {result.bits:,} periods"
    if predicted is not None and result.bits and not measured:
        found += f", with a predicted rate of {exact(predicted, 2)}"
    if ber is not None and row.exact_ber is not None:
        found += f" (ideal wire: {exact(row.exact_ber, 2)})"
    key = f"and gives {bit_rate(key_rate)} of raw key"
    key += "" if result.attacks else " (secrecy not assessed)"
    if key_rate is None:
        key = "and its key rate was not measured"
    elif not key_rate or ((low if is_rough else ber) or 0) >= USABLE_BER:
        key = "so it gives no usable key"
    where = "In this circuit" if result.bits else "By the AC prediction alone"
    if measurement_stands(result) is False:
        where = "By an AC response that does not describe this circuit"
    if result.engine.get("drifts"):
        where = "Before this circuit has drifted"
    return paragraph(f"{where}, {row.scheme} with {row.detector} {found}, {key}.")


def measured_cell(row: Row) -> str:
    """A row's measured BER and interval as text, starred if it is from importance sampling."""
    if row.ber is None and row.rare_ber is None:
        return _sampled_cell(row)
    return rate(*best_measurement(row)) + ("*" if is_best_sampled(row) else "")


def ber_cells(row: Row) -> list[str]:
    theory = (exact(row.predicted_ber, 2), exact(row.exact_ber), exact(row.paper_ber))
    return [row.scheme, row.detector, measured_cell(row), *theory]


def discarded_cell(row: Row) -> str:
    if row.discarded == row.exact_discarded == 0:
        return "0%"
    return percent(row.discarded, row.discarded_low, row.discarded_high)


def rate_table(result: Result) -> str:
    """Each row's BER: as measured, as predicted, on an ideal wire, and by the paper's formula."""
    rows = [
        [row.scheme, row.detector, measured_cell(row)]
        + [exact(ber, 2) for ber in (row.predicted_ber, row.exact_ber, row.paper_ber)]
        for row in shown_rows(result)
    ]
    headings = ["scheme", "detector", "measured BER (95%)", "predicted", "ideal", "paper"]
    return table(headings, rows, 2, may_split=False)


def _legend(result: Result) -> str:
    design, rows = result.design, result.results
    measured = f"in {result.bits:,} clock periods {_SOURCES.get(result.engine['name'])}"
    cable = description.name_cable(design)
    measured += f", over {cable}"
    if result.stopped != "bits":
        measured += f", {description.describe_stop(result)}"
    if result.engine["rare"]:
        measured += ", by importance sampling"
    source = "this circuit's AC response" if result.bits else f"the AC response with {cable}"
    predicted = f"from {source}" if any(row.predicted_ber is not None for row in rows) else ""
    if result.prediction_holds is False:
        predicted = "withheld, since it does not hold"
    ideal = "exact for a perfect wire" if any(row.exact_ber is not None for row in rows) else ""
    if any(row.paper_ber is not None for row in rows):
        ideal += "; the Flip-KLJN paper approximates this"
    lines = {
        "scheme": "; ".join(_SCHEMES.get(n, f"{n} is your own") for n in counted_schemes(design)),
        "detector": "; ".join(_DETECTORS.get(name, name) for name in design.detector),
        "measured": f"{measured} (see --verbose)" if result.bits else "",
        "*": _second_measurement(result),
        "predicted": predicted,
        "ideal": ideal,
        "states": _states(rows),
    }
    return labelled(lines, width=11)


def _second_measurement(result: Result) -> str:
    if not any(map(is_best_sampled, result.results)):
        return ""
    periods = result.engine["rare_periods"]
    return f"by importance sampling, which provokes errors, in {periods:,} more periods"


def _both_measurements(result: Result) -> str:
    """A table of each row's counted and importance-sampled BER, or "" unless the run had both."""
    if not result.engine.get("rare_periods"):
        return ""
    rows = [
        [
            row.scheme,
            row.detector,
            f"{row.errors}",
            rate(row.ber, row.ber_low, row.ber_high),
            _sampled_cell(row),
        ]
        for row in result.results
    ]
    return table(
        ["scheme", "detector", "errors", "counted BER (95%)", "sampled BER (95%)"], rows, 2
    )


def _sampled_cell(row: Row) -> str:
    if row.rare_ber is None and row.rare_ber_high is not None:
        return f"< {scientific(row.rare_ber_high, 2)}"
    return rate(row.rare_ber, row.rare_ber_low, row.rare_ber_high)


def _states(rows: Sequence[Row]) -> str:
    """A legend line on how often Alice's and Bob's scheme states differ, for the worst row."""
    known = [row for row in rows if row.mismatch]
    if not known:
        return ""
    row = max(known, key=lambda row: row.mismatch or 0)
    theory = {"ideal": row.exact_mismatch, "paper": row.paper_mismatch}
    beside = ", ".join(f"{name} {scientific(v, 2)}" for name, v in theory.items() if v is not None)
    return (
        f"with the {row.detector} detector, Alice's and Bob's {row.scheme} states differ in "
        f"{_mismatch_cell(row)} of the periods" + (f"; {beside}" if beside else "")
    )


def _mismatch_cell(row: Row) -> str:
    return rate(row.mismatch, row.mismatch_low, row.mismatch_high, events="mismatch")


def _full_tables(result: Result) -> list[str]:
    """Text tables of the BER, the discards and how often the parties' flip states differ.

    Each rate is given as measured, as predicted, and on an ideal wire.
    """
    names, theory = ["scheme", "detector"], ["predicted", "ideal"]
    discards = [
        [
            *(row.scheme, row.detector, discarded_cell(row)),
            *(percent(row.predicted_discarded), percent(row.exact_discarded)),
            bit_rate(key_rate_of(result, row)),
            "-" if row.effective_samples is None else f"{int(row.effective_samples)}",
        ]
        for row in shown_rows(result)
    ]
    mismatches = [
        [row.scheme, row.detector, _mismatch_cell(row)]
        + [exact(x, 2) for x in (row.predicted_mismatch, row.exact_mismatch, row.paper_mismatch)]
        for row in shown_rows(result)
        if row.mismatch is not None or (row.predicted_mismatch is not None and not result.bits)
    ]
    tables = [
        rate_table(result),
        labelled({"*": _second_measurement(result)}, width=2),
        _both_measurements(result),
        table([*names, "discarded", *theory, "key rate", "effective samples"], discards, 2),
    ]
    if mismatches:
        tables.append(table([*names, "states unequal (95%)", *theory, "paper"], mismatches, 2))
    return list(filter(None, tables))


def _rms(level: float | None, probe: str) -> str:
    return (
        "-" if level is None else format_quantity(math.sqrt(level), _UNITS[probe.split("_")[1]], 3)
    )


def level_table(result: Result) -> str:
    """A table of the ideal, predicted and measured rms voltage and current per resistor pair.

    Where Alice's and Bob's predictions differ, the cell gives both, in that order.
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
