"""Builds a finished `Sweep` from point results, either just computed or loaded from a store."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.protocol.detectors import BOTH
from kljn_spice.link.results.result import Failure, Result, Row
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.statistics.comparison import unmeasured_rows
from kljn_spice.link.theory.ac_prediction import rates_if_linear
from kljn_spice.link.theory.ideal_wire import theory
from kljn_spice.link.theory.markov_chain import Rates
from kljn_spice.sweeps.grid import parse_axes
from kljn_spice.sweeps.store import Store
from kljn_spice.sweeps.sweep import Sweep, crossings_of, design_at
from kljn_spice.values.errors import InputError, SimulationError


def with_points(
    plan: Sweep, points: Sequence[Result | Failure], solved: Mapping[str, float] | None = None
) -> Sweep:
    """A copy of the sweep `plan`, with `points` as its results and its BER crossings found.

    `solved` holds parameter values at the target BER that were found earlier, to be reused.
    """
    is_gaussian = all(role != "generator" for role, *_ in plan.settings.get("functions", ()))
    sweep = replace(plan, points=tuple(points), _theory=theory_at if is_gaussian else None)
    known = dict(solved or {})
    crossings_of(sweep, sweep.target_ber, known, sweep._theory)
    return replace(sweep, _solved=known)


def theory_at(design: Design, predict: bool) -> tuple[Row, ...]:
    """A design's theoretical error rates, one row per scheme and detector, with no transient run.

    The rows hold ideal theory, and the AC prediction if `predict` is set and ngspice is available.
    """
    predicted = {}
    if predict:
        with suppress(InputError, SimulationError):
            predicted = _prediction(design)
    return unmeasured_rows(design, theory(design), predicted)


@lru_cache(maxsize=1024)
def _prediction(design: Design) -> dict[tuple[str, str], Rates]:
    return rates_if_linear(design, measure_response(simulated_circuit(design)), BOTH)


def load_sweeps(store: str | os.PathLike[str]) -> list[Sweep]:
    """Read every sweep and run in a store.

    Parameters
    ----------
    store : path
        The SQLite file that was given as `store`.

    Returns
    -------
    list of Sweep
        The oldest comes first. A run is a sweep of one point, and an unfinished point is a
        `Failure`.

    Raises
    ------
    InputError
        If the file is missing, or is no store that this version reads.
    SimulationError
        If the store is damaged.

    Examples
    --------
    >>> _ = run(Design(cable="ideal"), bits=20, store="results.sqlite")
    >>> load_sweeps("results.sqlite")[0].points[0].bits
    20
    """
    with Store(store, create=False) as opened:
        stored = opened.sweeps()
    sweeps = []
    for saved, outcomes in stored:
        design = Design(**saved["design"])
        vary = parse_axes(saved["vary"])
        plan = Sweep(
            design,
            vary,
            saved["settings"],
            saved["target_ber"],
            min_key_rate=saved.get("min_key_rate"),
        )
        count = math.prod(map(len, vary.values()))
        points = [_point(plan, position, outcomes.get(position, {})) for position in range(count)]
        sweeps.append(with_points(plan, points, saved.get("solved", {})))
    return sweeps


def _point(plan: Sweep, position: int, outcome: dict[str, Any]) -> Result | Failure:
    if "results" in outcome:
        return Result.from_dict(outcome)
    design = Design(**outcome["design"]) if "design" in outcome else design_at(plan, position)
    return Failure(design, outcome.get("error", "Not finished. Repeat the command to resume."))
