"""The verdict: what the parasitics cost, and whether the simulation bears the prediction out."""

from collections.abc import Sequence

from kljn_spice.report.numbers import exact
from kljn_spice.results.prediction import leading_row
from kljn_spice.results.result import Row
from kljn_spice.scoring.agreement import FEWEST_PERIODS
from kljn_spice.scoring.tally import row_name

_NOTABLE_FACTOR, _NOTABLE_DISCARDS = 1.1, 0.005
# For each row, what missed. None where it could not be compared.
Missed = Sequence[list[str] | None]


def against_ideal(rows: Sequence[Row], missed: Missed, periods: int) -> tuple[bool | None, str]:
    if found := _listed(rows, missed):
        return False, f"The circuit does not agree with ideal theory: {', '.join(found)}."
    if periods < FEWEST_PERIODS:
        return None, f"A comparison with ideal theory needs at least {FEWEST_PERIODS} periods."
    if unknown := [_name(row) for row, what in zip(rows, missed, strict=True) if what is None]:
        return None, f"The circuit could not be compared with ideal theory: {', '.join(unknown)}."
    agrees = "The circuit agrees with ideal theory within sampling error, in its BER and discards"
    bounded = ", though a row with no errors only bounds its BER" * any(r.errors == 0 for r in rows)
    return True, f"{agrees}{bounded}."


def against_circuit(
    rows: Sequence[Row], missed: Missed, engine: str, *, levels_differ: bool
) -> tuple[bool | None, str]:
    subject = {"ngspice": "The transient", "capture": "The capture"}.get(engine, "The simulation")
    if found := ["the levels"] * levels_differ + _listed(rows, missed):
        return False, f"{subject} differs from the settled prediction: {', '.join(found)}."
    if all(row.predicted_discarded is None for row in rows):
        return None, "There is no settled prediction, because the ADCs clip or are too coarse."
    if None in missed:
        return None, ""
    return True, f"{subject} matches the settled prediction."


def cost_of_parasitics(rows: Sequence[Row]) -> str:
    """Empty where there is no theory to compare, or no cost worth a word."""
    row = leading_row(rows)
    changes = []
    if (ideal := row.exact_ber) and (real := row.predicted_ber):
        is_notable = not 1 / _NOTABLE_FACTOR < real / ideal < _NOTABLE_FACTOR
        changes += [f"BER from {exact(ideal, 2)} to {exact(real, 2)}"] * is_notable
    if (ideal := row.exact_discarded) is not None and (real := row.predicted_discarded) is not None:
        is_notable = abs(real - ideal) > _NOTABLE_DISCARDS
        changes += [f"discards from {ideal:.1%} to {real:.1%}"] * is_notable
    return f"The parasitics take {_name(row)}'s {' and its '.join(changes)}." if changes else ""


def _listed(rows: Sequence[Row], missed: Missed) -> list[str]:
    pairs = zip(rows, missed, strict=True)
    return [f"{_name(row)} ({' and '.join(what)})" for row, what in pairs if what]


def _name(row: Row) -> str:
    return row_name(row.scheme, row.detector)
