"""Ranks a design's parasitics by taking each away in turn, and finds its yield."""

import math
import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from kljn_spice.analytic.predictions import theory
from kljn_spice.api.designing.candidates import are_alike
from kljn_spice.api.designing.confirmation import confirm
from kljn_spice.api.requests import Progress, showing_steps
from kljn_spice.design.design import (
    Design,
    simulated_circuit,
    without_any_parasitic,
    without_each_parasitic,
)
from kljn_spice.design.design_file import DesignOrPath, as_design
from kljn_spice.design.parameters import PARTIES
from kljn_spice.design.settings import BUDGET_BITS, Settings, Targets
from kljn_spice.engines.ac_analysis import measure_response
from kljn_spice.engines.models.datasheet import stand_in
from kljn_spice.errors import InputError
from kljn_spice.findings.advice import ADD_RAMP
from kljn_spice.findings.circuit_checks import checks_of
from kljn_spice.findings.design_warnings import design_warnings
from kljn_spice.findings.secrecy import find_margin
from kljn_spice.results.designing import Budget, Effect, Performance
from kljn_spice.results.result import leading_row
from kljn_spice.scheduling.assessor import Assessor, open_assessor, required
from kljn_spice.scheduling.options import RunOptions
from kljn_spice.scoring.counting import CountedRate, EventCounts, with_interval
from kljn_spice.signals.instrument import describe_eve_model
from kljn_spice.signals.random_streams import Purpose, stream
from kljn_spice.simulation.assessment import Assessment, check_assessable

_EDGE_PARASITICS = {"charge_injection", "break_time", "switch_model"}
# Shares are taken of at least this much, or they would be large where nearly nothing is left.
_LEAST_EXPONENT, _LEAST_WRONG, _LEAST_SECRET_BITS = 0.5, 0.05, 0.05
_ERRORS = [f"{party}_{part}_error" for party in PARTIES for part in ("resistor", "temperature")]
_BATCH = 50


def budget(
    design: DesignOrPath,
    *,
    tolerance: float | str | None = None,
    boards: int = Targets.boards,
    target_ber: float | str = Targets.target_ber,
    max_leak: float | str = Targets.max_leak,
    bits: int = BUDGET_BITS,
    seed: int = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress = None,
) -> Budget:
    """Rank the design's parasitics by what they cost in BER, leak and secret rate.

    The figures are predicted from the AC response, and checked by `bits` periods on ngspice. Where
    the transient differs, ngspice's own figures are given. With a `tolerance` such as "1%", the
    result also holds the share of `boards` that meet `target_ber` and `max_leak`.
    """
    design = as_design(design)
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak, "tolerance": tolerance}
    settings = Settings(bits=bits, seed=seed, jobs=jobs)
    options = showing_steps(RunOptions(settings.jobs, executor, store), progress)
    return make_budget(design, Targets(**given, boards=boards), settings, options)


def make_budget(
    design: Design, targets: Targets, settings: Settings, options: RunOptions
) -> Budget:
    check_assessable(design)
    row = leading_row(theory(design))
    single = design.replace(scheme=row.scheme, detector=row.detector)
    variants = without_each_parasitic(single)
    warnings = design_warnings(design)
    if not design.ramp:
        warnings.append("The leak and the costs are those of the settled circuit, without edges.")

    options.on_step("Checking the design's prediction on ngspice")
    # A fault of the design itself is bad input, where a variant's is only a warning.
    measure_response(simulated_circuit(single))
    with open_assessor(options) as assessor:
        real = required(assessor.assess([(single, None)])[0])
        quicker = stand_in if _has_good_stand_in(single, real, assessor) else lambda same: same
        designs = [single, without_any_parasitic(single), *variants.values()]
        own, ideal, *others = assessor.assess([(quicker(each), None) for each in designs])
        baseline, notes = _checked(single, real, settings, options)
        assessed = {}
        for name, outcome in zip(variants, others, strict=True):
            if isinstance(outcome, str):
                warnings.append(f"Without its {name}, the design cannot be simulated: {outcome}")
            else:
                assessed[name] = outcome
        figures = {name: _only_row(assessment) for name, assessment in assessed.items()}
        for name in assessed if baseline.measured else ():
            options.on_step(f"Simulating the design without its {name}")
            figures[name] = _checked(variants[name], assessed[name], settings, options)[0]
        checks, boards = checks_of(single), {}
        if not checks.misfit:
            boards = board_yield(quicker(single), targets, settings.seed, assessor, options)
        elif targets.tolerance is not None:
            warnings.append(
                "No yield is given, because a prediction does not hold for this circuit."
            )

    # A transient that the switches cause is charged to them, not to the capacitance that holds it.
    by_switches = any(not figures[name].measured for name in figures.keys() & _EDGE_PARASITICS)
    effects = []
    for name, without in figures.items():
        compared = (baseline, without)
        if not baseline.measured or (by_switches and name not in _EDGE_PARASITICS):
            compared = (_only_row(required(own)), _only_row(assessed[name]))
        effects.append(
            Effect(**vars(_as_shown(design, without)), name=name, **_costs(single, *compared))
        )
    if checks.misfit and not design.ramp:
        # Otherwise the margin gives this advice.
        warnings.append(ADD_RAMP)
    if boards and baseline.measured:
        warnings.append("The yield is predicted, and leaves out what the transient adds here.")
    return Budget(
        design=design,
        scheme=row.scheme,
        detector=row.detector,
        eve=describe_eve_model(design, sees_edges=design.ramp > 0),
        baseline=_as_shown(design, baseline),
        ideal=_as_shown(design, _only_row(required(ideal))),
        margin=None if checks.misfit else find_margin(single, checks.response, targets.max_leak),
        effects=tuple(sorted(effects, key=lambda effect: -effect.cost)),
        target_ber=targets.target_ber,
        max_leak=targets.max_leak,
        warnings=tuple(dict.fromkeys([*warnings, *notes])),
        **boards,
    )


def _has_good_stand_in(design: Design, real: Assessment, assessor: Assessor) -> bool:
    try:
        (twin,) = assessor.assess([(stand_in(design), None)])
    except InputError:
        return False
    return isinstance(twin, Assessment) and are_alike(_only_row(twin), _only_row(real))


def _as_shown(design: Design, figures: Performance) -> Performance:
    """An abrupt link's secret rate serves to rank its parts, but it has none."""
    if design.ramp:
        return figures
    return replace(figures, secret_rate=0.0, secret_rate_low=None, secret_rate_high=None)


def _only_row(assessment: Assessment) -> Performance:
    (performance,) = assessment.rows.values()
    return performance


def _checked(
    design: Design, assessment: Assessment, settings: Settings, options: RunOptions
) -> tuple[Performance, list[str]]:
    """The prediction, unless ngspice contradicts it. Also gives ngspice's warnings."""
    found = confirm(design, settings, options, settled=None if design.ramp else assessment)
    return found.best_figures(_only_row(assessment)), found.warnings


def _costs(design: Design, now: Performance, without: Performance) -> dict[str, Any]:
    def lost(merit: Callable[[Performance], float], least: float) -> float:
        return (merit(without) - merit(now)) / max(merit(now), merit(without), least)

    def exponent(figures: Performance) -> float:
        """With no errors, the BER is taken to be the other one, as far as its bound allows."""
        ber = figures.ber or min(figures.ber_high or 0, max(now.ber, without.ber))
        return -math.log(2 * max(ber, 1e-300))

    costs = {
        "ber_cost": lost(exponent, _LEAST_EXPONENT),
        "leak_cost": lost(lambda p: 1 - p.success, _LEAST_WRONG),
        "secret_rate_cost": lost(lambda p: p.secret_rate * design.clock_period, _LEAST_SECRET_BITS),
    }
    return {"cost": max(costs.values()), **costs}


def board_yield(
    design: Design, targets: Targets, seed: int, assessor: Assessor, options: RunOptions
) -> dict[str, Any]:
    """The fields of a `Budget` that describe it, or none without a tolerance."""
    if targets.tolerance is None:
        return {}
    rng = stream(seed, 0, Purpose.BOARDS)
    misses = []
    for start in range(0, targets.boards, _BATCH):
        options.on_step(f"Assessing boards: {start:,} of {targets.boards:,} done")
        count = min(_BATCH, targets.boards - start)
        boards = [(_draw_board(design, targets.tolerance, rng), None) for _ in range(count)]
        for outcome in assessor.assess(boards):
            (row,) = required(outcome).rows.values()
            misses.append((row.ber > targets.target_ber, row.success > targets.max_leak))
    over_ber, over_leak = np.sum(misses, axis=0).tolist()
    share = CountedRate(EventCounts(int((~np.any(misses, axis=1)).sum()), len(misses)))
    return {
        "tolerance": targets.tolerance,
        "boards": len(misses),
        **with_interval("board_yield", share),
        "boards_over_ber": over_ber,
        "boards_over_leak": over_leak,
    }


def _draw_board(design: Design, tolerance: float, rng: np.random.Generator) -> Design:
    """Each error is uniform within the tolerance, on top of any that the design already has."""
    drawn = rng.uniform(-tolerance, tolerance, (len(_ERRORS), len(design.bank)))
    own = (np.array(getattr(design, name) or 0.0) for name in _ERRORS)
    errors = (
        np.clip((1 + old) * (1 + new) - 1, -0.9, 0.9) for old, new in zip(own, drawn, strict=True)
    )
    return design.replace(**{name: e.tolist() for name, e in zip(_ERRORS, errors, strict=True)})
