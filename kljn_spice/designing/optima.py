"""Finds the best link by prediction, and confirms it on ngspice."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from scipy import special

from kljn_spice.designing.assessment import (
    Metrics,
    check_assessable,
    check_design,
    judge_prediction,
    unchecked_warnings,
)
from kljn_spice.designing.assessor import Assessor, open_assessor
from kljn_spice.designing.candidates import LIMITS, Candidate, Trials, are_alike, sensitivity
from kljn_spice.designing.confirmation import Confirmation, Support, confirm, confirm_ber
from kljn_spice.designing.findings import ONLY_BOUNDED, defences_would_gain, step_after_search
from kljn_spice.designing.ranges import Range
from kljn_spice.designing.records import NONE, Optimum, Performance
from kljn_spice.designing.search import Search
from kljn_spice.designing.targets import Targets
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import Finding, drop_none, in_words
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import MODEL_VALUE, PARAMETERS
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.results.leaks import Margin
from kljn_spice.link.simulate.checks import checks_of
from kljn_spice.link.simulate.equivalents import equivalent_design
from kljn_spice.secrecy.eve.instruments import describe_eve_model
from kljn_spice.secrecy.judgement import HOLDS, Judgement, judge, withholding
from kljn_spice.secrecy.leakage import against_floor
from kljn_spice.secrecy.margin import judged_margin
from kljn_spice.sweeps.options import RunOptions
from kljn_spice.values.errors import InputError

_MOST_CONFIRMATIONS = 3
_DEFENCES: tuple[dict[str, Any], ...] = (
    {"ramp_shape": "erf", "rolloff": 0.2},
    {"temperature_offset": True},
    {"thresholds": "calibrated"},
)
# The least gain worth advice, in the natural logarithm of the secret rate.
_NOTABLE_GAIN = 0.05
# A limit binds if its margin is under this. A range binds if the value is this near its end.
_BINDING, _NEAR_END = 0.06, 0.02


def find_optimum(
    design: Design,
    ranges: dict[str, Range],
    targets: Targets,
    settings: Settings,
    options: RunOptions,
    fixed: Collection[str] = (),
) -> Optimum:
    check_assessable(design)
    design, secrecy = design.replace(custom_schemes=()), targets.seeks_secrecy
    if secrecy and "ramp" in ranges and not ranges["ramp"].low and design.eve_rate > 1:
        # The AC response does not show that abrupt switching leaks everything.
        design = design.replace(ramp=1)
        ranges = dict(ranges)
        ranges["ramp"] = Range(1, ranges["ramp"].high)
        ranges = {name: r for name, r in ranges.items() if r.low < r.high}
    with open_assessor(options) as assessor:
        defences = _open_defences(design, {*fixed, *ranges}) if secrecy else []
        aim = targets.leaving_room()
        search, best = _search(design, ranges, defences, aim, settings.seed, assessor, options)
        winner = _confirmed(search, best, targets, settings, options)
        best, failed = winner.candidate, winner.failed
        step = step_after_search(best.design, targets, feasible=not failed)
        if design.eve_floor is None and defences and not failed:
            step = _gain_from(defences, best, ranges, aim, assessor, options) or step
        tried = len(assessor)

    confirmation, holds = winner.confirmation, None
    is_contradicted = confirmation is not None and confirmation.contradicts(best.metrics)
    findings = list(design_warnings(best.design))
    if confirmation:
        holds = confirmation.prediction_holds
    elif not best.failure and settings.is_prediction:
        findings += unchecked_warnings(best.design)
    elif not best.failure:
        holds = check_design(best.design).holds
    judgement, on_paper, margin = _judged(best, targets) if secrecy else (None, None, None)
    judgement = judgement if is_contradicted else on_paper
    predicted = best.metrics.judged(on_paper)
    shown = confirmation.performance if confirmation and is_contradicted else predicted
    findings += drop_none(judgement.obstacle) if judgement else ()
    if targets.names_leak and not secrecy:
        findings.append(Finding("no_effect", "--max-leak has no effect with --maximise key-rate."))
    if not failed and _missed(best, aim):
        message = "The winner meets the targets, but no design that was found leaves all of --room."
        findings.append(Finding("no_room_left", message))
    warnings = list(in_words(findings))
    if confirmation:
        warnings += confirmation.warnings
        warnings += in_words([] if confirmation.performance.ber else [ONLY_BOUNDED])
    sees_edges = shown.measured or best.design.ramp > 0
    return Optimum(
        **vars(shown),
        design=best.design,
        feasible=not failed,
        limited_by=tuple(failed or _binding(best, winner.aim, ranges)),
        predicted=predicted,
        confirmed=confirmation.performance if confirmation else None,
        eve=describe_eve_model(design, sees_edges=sees_edges) if secrecy else {},
        target_ber=targets.target_ber,
        max_leak=targets.max_leak if secrecy else None,
        room=targets.room,
        free={name: [allowed.low, allowed.high] for name, allowed in ranges.items()},
        tried=tried,
        warnings=tuple(dict.fromkeys(warnings)),
        next_step=step.message if step else None,
        margin=margin,
        secrecy=against_floor(judgement, margin).record() if judgement else None,
        prediction_holds=holds,
        maximise=targets.maximise,
        engine=settings.engine,
        **winner.support.fields(),
    )


def _judged(best: Candidate, targets: Targets) -> tuple[Judgement, Judgement, Margin | None]:
    """Whether the best design's secret rate is valid, and its margin against the wide-band Eve.

    Returns (judgement for a measured rate, judgement for a predicted rate, margin or None).
    """
    if best.failure:
        message = f"The nearest design cannot be simulated: {best.failure.reason}"
        unknown = Judgement(not best.design.ramp, withholding("not_simulated", message))
        return unknown, unknown, None
    checks = checks_of(best.design)
    judgement = judge(best.design, checks)
    margin = judged_margin(best.design, checks.response, targets.max_leak, judgement)
    return judgement, judge_prediction(best.design, checks), margin


def _search(
    design: Design,
    ranges: dict[str, Range],
    defences: list[dict[str, Any]],
    aim: Targets,
    seed: int,
    assessor: Assessor,
    options: RunOptions,
) -> tuple[Search, Candidate]:
    """Optimise the design by prediction, and return the `Search` and its best candidate.

    `defences` are parameter changes that usually help secrecy. If the design sets `eve_floor`, they
    are all applied, and each is then undone if the design does better without it.
    """
    given, chosen = design, defences if design.eve_floor is not None else []
    design = design.replace(**{name: v for defence in chosen for name, v in defence.items()})
    search = Search(Trials(design, ranges, assessor, with_leak=aim.seeks_secrecy), options.on_step)
    best = _by_equivalent(search, design, ranges, aim, seed, assessor, options) or search.run(
        aim, seed
    )
    for defence in chosen:
        without = design.replace(**{name: getattr(given, name) for name in defence})
        other = Search(Trials(without, ranges, assessor), options.on_step)
        if (moved := other.moved(best, aim)).merit(aim) > best.merit(aim):
            design, search, best = without, other, other.finish(moved, aim)
    return search, best


@dataclass(frozen=True)
class _Winner:
    """The optimiser's final design, with the names of the requirements that it `failed`.

    `aim` holds the targets that the search used, which may be stricter than the user's.
    """

    candidate: Candidate
    aim: Targets
    failed: list[str]
    confirmation: Confirmation | None = None
    support: Support = field(default_factory=Support)


def _confirmed(
    search: Search, best: Candidate, targets: Targets, settings: Settings, options: RunOptions
) -> _Winner:
    """Check the optimiser's best design on ngspice, and return the final design with its result.

    If the simulation misses a target, the search resumes with stricter targets, a few times at
    most. Nothing is simulated with the ac engine, or if the prediction already misses.
    """
    aim = targets.leaving_room()
    if failed := _missed(best, targets):
        return _Winner(best, aim, failed)
    if settings.is_prediction:
        return _Winner(best, aim, _unsound(judge(best.design) if targets.seeks_secrecy else None))
    # The seed's own streams placed the search's starts, so the confirmation takes another.
    settings = replace(settings, seed=settings.seed ^ 1)
    max_leak = targets.max_leak if targets.seeks_secrecy else None
    for attempt in range(1, _MOST_CONFIRMATIONS + 1):
        options.on_step("Testing the best design on ngspice")
        if targets.seeks_secrecy:
            confirmation = confirm(best.design, settings, options)
        else:
            shown = best.metrics.judged(None)
            confirmation = confirm_ber(best.design, best.metrics, shown, settings, options)
        judgement = confirmation.judgement
        is_unsound = judgement is not None and judgement.state != HOLDS
        if confirmation.contradicts(best.metrics):
            failed = _missed(replace(best, metrics=confirmation.metrics), targets)
        else:
            failed = _missed(best, targets)
        failed += [name for name in _unsound(judgement) if name != "edges" or not failed]
        support = confirmation.support(best.metrics, targets.target_ber, max_leak)
        if support.weakest == NONE and not failed:
            failed.append("confirmation")
        if not failed or is_unsound or attempt == _MOST_CONFIRMATIONS:
            break
        aim = _tightened(aim, best.metrics, confirmation.performance, targets)
        if (retried := search.finish(best, aim)).design == best.design:
            break
        best = retried
    if is_unsound:
        # The attacks that were run may miss the leak.
        support = replace(support, leak=NONE)
    return _Winner(best, aim, failed, confirmation, support)


def _unsound(judgement: Judgement | None) -> list[str]:
    """A list of the one reason that a design has no secret rate, or an empty list if it has one.

    "linearity" means that Eve's linear model may not fit the circuit. "edges" means no ramp.
    """
    if judgement and judgement.obstacle:
        return ["linearity"]
    return ["edges"] if judgement and judgement.is_lost else []


def _open_defences(design: Design, fixed: Collection[str]) -> list[dict[str, Any]]:
    """The sets of parameter changes that usually help secrecy, and that this design can take.

    They are smoother ramps and spectra, a temperature offset, and calibrated thresholds. A
    parameter that is in `fixed`, or is not at its default, is left alone.
    """
    usable = []
    for defence in _DEFENCES:
        unset = {
            n: v
            for n, v in defence.items()
            if n not in fixed and getattr(design, n) == PARAMETERS[n].default
        }
        with suppress(InputError):
            if unset and design.replace(**unset):
                usable.append(unset)
    return usable


def _gain_from(
    defences: list[dict[str, Any]],
    best: Candidate,
    ranges: dict[str, Range],
    aim: Targets,
    assessor: Assessor,
    options: RunOptions,
) -> Finding | None:
    """Advice to make the parameter changes in `defences`, if they notably raise the secret rate.

    The design `best` is re-optimised with them to find out. Returns None if they gain little.
    """
    options.on_step("Trying what smooth noise, the temperature offset and calibration would gain")
    plain = {k: v for each in defences for k, v in each.items() if k not in _DEFENCES[0]}
    smooth = {k: v for each in defences for k, v in each.items()}
    choices = [plain] if smooth == plain else [plain, smooth]
    climbed = []
    for changes in filter(None, choices):
        search = Search(Trials(best.design.replace(**changes), ranges, assessor), lambda step: None)
        climbed.append((search.climb_from(best, aim), changes))
    better, changes = max(climbed, key=lambda each: each[0].merit(aim))
    if better.merit(aim) < best.merit(aim) + _NOTABLE_GAIN:
        return None
    return defences_would_gain(changes, better.metrics.secret_rate)


def _by_equivalent(
    search: Search,
    design: Design,
    ranges: dict[str, Range],
    aim: Targets,
    seed: int,
    assessor: Assessor,
    options: RunOptions,
) -> Candidate | None:
    """Optimise quickly, with the user's cable and switch models replaced by built-in equivalents.

    Returns the best design, with the user's models restored. Returns None if the shortcut does not
    apply, misses the targets, or predicts differently from those models.
    """
    is_varied = any(name.startswith(MODEL_VALUE) for name in ranges)
    if is_varied or not (design.cable_model or design.switch_model):
        return None
    options.on_step("Searching on built-in parts with the values of your models")
    with suppress(InputError):
        trials = Trials(equivalent_design(design), ranges, assessor, with_leak=aim.seeks_secrecy)
        twin = Search(trials, options.on_step).run(aim, seed)
        real = search.moved(twin, aim)
        if not twin.shortfall(aim) and are_alike(real.metrics, twin.metrics):
            return search.finish(real, aim) if real.shortfall(aim) else real
    options.on_step("That found nothing for your models, so the search starts again on them")
    return None


def _tightened(aim: Targets, predicted: Metrics, found: Performance, targets: Targets) -> Targets:
    """Stricter targets for the next search, after ngspice's result missed the user's `targets`.

    `aim` holds the last search's targets. A missed one is set below the `predicted` figure, by
    about the factor by which the simulated figure in `found` missed.
    """
    ber, leak = aim.target_ber, aim.max_leak
    if found.ber > targets.target_ber:
        ber = predicted.ber * targets.target_ber / (found.ber_high or found.ber)
    if (found.success or 0) > targets.max_leak:
        shrink = max(sensitivity(targets.max_leak) / sensitivity(found.success_high or 1), 0.3)
        leak = float(special.ndtr(sensitivity(predicted.success) * shrink))
    return replace(aim, target_ber=max(ber, 1e-100), max_leak=max(leak, 0.50001))


def _missed(candidate: Candidate, targets: Targets) -> list[str]:
    margins = candidate.margins(targets)
    return [name for name, margin in zip(LIMITS, margins, strict=True) if margin < 0]


def _binding(best: Candidate, aim: Targets, ranges: dict[str, Range]) -> list[str]:
    limits = [n for n, margin in zip(LIMITS, best.margins(aim), strict=True) if margin < _BINDING]
    for name, allowed in ranges.items():
        value = getattr(best.design, name)
        # A value of 0, such as no guard, cannot go lower, so the user's range does not bind it.
        if value and min(share := allowed.share(value), 1 - share) * allowed.span < _NEAR_END:
            limits.append(name)
    return list(dict.fromkeys(limits))
