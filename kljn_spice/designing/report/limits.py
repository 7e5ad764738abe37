"""Formats the result of `limits`, each parasitic's worst acceptable value, as text and HTML."""

from importlib.resources import files
from pathlib import Path

from kljn_spice.designing.limits.specification import FOUND, FREE, NO_ROOM, UNKNOWN_BEYOND
from kljn_spice.designing.records import Limit, Specification
from kljn_spice.designing.report.text import figure_cells, figure_headings, support_sentences
from kljn_spice.link.design.notation import setting
from kljn_spice.link.design.parameters import MODEL_VALUE, PARAMETERS
from kljn_spice.link.design.settings import AC
from kljn_spice.link.results.evidence import BER, KEY_RATE, LEAK
from kljn_spice.report.text.layout import (
    design_lines,
    labelled,
    paragraph,
    table,
    without_empty_columns,
)
from kljn_spice.secrecy.report.description import eve_in_words, margin_paragraphs
from kljn_spice.values.formatting import bit_rate, exact, percent, scientific
from kljn_spice.values.parameter import Several
from kljn_spice.version import __version__

_HEADINGS = ("part", "design", "limit alone", "set by", "together")
_TARGETS = {BER: "BER", LEAK: "leak", KEY_RATE: "key rate"}


def limits_text(spec: Specification) -> str:
    rows = _rows(spec)
    return "\n\n".join(
        [
            paragraph(_answer(spec)),
            *([table(_HEADINGS, rows, may_split=False)] if rows else []),
            *map(paragraph, _legend(spec)),
            *([table(*_figures(spec))] if _is_known(spec) else []),
            *map(paragraph, margin_paragraphs(spec.margin) if spec.max_leak else []),
            labelled(_design(spec)),
        ]
    )


def limit_line(row: Limit, done: int, total: int) -> str:
    """The progress line that `limits` prints for one parameter's worst acceptable value."""
    found = "not known" if row.state == UNKNOWN_BEYOND and row.holds_to is None else _limit(row)
    cause = f", set by the {_TARGETS[row.set_by]}" if row.set_by else ""
    return f"Limit {done} of {total}: {_name(row)} {found}{cause}"


def write_specification(spec: Specification, folder: Path) -> Path:
    """Writes `specification.html`, with its figures beside it."""
    # Plotting is slow to import.
    from kljn_spice.designing.report.limits_figure import draw_limits, drawn_limits
    from kljn_spice.report.figures.schematic import draw_schematic
    from kljn_spice.report.html import embedded, write_html
    from kljn_spice.secrecy.report.margin_figure import draw_margin

    margin = None
    if spec.margin and spec.max_leak:
        margin = embedded(draw_margin(spec.design, spec.margin), folder, "margin")
    return write_html(
        files(__package__) / "specification.html",
        folder / "specification.html",
        label=spec.design.label or "a KLJN link",
        answer=_answer(spec),
        warnings=spec.warnings,
        design=_design(spec),
        schematic=embedded(draw_schematic(spec.design), folder, "schematic"),
        limits=(_HEADINGS, _rows(spec)),
        curves=embedded(draw_limits(spec), folder, "limits") if drawn_limits(spec) else None,
        legend=_legend(spec),
        figures=without_empty_columns(*_figures(spec)),
        margin=margin,
        caveats=margin_paragraphs(spec.margin)[bool(margin) :],
        has_secrecy=spec.design.asks_about_eve,
        version=__version__,
    )


def _is_known(spec: Specification) -> bool:
    """Whether the unmodified design has a usable BER, from which its limits can be judged.

    It has if the BER was measured, the prediction holds, or only a prediction was asked for.
    """
    return bool(spec.prediction_holds or spec.baseline.measured or spec.engine == AC)


def _answer(spec: Specification) -> str:
    targets = f"a BER under {scientific(spec.target_ber, 2)}"
    if spec.min_key_rate:
        targets += f" and at least {bit_rate(spec.min_key_rate)} of key"
    if spec.max_leak:
        targets += f" with Eve under {100 * spec.max_leak:g}%"
    else:
        targets += " (secrecy not assessed)"
    if not _is_known(spec):
        state = "does not hold" if spec.prediction_holds is False else "could not be tested"
        return f"No limits are given, because this design's prediction {state}. `run` shows why."
    if not spec.missed:
        together = f"The values in the last column hold together. {support_sentences(spec)}"
        if not spec.worst_case:
            together = "No set of values is shown to hold together; try `budget`."
        return f"These are the worst parts that are predicted to give {targets}. {together}"
    found = {
        BER: f"its BER is {exact(spec.baseline.ber, 2)}",
        LEAK: f"Eve gets {percent(spec.baseline.success)}",
        KEY_RATE: f"its key rate is {bit_rate(spec.baseline.key_rate)}",
    }
    remedy = "No single better part would mend that."
    if _rows(spec):
        remedy = "Each part below would mend that by itself, if it were within its limit."
    return (
        f"The design misses its targets: it should give {targets}, but "
        f"{' and '.join(found[name] for name in spec.missed)}. {remedy} `optimise --room 50%` "
        "finds a design that has a margin."
    )


def _rows(spec: Specification) -> list[list[str]]:
    return [
        [
            _name(row),
            _shown(row, row.value),
            _limit(row),
            _TARGETS.get(row.set_by or "", "") + (", measured" if row.measured else ""),
            _together(row) if spec.worst_case else "",
        ]
        for row in spec.limits
        if row.state not in (NO_ROOM, FREE) and _is_known(spec)
    ]


def _name(row: Limit) -> str:
    return row.name if row.name.startswith(MODEL_VALUE) else row.name.replace("_", "-")


def _shown(row: Limit, value: float | None) -> str:
    if value is None:
        return "none"
    if isinstance(PARAMETERS[row.name].kind, Several):
        return f"{100 * value:.3g}%"
    return setting(row.name, value)


def _is_symmetric(row: Limit) -> bool:
    # A model's parameter errs round its own value, and any other round 0.
    return row.opposite is not None and not (row.name.startswith(MODEL_VALUE) and row.value)


def _either_way(row: Limit, value: float | None) -> str:
    return f"±{_shown(row, abs(value))}" if _is_symmetric(row) and value else _shown(row, value)


def _limit(row: Limit) -> str:
    if row.state == FREE:
        return "does not matter"
    if row.state == NO_ROOM:
        return "would not mend the design"
    value = row.limit if row.state == FOUND else row.holds_to
    text = _either_way(row, value)
    if value is not None and row.opposite is not None and row.name.startswith(MODEL_VALUE):
        text = " to ".join(_shown(row, end) for end in sorted([value, row.opposite]))
    elif value is not None and row.name.startswith(MODEL_VALUE):
        text = f"{'up' if value > (row.value or 0) else 'down'} to {text}"
    return text if row.state == FOUND else f"{text} *"


def _together(row: Limit) -> str:
    if row.follows:
        return "(follows)"
    if row.together is None:
        return "as it is"
    if row.together_opposite is not None and row.opposite is not None and not _is_symmetric(row):
        return " to ".join(
            _shown(row, end) for end in sorted([row.together, row.together_opposite])
        )
    return _either_way(row, row.together)


def _legend(spec: Specification) -> list[str]:
    notes = []
    if _rows(spec):
        notes.append(
            "A limit alone is predicted with all else as the design has it. The values together "
            "also keep some margin, for the combinations that were not tried."
        )
    if any(row.name.endswith("_error") and row.state != FREE for row in spec.limits):
        notes.append(
            "Alone, an error applies equally to all of a party's resistors or readings. Together, "
            "each of them may err in its own direction."
        )
    if free := [_name(row) for row in spec.limits if row.state == FREE]:
        notes.append(
            "By itself, each of these does not matter at any value that a real part has: "
            f"{', '.join(free)}. The set leaves them as they are."
        )
    if _rows(spec) and any(row.state == UNKNOWN_BEYOND for row in spec.limits):
        notes.append("* The targets are met this far. Beyond it, the tool cannot tell.")
    if leaders := [row.follows for row in spec.limits if row.follows and spec.worst_case]:
        names = ", ".join(dict.fromkeys(name.replace("_", "-") for name in leaders))
        notes.append(f"A part that follows is set by another in the table: {names}.")
    if spec.confirmed and spec.max_leak and spec.design.eve_floor is not None:
        notes.append(
            "The Eve of --eve-floor can only be predicted. ngspice runs the sampling Eve, and the "
            "better of the two is shown."
        )
    return notes


def _figures(spec: Specification) -> tuple[list[str], list[list[str]]]:
    with_eve = spec.max_leak is not None
    cases = {
        "as designed": spec.baseline,
        "together": spec.predicted,
        "on ngspice (95%)": spec.confirmed,
    }
    rows = [
        [name, *figure_cells(figures, spec.prediction_holds, with_eve=with_eve)]
        for name, figures in cases.items()
        if figures
    ]
    return ["", *figure_headings(with_eve=with_eve)], rows


def _design(spec: Specification) -> dict[str, str]:
    lines = design_lines(spec.design) | {"reading": f"{spec.scheme}/{spec.detector}"}
    return lines | ({"Eve": eve_in_words(spec.eve)} if spec.max_leak else {})
