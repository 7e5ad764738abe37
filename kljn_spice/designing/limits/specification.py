"""Finds each imperfection's limit alone, then joint limits for all, which ngspice checks."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from kljn_spice.designing.assessment import (
    check_assessable,
    check_design,
    judge_prediction,
    unchecked_warnings,
    with_leading_row,
)
from kljn_spice.designing.assessor import open_assessor
from kljn_spice.designing.confirmation import Support, confirm, confirm_ber
from kljn_spice.designing.findings import ONLY_BOUNDED
from kljn_spice.designing.limits.imperfections import SLOW, Imperfection, imperfections_of
from kljn_spice.designing.limits.search import Bracket, Search, find_limit, side_by_side, trace
from kljn_spice.designing.limits.together import Part, WorstCase
from kljn_spice.designing.limits.trials import Tester, Trial
from kljn_spice.designing.records import NONE, CurvePoint, Limit, Performance, Specification
from kljn_spice.designing.targets import Targets
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import Finding, drop_none, in_words
from kljn_spice.link.design.combinations import check_timing
from kljn_spice.link.design.design import Design, as_built
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.simulate.checks import checks_of
from kljn_spice.link.simulate.prediction_check import PredictionCheck
from kljn_spice.secrecy.eve.instruments import describe_eve_model
from kljn_spice.secrecy.judgement import Judgement
from kljn_spice.secrecy.leakage import against_floor
from kljn_spice.secrecy.margin import judged_margin
from kljn_spice.sweeps.options import RunOptions

FOUND, FREE, UNKNOWN_BEYOND, NO_ROOM = "found", "free", "unknown", "no_room"
_MOST_CONFIRMATIONS = 3
# The joint limits leave the temperature alone: it is not a part, and it scales the others' noise.
_SURROUNDINGS = "wire_temperature"
# The opposite side's limit replaces the first side's only if it is under this fraction of it.
_CLEARLY_NEARER = 0.97


@dataclass(frozen=True)
class _Together:
    """Limits that meet the targets with all parts imperfect at once.

    `design` has every part at its limit. `predicted` and `confirmed` are its figures by prediction
    and on ngspice, and `support` says which of the two shows each target to be met.
    """

    worst: WorstCase
    design: Design
    predicted: Performance
    confirmed: Performance | None = None
    support: Support = field(default_factory=Support)


@dataclass(frozen=True)
class Request:
    """Which limits to find: `only` restricts the list, and `also` adds model parameters to it.

    With `curves`, each limit gets enough points for a plot. `on_limit(limit, done, total)` is
    called as each limit is found.
    """

    also: Sequence[str] = ()
    only: Sequence[str] = ()
    curves: bool = False
    on_limit: Callable[[Limit, int, int], None] = lambda limit, done, total: None


def find_limits(
    design: Design, targets: Targets, settings: Settings, options: RunOptions, request: Request
) -> Specification:
    check_timing(design)
    check_assessable(design)
    single = with_leading_row(design)
    imperfections = imperfections_of(single, request.also, request.only)
    options.on_step("Checking the design")
    checks = checks_of(single)
    judgement = judge_prediction(single, checks)
    margin = judged_margin(single, checks.response, targets.max_leak, judgement)
    notes, prediction = list(design_warnings(design)), PredictionCheck()
    if settings.is_prediction:
        notes += unchecked_warnings(single)
    else:
        prediction = check_design(single)
    with open_assessor(options) as assessor:
        tester = Tester(single, checks, targets, settings, assessor, options)
        # Each limit is predicted, so there is none where the design's own prediction may not hold.
        is_usable = prediction.follows or settings.is_prediction
        (start,) = tester.trials([{}]) if is_usable else [Trial(None, known=False)]
        options.on_step("Seeking each part's limit")
        searched = _search_each(tester, start, imperfections, request)
        together = None
        if start.is_inside:
            parts = [Part(each, sides[0]) for each, sides in searched if sides[0].outside]
            parts = [p for p in parts if not _leader(single, p.imperfection, imperfections)]
            parts = [p for p in parts if p.imperfection.name != _SURROUNDINGS]
            worst = WorstCase(tester, start, parts)
            together = _confirmed(tester, worst, judgement, settings, options)
        if request.curves:
            options.on_step("Tracing each part's curve")
        traces = [_traces(sides if request.curves else []) for _, sides in searched]
        traced = side_by_side(tester, traces, for_plot=True)
    near, far = (together.worst.values(way) if together else {} for way in (1, -1))
    rows = (
        replace(
            _row(each, sides, start),
            together=near.get(each.name),
            together_opposite=far.get(each.name),
            follows=_leader(single, each, imperfections),
            curve=_curve(sides, more),
        )
        for (each, sides), more in zip(searched, traced, strict=True)
    )
    baseline = tester.assessment.only_row.judged(judgement)
    if start.measured and start.metrics:
        low, high = start.interval
        baseline = replace(
            baseline, ber=start.metrics.ber, ber_low=low, ber_high=high, measured=True
        )
    if design.asks_about_eve:
        notes += drop_none(judgement.obstacle)
    if together and together.confirmed and not together.confirmed.ber:
        notes.append(ONLY_BOUNDED)
    if not tester.counts_leak and (design.asks_about_eve or targets.names_leak):
        message = "These limits are for the BER alone. They say nothing about what leaks."
        notes.append(Finding("ber_alone", message))
    elif tester.counts_leak and design.eve_floor is None:
        message = (
            "With no --eve-floor, the limits hold against the sampling Eve only. Better "
            "instruments than hers would need tighter ones."
        )
        notes.append(Finding("sampling_eve_alone", message))
    return Specification(
        design=design,
        scheme=single.scheme[0],
        detector=single.detector[0],
        eve=describe_eve_model(design, sees_edges=design.ramp > 0),
        target_ber=targets.target_ber,
        max_leak=targets.max_leak if tester.counts_leak else None,
        baseline=baseline,
        missed=start.missed,
        limits=tuple(rows),
        worst_case=together.design if together else None,
        predicted=together.predicted if together else None,
        confirmed=together.confirmed if together else None,
        margin=margin,
        secrecy=against_floor(judgement, margin).record(),
        warnings=in_words(notes),
        prediction_holds=prediction.holds,
        min_key_rate=tester.min_key_rate,
        engine=settings.engine,
        **(together.support if together else Support()).fields(),
    )


def _search_each(
    tester: Tester, start: Trial, imperfections: list[Imperfection], request: Request
) -> list[tuple[Imperfection, list[Bracket]]]:
    done = itertools.count(1)
    # The slow searches start first, so that no worker is left to finish them alone.
    ordered = sorted(imperfections, key=lambda each: each.name not in SLOW)

    def report(number: int, brackets: list[Bracket]) -> None:
        row = _row(ordered[number], brackets, start)
        request.on_limit(row, next(done), len(imperfections))

    searches = [_each_side(tester, start, each) for each in ordered]
    found = side_by_side(tester, searches, report)
    return [(each, found[ordered.index(each)]) for each in imperfections]


def _each_side(tester: Tester, start: Trial, imperfection: Imperfection) -> Search[list[Bracket]]:
    """Search for a parameter's limit in each direction in which it can err.

    Returns the points tried in each direction, with the nearer limit first. If the design already
    misses a target, the search starts from a perfect part, to find how good the part must be. The
    list is empty if even a perfect part misses, or if the design could not be assessed.
    """
    sides = imperfection.sides
    if start.metrics is None:
        return []
    if not start.is_inside:
        if not (perfect := imperfection.perfect()):
            return []
        imperfection, start = perfect, (yield {perfect.name: perfect.value})
        if not start.is_inside:
            return []
    brackets: list[Bracket] = []
    for side in sides:
        search = find_limit(tester, start, imperfection, side, brackets[0] if brackets else None)
        brackets.append((yield from search))
    own, other = brackets[0], brackets[-1]
    if other.is_found and (not own.is_found or other.excess < _CLEARLY_NEARER * own.excess):
        brackets.reverse()
    return brackets


def _traces(brackets: list[Bracket]) -> Search[list[tuple[float, Trial]]]:
    found = []
    for bracket in (bracket for bracket in brackets if bracket.outside):
        found += yield from trace(bracket)
    return found


def _curve(brackets: list[Bracket], traced: list[tuple[float, Trial]]) -> tuple[CurvePoint, ...]:
    tried = {p.value: p.trial for bracket in brackets for p in bracket.points} | dict(traced)
    return tuple(
        CurvePoint(value, trial.metrics.ber, trial.metrics.key_rate, trial.measured)
        for value, trial in sorted(tried.items())
        if trial.metrics and trial.known and not trial.rough
    )


def _row(imperfection: Imperfection, brackets: list[Bracket], start: Trial) -> Limit:
    row = Limit(imperfection.name, imperfection.value, NO_ROOM if start.metrics else UNKNOWN_BEYOND)
    if not brackets:
        return row
    furthest = [each.inside.value if each.inside else imperfection.value for each in brackets]
    if len(brackets) > 1 and brackets[1].outside:
        row = replace(row, opposite=furthest[1])
    inside, outside = brackets[0].inside, brackets[0].outside
    if outside is None or not outside.trial.known:
        return replace(row, state=UNKNOWN_BEYOND if outside else FREE, holds_to=furthest[0])
    is_measured = any(point and point.trial.measured for point in (inside, outside))
    return replace(
        row, state=FOUND, limit=furthest[0], set_by=brackets[0].target, measured=is_measured
    )


def _leader(design: Design, imperfection: Imperfection, others: list[Imperfection]) -> str | None:
    """The name of the parameter in `others` from which this one's value is derived, or None.

    For example, the wire's capacitance follows the cable's length unless the design sets it.
    """
    leader = imperfection.parameter.follows
    is_set = getattr(design, imperfection.name) is None and any(o.name == leader for o in others)
    return leader if is_set else None


def _confirmed(
    tester: Tester, worst: WorstCase, judgement: Judgement, settings: Settings, options: RunOptions
) -> _Together | None:
    """Find limits that hold with all parts imperfect at once, and check them on ngspice.

    They are tightened after a failed check. Returns None if no such limits pass. With the ac
    engine, the predicted limits are returned unchecked.
    """
    options.on_step("Seeking values that hold together")
    if not worst.find():
        return None
    max_leak = tester.targets.max_leak if tester.counts_leak else None
    for _ in range(_MOST_CONFIRMATIONS):
        design = as_built(tester.design, worst.changes())
        metrics = tester.metrics_of(design)
        predicted = metrics.judged(judgement if judgement.is_lost else judge_prediction(design))
        if settings.is_prediction:
            return _Together(worst, design, predicted)
        options.on_step("Testing those values on ngspice")
        if tester.counts_leak:
            measured = confirm(design, settings, options)
        else:
            measured = confirm_ber(design, metrics, predicted, settings, options)
        support = measured.support(metrics, tester.targets.target_ber, max_leak)
        key_rate = (measured.metrics if measured.contradicts(metrics) else metrics).key_rate
        has_obstacle = measured.judgement and measured.judgement.obstacle
        if support.weakest != NONE and key_rate >= tester.min_key_rate and not has_obstacle:
            return _Together(worst, design, predicted, measured.performance, support)
        worst.tighten()
    return None
