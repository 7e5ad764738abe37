"""A design's limits as text, and as one page for a design review."""

from importlib.resources import files
from pathlib import Path

from kljn_spice.designing.limits.specification import FOUND, FREE, NO_ROOM, UNKNOWN_BEYOND
from kljn_spice.designing.limits.trials import BER, LEAK
from kljn_spice.designing.records import Limit, Specification
from kljn_spice.designing.report.text import FIGURES, figure_cells, support_sentences
from kljn_spice.link.design.notation import setting
from kljn_spice.link.design.parameters import MODEL_VALUE, PARAMETERS
from kljn_spice.report.figures.schematic import draw_schematic
from kljn_spice.report.html import embedded, write_html
from kljn_spice.report.text.layout import (
    design_lines,
    labelled,
    paragraph,
    table,
    without_empty_columns,
)
from kljn_spice.secrecy.report.description import eve_in_words, margin_paragraphs
from kljn_spice.secrecy.report.margin_figure import draw_margin
from kljn_spice.values.formatting import exact, scientific
from kljn_spice.values.parameter import Several
from kljn_spice.version import __version__

_HEADINGS = ("part", "design", "limit alone", "set by", "together")
_TARGETS = {BER: "BER", LEAK: "leak"}


def limits_text(spec: Specification) -> str:
    rows = _rows(spec)
    return "\n\n".join(
        [
            paragraph(_answer(spec)),
            *([table(_HEADINGS, rows, may_split=False)] if rows else []),
            *map(paragraph, _legend(spec)),
            *([table(["", *FIGURES], _figures(spec))] if _is_known(spec) else []),
            *map(paragraph, margin_paragraphs(spec.margin) if spec.max_leak else []),
            labelled(_design(spec)),
        ]
    )


def write_specification(spec: Specification, folder: Path) -> Path:
    """Writes `specification.html`, with its figures beside it."""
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
        legend=_legend(spec),
        figures=without_empty_columns(["", *FIGURES], _figures(spec)),
        margin=margin,
        caveats=margin_paragraphs(spec.margin)[bool(margin) :],
        version=__version__,
    )


def _is_known(spec: Specification) -> bool:
    """Whether the design's own BER is known, on which every limit rests."""
    return bool(spec.prediction_holds or spec.baseline.measured)


def _answer(spec: Specification) -> str:
    targets = f"a BER under {scientific(spec.target_ber, 2)}"
    if spec.max_leak:
        targets += f" with Eve under {100 * spec.max_leak:g}%"
    if not _is_known(spec):
        state = "does not hold" if spec.prediction_holds is False else "could not be tested"
        return f"No limits are given, because this design's prediction {state}. `run` shows why."
    if not spec.missed:
        together = f"The values in the last column hold together. {support_sentences(spec)}"
        if not spec.confirmed:
            together = "No set of values is shown to hold together; try `budget`."
        return f"These are the worst parts that are predicted to give {targets}. {together}"
    found = {
        BER: f"its BER is {exact(spec.baseline.ber, 2)}",
        LEAK: f"Eve gets {spec.baseline.success:.1%}",
    }
    remedy = "No single better part would mend that."
    if _rows(spec):
        remedy = "Each part below would mend that by itself, if it were within its limit."
    return (
        f"The design has no room: it should give {targets}, but "
        f"{' and '.join(found[name] for name in spec.missed)}. {remedy} `optimise --room 50%` "
        "finds a design that has room."
    )


def _rows(spec: Specification) -> list[list[str]]:
    return [
        [
            row.name.replace("_", "-") if row.name in dict(PARAMETERS) else row.name,
            _shown(row, row.value),
            _limit(row),
            _TARGETS.get(row.set_by or "", "") + (", measured" if row.measured else ""),
            _together(row) if spec.confirmed else "",
        ]
        for row in spec.limits
        if row.state != NO_ROOM and _is_known(spec)
    ]


def _shown(row: Limit, value: float | None) -> str:
    if value is None:
        return "none"
    if isinstance(PARAMETERS[row.name].kind, Several):
        return f"{100 * value:.3g}%"
    return setting(row.name, value)


def _either_way(row: Limit, value: float | None) -> str:
    # A model's parameter errs round its own value, and any other round 0.
    is_symmetric = row.opposite is not None and not (row.name.startswith(MODEL_VALUE) and row.value)
    return f"±{_shown(row, abs(value))}" if is_symmetric and value else _shown(row, value)


def _limit(row: Limit) -> str:
    if row.state == FREE:
        return "does not matter"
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
    return "as it is" if row.together is None else _either_way(row, row.together)


def _legend(spec: Specification) -> list[str]:
    notes = []
    if _rows(spec):
        notes.append(
            "A limit alone is predicted with all else as the design has it. An error alone is that "
            "of a party's whole bank; together, each resistor may err its own way."
        )
    if _rows(spec) and any(row.state == UNKNOWN_BEYOND for row in spec.limits):
        notes.append("* The targets are met this far. Beyond it, the tool cannot tell.")
    if leaders := [row.follows for row in spec.limits if row.follows and spec.confirmed]:
        names = ", ".join(dict.fromkeys(name.replace("_", "-") for name in leaders))
        notes.append(f"A part that follows is set by another in the table: {names}.")
    if spec.confirmed and spec.max_leak and spec.design.eve_floor is not None:
        notes.append(
            "The Eve of --eve-floor can only be predicted. ngspice runs the sampling Eve, and the "
            "better of the two is shown."
        )
    return notes


def _figures(spec: Specification) -> list[list[str]]:
    cases = {
        "as designed": spec.baseline,
        "together": spec.predicted,
        "on ngspice (95%)": spec.confirmed,
    }
    rows = [
        [name, *figure_cells(figures, spec.prediction_holds)]
        for name, figures in cases.items()
        if figures
    ]
    return rows if spec.max_leak else [[*row[:2], "", ""] for row in rows]


def _design(spec: Specification) -> dict[str, str]:
    lines = design_lines(spec.design) | {"reading": f"{spec.scheme}/{spec.detector}"}
    return lines | ({"Eve": eve_in_words(spec.eve)} if spec.max_leak else {})
