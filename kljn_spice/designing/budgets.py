"""Ranks a design's parasitics by taking each away in turn."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from kljn_spice.designing.assessment import (
    Assessment,
    Metrics,
    check_assessable,
    judge_prediction,
    unchecked_warnings,
    with_leading_row,
)
from kljn_spice.designing.assessor import Assessor, Refusal, open_assessor, required
from kljn_spice.designing.board_yield import board_yield
from kljn_spice.designing.candidates import are_alike
from kljn_spice.designing.confirmation import confirm, confirm_ber
from kljn_spice.designing.parasitics import without_any_parasitic, without_each_parasitic
from kljn_spice.designing.party_parts import party_parts, with_errors
from kljn_spice.designing.records import Budget, Effect, Performance
from kljn_spice.designing.targets import Targets
from kljn_spice.diagnostics.advice import ADD_RAMP
from kljn_spice.diagnostics.board_faults import distinct_parties
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import Finding, drop_none, in_words, remark
from kljn_spice.link.design.combinations import check_timing
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.results.leaks import Margin
from kljn_spice.link.simulate.checks import checks_of
from kljn_spice.link.simulate.equivalents import equivalent_design
from kljn_spice.secrecy.eve.instruments import describe_eve_model
from kljn_spice.secrecy.judgement import Judgement, judge
from kljn_spice.secrecy.leakage import against_floor
from kljn_spice.secrecy.margin import judged_margin
from kljn_spice.sweeps.options import RunOptions
from kljn_spice.values.errors import InputError

_EDGE_PARASITICS = {"charge_injection", "break_time", "switch_model", "party_model"}
# The least denominators of the costs, which would otherwise be large where nearly nothing is left.
_LEAST_EXPONENT, _LEAST_WRONG, _LEAST_SECRET_BITS = 0.5, 0.05, 0.05
_LEAST_MARGIN = 20.0
# The default tolerance for ranking a party model's parts, if the model is the costliest parasitic.
_USUAL_TOLERANCE = 0.01


@dataclass(frozen=True)
class _Figures:
    """One design's BER, leak and rates, in two forms.

    `shown` is for the report, and has any invalid secret rate zeroed or withheld. `metrics` keeps
    the raw values, for ranking the parasitics.
    """

    shown: Performance
    metrics: Metrics
    prediction_holds: bool | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Checker:
    """Gives the BER, leak and rates of a design's variants: predicted, or checked on ngspice.

    `judgement` says whether the unchanged design's secret rate is valid.
    """

    judgement: Judgement
    assesses_secrecy: bool
    settings: Settings
    options: RunOptions

    def predicted(self, design: Design, metrics: Metrics) -> _Figures:
        # Taking a part away may have driven the ADCs to clip.
        judgement = judge_prediction(design) if design.adc_bits else self.judgement
        return _Figures(metrics.judged(judgement), metrics)

    def checked(self, design: Design, assessment: Assessment) -> _Figures:
        """A design's predicted figures, or ngspice's measured ones if they contradict them."""
        metrics, run = assessment.only_row, (self.settings, self.options)
        figures = self.predicted(design, metrics)
        if self.settings.is_prediction:
            return replace(figures, warnings=in_words(unchecked_warnings(design)))
        if self.assesses_secrecy:
            measured = confirm(design, *run, steady_state=None if design.ramp else assessment)
            figures = _Figures(metrics.judged(measured.judgement), metrics)
        else:
            measured = confirm_ber(design, metrics, figures.shown, *run)
        if measured.contradicts(metrics):
            figures = _Figures(measured.performance, measured.metrics)
        holds, warnings = measured.prediction_holds, tuple(measured.warnings)
        return replace(figures, prediction_holds=holds, warnings=warnings)


def make_budget(
    design: Design, targets: Targets, settings: Settings, options: RunOptions
) -> Budget:
    """Rank a design's parasitics by how much the design improves when each alone is removed.

    Only its first scheme is used, with the detector that has the lowest ideal BER.
    """
    check_timing(design)
    check_assessable(design)
    single, secrecy = with_leading_row(design), design.asks_about_eve or targets.names_leak
    variants = without_each_parasitic(single)
    warnings = list(design_warnings(design))
    options.on_step("Checking the design")
    # A fault of the design itself is bad input, where a variant's is only a warning.
    checks = checks_of(single)
    judgement = judge(single, checks)
    checker = _Checker(judgement, secrecy, settings, options)
    margin = judged_margin(single, checks.response, targets.max_leak, judgement)
    with open_assessor(options) as assessor:
        perfect = without_any_parasitic(single)
        designs = [single, perfect, *variants.values()]
        own, ideal, *others = assessor.assess([(each, None) for each in designs])
        real = required(own)
        baseline = checker.checked(single, real)
        assessed, figures = {}, {}
        for name, outcome in zip(variants, others, strict=True):
            if isinstance(outcome, Refusal):
                message = f"Without its {name}, the design cannot be simulated: {outcome.reason}"
                warnings.append(Finding("no_variant", message))
                continue
            assessed[name] = outcome.only_row
            if baseline.shown.measured:
                options.on_step(f"Simulating the design without its {name}")
                figures[name] = checker.checked(variants[name], outcome)
            else:
                figures[name] = checker.predicted(variants[name], outcome.only_row)
        margins = {}
        if margin and design.ramp:
            options.on_step("Finding the margin without each part")
            margins = _margins(variants, margin, judgement, assessor)
        boards: dict[str, Any] = {}
        parts: tuple[Effect, ...] = ()
        if baseline.prediction_holds is not False and not (secrecy and judgement.obstacle):
            drawn = _quickest_to_draw(single, real, assessor) if targets.tolerance else single
            boards = board_yield(
                drawn, targets, settings.seed, assessor, options, counts_leak=secrecy
            )
            costs = {
                name: _costs(single, real.only_row, metrics, with_secrecy=secrecy)["cost"]
                for name, metrics in assessed.items()
            }
            is_costliest = max(costs, key=costs.__getitem__, default="") == "party_model"
            if targets.tolerance or is_costliest:
                parts = _ranked_parts(
                    single, targets.tolerance or _USUAL_TOLERANCE, checker, assessor
                )
        elif targets.tolerance is not None:
            message = "No yield is given, because a prediction does not hold for this circuit."
            warnings.append(Finding("no_yield", message))
    # A transient that the switches cause is charged to them, not to the capacitance that holds it.
    by_switches = any(
        not figures[name].shown.measured for name in figures.keys() & _EDGE_PARASITICS
    )
    effects = []
    for name, without in figures.items():
        compared = (baseline.metrics, without.metrics)
        if not baseline.shown.measured or (by_switches and name not in _EDGE_PARASITICS):
            compared = (real.only_row, assessed[name])
        costs = _costs(single, *compared, with_secrecy=secrecy)
        if baseline.shown.measured:
            costs["ber_factor"] = _ber_factor(baseline.metrics, without.metrics)
        if None in (baseline.shown.secret_rate, without.shown.secret_rate):
            costs["secret_rate_cost"] = None
        if margin and (floor := margins.get(name)) is not None:
            costs["margin_cost"] = gain = floor - (margin.floor or 0.0)
            costs["cost"] = max(costs["cost"], gain / max(floor, _LEAST_MARGIN))
        effects.append(Effect(**vars(without.shown), name=name, **costs))

    if boards and baseline.shown.measured:
        message = "The yield is predicted, and leaves out what the transient adds here."
        warnings.append(Finding("predicted_yield", message))
    if secrecy:
        warnings += _secrecy_warnings(design, judgement, margin)
    return Budget(
        design=design,
        scheme=single.scheme[0],
        detector=single.detector[0],
        eve=describe_eve_model(design, sees_edges=design.ramp > 0),
        baseline=baseline.shown,
        ideal=required(ideal).only_row.judged(judge_prediction(perfect)),
        margin=margin,
        secrecy=against_floor(judgement, margin).record(),
        effects=tuple(sorted(effects, key=lambda effect: -effect.cost)),
        target_ber=targets.target_ber,
        max_leak=targets.max_leak,
        warnings=tuple(dict.fromkeys([*in_words(warnings), *baseline.warnings])),
        prediction_holds=baseline.prediction_holds,
        secrecy_assessed=secrecy,
        parts=parts,
        **boards,
    )


def _ranked_parts(
    design: Design, tolerance: float, checker: _Checker, assessor: Assessor
) -> tuple[Effect, ...]:
    """Rank the resistors and capacitors of a user's party model by the harm of an error in each.

    Each in turn is changed by ±`tolerance`, and the worse sign counts. The most harmful is first.
    """
    prefixes, secrecy = distinct_parties(design), checker.assesses_secrecy
    parts = [part for part in party_parts(design) if part.party in prefixes]
    if parts:
        checker.options.on_step(f"Changing each of the party's {len(parts)} parts")
    cases = list(itertools.product(parts, (tolerance, -tolerance)))
    boards = [design, *(with_errors(design, {part: error}) for part, error in cases)]
    nominal, *outcomes = assessor.assess([(board, None) for board in boards], with_leak=secrecy)
    effects = []
    for (part, error), outcome in zip(cases, outcomes, strict=True):
        metrics = required(outcome).only_row
        costs = _costs(design, metrics, required(nominal).only_row, with_secrecy=secrecy)
        shown = metrics.judged(checker.judgement if secrecy else None)
        if shown.secret_rate is None:
            costs["secret_rate_cost"] = None
        name = prefixes[part.party] + part.designator
        effects.append(Effect(**vars(shown), name=name, error=error, **costs))
    worst: dict[str, Effect] = {}
    for effect in sorted(effects, key=lambda effect: -effect.cost):
        worst.setdefault(effect.name, effect)
    return tuple(worst.values())


def _secrecy_warnings(design: Design, judgement: Judgement, margin: Margin | None) -> list[Finding]:
    message = "The leak and the costs are those of the steady state, without edges."
    warnings = [] if design.ramp else [Finding("steady_state_costs", message)]
    if margin is None and judgement.is_lost:
        # Otherwise the margin gives this advice.
        warnings.append(remark(ADD_RAMP))
    return [*warnings, *drop_none(judgement.obstacle)]


def _margins(
    variants: dict[str, Design], margin: Margin, judgement: Judgement, assessor: Assessor
) -> dict[str, float]:
    """The margin in dB of each variant of a design, by name, leaving out any that is unknown.

    With a user's SPICE model, it is capped at the floor where Eve would see the model's distortion.
    """
    floors = assessor.margins(list(variants.values()), margin.max_leak)
    return {
        name: min(floor, judgement.reach) if models_of(variant) else floor
        for (name, variant), floor in zip(variants.items(), floors, strict=True)
        if floor is not None
    }


def _quickest_to_draw(design: Design, real: Assessment, assessor: Assessor) -> Design:
    """The design from which to draw random boards for a yield estimate.

    For speed, the user's SPICE models are replaced by built-in equivalents if those predict nearly
    the same as `real`, the design's own prediction. A party model whose parts vary is kept.
    """
    if party_parts(design):
        return design
    try:
        equivalent = equivalent_design(design)
        (outcome,) = assessor.assess([(equivalent, None)])
    except InputError:
        return design
    is_alike = isinstance(outcome, Assessment) and are_alike(outcome.only_row, real.only_row)
    return equivalent if is_alike else design


def _ber_factor(now: Metrics, without: Metrics) -> float | None:
    return now.ber / without.ber if min(now.ber, without.ber) > 1e-280 else None


def _costs(design: Design, now: Metrics, without: Metrics, *, with_secrecy: bool) -> dict[str, Any]:
    def lost(merit: Callable[[Metrics], float], least: float) -> float:
        return (merit(without) - merit(now)) / max(merit(now), merit(without), least)

    def exponent(figures: Metrics) -> float:
        """The error exponent, -ln(2 BER), of `now` or `without`.

        A BER of 0 is replaced by the other one's BER, or by its own upper bound if that is lower.
        """
        ber = figures.ber or min(figures.ber_high or 0, max(now.ber, without.ber))
        return -math.log(2 * max(ber, 1e-300))

    costs = {
        "ber_cost": lost(exponent, _LEAST_EXPONENT),
        "leak_cost": lost(lambda p: 1 - p.success, _LEAST_WRONG),
        "secret_rate_cost": lost(lambda p: p.secret_rate * design.clock_period, _LEAST_SECRET_BITS),
    }
    cost = max(costs.values()) if with_secrecy else costs["ber_cost"]
    return {"cost": cost, "ber_factor": _ber_factor(now, without), **costs}
