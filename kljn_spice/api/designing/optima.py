"""Finds the best link by prediction, and confirms it on ngspice."""

import os
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import Any

from scipy import special

from kljn_spice.api.designing.candidates import LIMITS, Candidate, Trials, are_alike, sensitivity
from kljn_spice.api.designing.confirmation import confirm
from kljn_spice.api.designing.ranges import Range, parse_ranges, split_free, usually_free
from kljn_spice.api.designing.search import Search
from kljn_spice.api.requests import Progress, showing_steps
from kljn_spice.design.design import Design
from kljn_spice.design.design_file import DesignOrPath, as_design
from kljn_spice.design.parameters import MODEL_VALUE, PARAMETERS
from kljn_spice.design.settings import OPTIMUM_BITS, Settings, Targets
from kljn_spice.engines.models.datasheet import stand_in
from kljn_spice.errors import InputError
from kljn_spice.findings.advice import defences_would_gain, step_after_search
from kljn_spice.findings.circuit_checks import checks_of
from kljn_spice.findings.design_warnings import design_warnings
from kljn_spice.findings.secrecy import find_margin
from kljn_spice.report.numbers import bit_rate
from kljn_spice.results.designing import Optimum, Performance
from kljn_spice.scheduling.assessor import Assessor, open_assessor
from kljn_spice.scheduling.options import RunOptions
from kljn_spice.signals.instrument import describe_eve_model
from kljn_spice.simulation.assessment import check_assessable

_MOST_CONFIRMATIONS = 3
_DEFENCES: tuple[dict[str, Any], ...] = (
    {"ramp_shape": "erf", "rolloff": 0.2},
    {"temperature_offset": True},
    {"thresholds": "calibrated"},
)
# In e-folds of the secret rate.
_NOTABLE_GAIN = 0.05
# A limit binds if its margin is under this. A range binds if the value is this near its end.
_BINDING, _NEAR_END = 0.06, 0.02


def optimise(
    design: DesignOrPath,
    *,
    free: Mapping[str, Any] | Sequence[str] | None = None,
    fixed: Collection[str] = (),
    target_ber: float | str = Targets.target_ber,
    max_leak: float | str = Targets.max_leak,
    bits: int = OPTIMUM_BITS,
    seed: int = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress = None,
) -> Optimum:
    """Find the most net secret bits per second that meet `target_ber` and `max_leak`.

    `free` names all that may vary, as in `{"alpha": (2, 30), "bandwidth": "1kHz:10kHz"}`. A range
    of None, or a plain list of names, takes the usual ranges. By default R_L, alpha, the bandwidth,
    N, the guard and the ramp vary. The winner is confirmed by `bits` periods on ngspice.

    With an `eve_floor`, the search also chooses `ramp_shape`, `rolloff`, `temperature_offset` and
    `thresholds`, except those that the design sets and those that `fixed` names.
    """
    design = as_design(design)
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak}
    settings = Settings(bits=bits, seed=seed, jobs=jobs)
    if not isinstance(free, Mapping):
        names = usually_free(design) if free is None else [free] if isinstance(free, str) else free
        free = split_free(names)
    options = showing_steps(RunOptions(settings.jobs, executor, store), progress)
    return find_optimum(
        design, parse_ranges(design, free), Targets(**given), settings, options, fixed
    )


def find_optimum(
    design: Design,
    ranges: dict[str, Range],
    targets: Targets,
    settings: Settings,
    options: RunOptions,
    fixed: Collection[str] = (),
) -> Optimum:
    check_assessable(design)
    if "ramp" in ranges and not ranges["ramp"].low and design.eve_rate > 1:
        # The AC response does not show that abrupt switching leaks everything.
        design = design.replace(ramp=1)
        ranges = dict(ranges)
        ranges["ramp"] = Range(1, ranges["ramp"].high)
        ranges = {name: r for name, r in ranges.items() if r.low < r.high}
    # The seed's own streams placed the search's starts, so the confirmation takes another.
    aim = targets
    other_seed = replace(settings, seed=settings.seed ^ 1)
    with open_assessor(options) as assessor:
        defences, given = _open_defences(design, {*fixed, *ranges}), design
        if design.eve_floor is not None:
            design = design.replace(**{k: v for each in defences for k, v in each.items()})
        search = Search(Trials(design, ranges, assessor), options.on_step)
        best = _by_stand_in(search, design, ranges, aim, settings.seed, assessor, options)
        best, confirmation = best or search.run(aim, settings.seed), None
        for defence in defences if design.eve_floor is not None else ():
            without = design.replace(**{name: getattr(given, name) for name in defence})
            other = Search(Trials(without, ranges, assessor), options.on_step)
            if (moved := other.moved(best, aim)).merit(aim) > best.merit(aim):
                design, search, best = without, other, other.finish(moved, aim)
        found = best.performance
        failed = _missed(best, targets)
        for attempt in range(0 if failed else _MOST_CONFIRMATIONS):
            options.on_step(f"Confirming {bit_rate(best.performance.secret_rate)} on ngspice")
            confirmation = confirm(best.design, other_seed, options)
            found = confirmation.best_figures(best.performance)
            failed = _missed(replace(best, performance=found), targets)
            if confirmation.misfit:
                failed.append("linearity")
                break
            if not failed or not best.design.ramp or attempt == _MOST_CONFIRMATIONS - 1:
                break
            aim = _tightened(aim, best.performance, found, targets)
            if (retried := search.finish(best, aim)).design == best.design:
                break
            best = retried
        if not best.design.ramp and not failed:
            failed.append("edges")
        step = step_after_search(best.design, feasible=not failed)
        if design.eve_floor is None and defences and not failed:
            step = _gain_from(defences, best, ranges, targets, assessor, options) or step
        tried = len(assessor)
    checks = None if best.failure else checks_of(best.design)
    notes = confirmation.warnings if confirmation else []
    if confirmation and not confirmation.performance.ber:
        notes.append("ngspice saw no errors, so it only bounds the BER.")
    return Optimum(
        **vars(found),
        design=best.design,
        feasible=not failed,
        limited_by=tuple(failed or _binding(best, aim, ranges)),
        predicted=best.performance,
        confirmed=confirmation.performance if confirmation else None,
        eve=describe_eve_model(design, sees_edges=found.measured or best.design.ramp > 0),
        target_ber=targets.target_ber,
        max_leak=targets.max_leak,
        free={name: [allowed.low, allowed.high] for name, allowed in ranges.items()},
        tried=tried,
        warnings=tuple(dict.fromkeys([*design_warnings(best.design), *notes])),
        next_step=step,
        margin=find_margin(best.design, checks.response, targets.max_leak)
        if checks and not checks.misfit
        else None,
    )


def _open_defences(design: Design, fixed: Collection[str]) -> list[dict[str, Any]]:
    """The changes that usually help secrecy, and that neither the user nor the design rules out."""
    found = []
    for defence in _DEFENCES:
        unset = {
            n: v
            for n, v in defence.items()
            if n not in fixed and getattr(design, n) == PARAMETERS[n].default
        }
        with suppress(InputError):
            if unset and design.replace(**unset):
                found.append(unset)
    return found


def _gain_from(
    defences: list[dict[str, Any]],
    best: Candidate,
    ranges: dict[str, Range],
    aim: Targets,
    assessor: Assessor,
    options: RunOptions,
) -> str | None:
    """Advice, if a climb from the winner shows that the defences would gain much."""
    options.on_step("Trying what smooth noise, the temperature offset and calibration would gain")
    plain = {k: v for each in defences for k, v in each.items() if k not in _DEFENCES[0]}
    smooth = {k: v for each in defences for k, v in each.items()}
    found = []
    for changes in filter(None, (plain, smooth if smooth != plain else None)):
        search = Search(Trials(best.design.replace(**changes), ranges, assessor), lambda step: None)
        found.append((search.climb_from(best, aim), changes))
    better, changes = max(found, key=lambda each: each[0].merit(aim))
    if better.merit(aim) < best.merit(aim) + _NOTABLE_GAIN:
        return None
    return defences_would_gain(changes, better.performance.secret_rate)


def _by_stand_in(
    search: Search,
    design: Design,
    ranges: dict[str, Range],
    aim: Targets,
    seed: int,
    assessor: Assessor,
    options: RunOptions,
) -> Candidate | None:
    """Searches on built-in parts, which are far quicker. None unless the models bear that out."""
    is_varied = any(name.startswith(MODEL_VALUE) for name in ranges)
    if is_varied or not (design.cable_model or design.switch_model):
        return None
    options.on_step("Searching on built-in parts with the values of your models")
    with suppress(InputError):
        twin = Search(Trials(stand_in(design), ranges, assessor), options.on_step).run(aim, seed)
        real = search.moved(twin, aim)
        if not twin.shortfall(aim) and are_alike(real.performance, twin.performance):
            return search.finish(real, aim) if real.shortfall(aim) else real
    options.on_step("That found nothing for your models, so the search starts again on them")
    return None


def _tightened(
    aim: Targets, predicted: Performance, found: Performance, targets: Targets
) -> Targets:
    """Allows for how much worse than its prediction ngspice found the last winner."""
    ber, leak = aim.target_ber, aim.max_leak
    if found.ber > targets.target_ber:
        ber = predicted.ber * targets.target_ber / (found.ber_high or found.ber)
    if found.success > targets.max_leak:
        shrink = max(sensitivity(targets.max_leak) / sensitivity(found.success_high or 1), 0.3)
        leak = float(special.ndtr(sensitivity(predicted.success) * shrink))
    return Targets(target_ber=max(ber, 1e-100), max_leak=max(leak, 0.50001))


def _missed(candidate: Candidate, targets: Targets) -> list[str]:
    margins = candidate.margins(targets)
    return [name for name, margin in zip(LIMITS, margins, strict=True) if margin < 0]


def _binding(best: Candidate, aim: Targets, ranges: dict[str, Range]) -> list[str]:
    limits = [n for n, margin in zip(LIMITS, best.margins(aim), strict=True) if margin < _BINDING]
    for name, allowed in ranges.items():
        value = getattr(best.design, name)
        # Nothing lies below no guard at all, so that is no limit of the user's.
        if value and min(share := allowed.share(value), 1 - share) * allowed.span < _NEAR_END:
            limits.append(name)
    return list(dict.fromkeys(limits))
