"""Writes the HTML page that reproduces the Flip-KLJN paper, with its plot and CSV files."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from kljn_spice.link.results.result import Result
from kljn_spice.paper.claims import Claim
from kljn_spice.paper.experiments import EXPERIMENTS, draw_experiment
from kljn_spice.paper.reproduction import Reproduction
from kljn_spice.paper.state_machine import FLIP, Pair, Parting, Step, faultless_steps
from kljn_spice.report.csv_files import write_csv
from kljn_spice.report.html import embedded, write_html
from kljn_spice.report.supplement import Supplement
from kljn_spice.values.formatting import exact, rate

_SUBSCRIPTS = "₁₂₃₄₅₆₇₈"


def write_paper_page(done: Reproduction, folder: Path) -> Path:
    write_csv([*done.sweeps, done.mismatches], folder / "results.csv", Supplement())
    figures = [
        (e, embedded(draw_experiment(e, sweep), folder, f"paper-{e.name}"))
        for e, sweep in zip(EXPERIMENTS, done.sweeps, strict=True)
    ]
    steps = faultless_steps()
    return write_html(
        files(__package__) / "page.html",
        folder / "paper.html",
        done=done,
        engine=done.mismatches.completed[0].engine,
        seed=done.mismatches.settings["seed"],
        figures=figures,
        claims=[(claim.says, claim.found, verdict_of(claim)) for claim in done.claims],
        equal=[_step_cells(step) for step in steps if len(set(step.states)) == 1],
        unequal=[_step_cells(step) for step in steps if len(set(step.states)) > 1],
        partings=list(map(_parting_cells, _SUBSCRIPTS, done.machine.partings)),
        mismatches=list(map(_mismatch_cells, done.mismatches.completed)),
    )


def verdict_of(claim: Claim) -> str:
    return "Yes" if all(claim.parts) else "In part" if any(claim.parts) else "No"


def _pair(values: Pair, names: Sequence[str] = "01") -> str:
    return "/".join(names[value] for value in values)


def _step_cells(step: Step) -> list[str]:
    return [
        *(_pair(step.states, FLIP.states), _pair(step.bits), _pair(step.resistors, "LH")),
        ("low", "middle", "high")[sum(step.resistors)],
        _pair(step.readings[::-1]),
        _pair(step.following, FLIP.states),
    ]


def _parting_cells(subscript: str, parting: Parting) -> list[str]:
    states = (_pair(pair, FLIP.states) for pair in (parting.states, parting.following))
    return [
        *(f"p{subscript}", " → ".join(states), _pair(parting.bits), _pair(parting.resistors, "LH")),
        f"{'above' if parting.is_above else 'below'} {parting.threshold}",
        rate(parting.measured, parting.measured_low, parting.measured_high, events="case"),
        *(exact(parting.exact), exact(parting.paper)),
    ]


def _mismatch_cells(result: Result) -> list[str]:
    (row,) = result.results
    measured = rate(row.mismatch, row.mismatch_low, row.mismatch_high, events="mismatch")
    return [
        str(result.design.samples),
        measured,
        exact(row.exact_mismatch),
        exact(row.paper_mismatch),
    ]
