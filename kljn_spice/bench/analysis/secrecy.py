"""Assesses a link's secrecy from a capture. Every estimate here is conservative."""

import math
from dataclasses import replace

import numpy as np

from kljn_spice.bench.analysis.attacks import CaptureAttack
from kljn_spice.bench.faults.boards import loss_with
from kljn_spice.bench.faults.inspection import Inspection
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.results.leaks import AttackRow
from kljn_spice.link.simulate.checks import checks_of
from kljn_spice.link.statistics.tally import Tally
from kljn_spice.secrecy.doubt import Leak
from kljn_spice.secrecy.eve.attacks import OPTIMAL, TRANSIENT
from kljn_spice.secrecy.eve.instruments import sampling_floor
from kljn_spice.secrecy.judgement import HOLDS, judge, withholding
from kljn_spice.secrecy.leakage import Leakage, measure_leakage
from kljn_spice.secrecy.margin import design_leak
from kljn_spice.secrecy.secret_rates import PREDICTED
from kljn_spice.values.units import SECOND, VOLT, format_quantity

# The rise in Eve's success over the design's at which the hardware leaks clearly more.
_CLEARLY_MORE = 0.03
# A fault of χ² 16 goes unreported. With n mixed periods it can cut Eve's equivocation by this / n.
_UNNAMED_FAULT = 11.5
_FEWEST_MIXED = 50
# An attack whose success surely exceeds the prediction by this much contradicts the margin.
_CONTRADICTING = 0.02
# Parameters whose measurement error is large enough to hide a leak.
_HIDDEN = ("dc_offset", "clock_skew", "hum")
# No secret rate is given if undetectable faults could leave a smaller fraction of the equivocation.
_LEAST_SURE = 1 / 3


def foreseen_leak(design: Design) -> Leak:
    """The predicted leak to the sampling Eve, without current injection."""
    return design_leak(design.replace(eve_floor=None, injection=0))


def capture_leakage(
    found: Inspection, attack: CaptureAttack, settings: Settings, total: Tally
) -> Leakage:
    """A capture's leakage: the worse of Eve's measured leak and the fitted design's prediction."""
    design = found.design
    total, checks = replace(total, leaks=attack.leaks), checks_of(design)
    judgement = judge(design, checks)
    if judgement.state != HOLDS:
        return measure_leakage(design, settings, checks, total, judgement)
    most = _most_hidden(found)
    # With any sign of a fault, assume the largest value that the capture allows.
    suspected = design.replace(**{n: v for n, v in most.items() if _shows(found, n)})
    if found.likeliest:
        rivals = (suspected, suspected.replace(**found.likeliest))
        suspected = min(rivals, key=lambda each: foreseen_leak(each).doubt)
    foreseen = foreseen_leak(suspected)
    mixed = int((found.resistors[:, 0] != found.resistors[:, 1]).sum())
    obstacle = _obstacle(found, mixed)
    sure = 0.0 if obstacle else _share_despite(design, most)
    if not obstacle and sure < _LEAST_SURE:
        # The bound on a hum allows for any wander of its phase, and is too wide to refuse by.
        names = [name for name in most if name != "hum" or _shows(found, name)]
        left = {name: _share_despite(design, {name: most[name]}) for name in names}
        if left and left[worst := min(left, key=left.__getitem__)] < _LEAST_SURE:
            obstacle = _hidden_fault(worst, abs(most[worst]))
    judgement = judgement.capped("predicted", foreseen.doubt).withheld(obstacle)
    if design.eve_floor is not None and suspected != design and not obstacle:
        judgement = judgement.capped("eve_floor", design_leak(suspected.replace(injection=0)).doubt)
    despite_faults = 1 - _UNNAMED_FAULT / max(mixed, _FEWEST_MIXED) - found.harmless_loss
    judgement = replace(judgement, derating=sure * max(despite_faults, 0))
    leakage = measure_leakage(design, settings, checks, total, judgement)
    if contradiction := _contradiction(design, leakage, foreseen):
        leakage = measure_leakage(
            design, settings, checks, total, judgement.withheld(contradiction)
        )
    if not attack.is_poor or found.broken:
        return leakage
    doubt = min([foreseen.doubt, *(row.doubt for row in leakage.attacks if row.doubt is not None)])
    least = foreseen_leak(design).success if suspected != design else foreseen.success
    row = AttackRow(
        PREDICTED, foreseen.success, least, foreseen.success, 0, None, doubt, doubt, doubt
    )
    return replace(leakage, attacks=(*leakage.attacks, row))


def _most_hidden(found: Inspection) -> dict[str, float]:
    """The largest DC offset, clock skew and hum consistent with the capture, by parameter name.

    Each is in volts or seconds. One that does not exceed the fitted design's value is left out.
    """
    design, most = found.design, {}
    ends = {"clock_skew": design.samples / 2 * design.sample_time}
    for name in found.measured.keys() & _HIDDEN:
        size = min(found.measured[name].most, ends.get(name, design.board.banks[0][0].rms))
        if size > abs(getattr(design, name)):
            most[name] = math.copysign(size, found.measured[name].value)
    return most


def _shows(found: Inspection, name: str) -> bool:
    """Whether the measured parameter `name` is over two standard errors from its designed value."""
    return found.measured[name].less(getattr(found.periods.design, name)).exceeds(2)


def _share_despite(design: Design, hidden: dict[str, float]) -> float:
    """The fraction of Eve's equivocation that remains if the hardware has undetected faults.

    `hidden` maps design parameters, such as `dc_offset`, to the values to assume.
    """
    # If Eve already knows nearly everything, the remaining equivocation needs no derating.
    if not hidden or design_leak(design.replace(injection=0)).doubt <= 0.01:
        return 1.0
    return 1 - loss_with(design, **hidden)


def _sure_successes(attacks: tuple[AttackRow, ...]) -> dict[str, float]:
    """A lower bound on each attack's success, wider than 95% because several attacks are tried."""
    return {
        row.name: row.success - 1.7 * (row.success - row.success_low)
        for row in attacks
        if row.trials and row.success and row.success_low
    }


def _contradiction(design: Design, leakage: Leakage, foreseen: Leak) -> Finding | None:
    """A finding that no secret rate can be given, if an attack clearly beat the predicted success.

    Such an attack has found an unknown fault. The prediction, `foreseen`, omits charge injection
    and the flags, so the `optimal` and `transient` attacks, which use both, may raise the limit.
    """
    sure, margin = _sure_successes(leakage.attacks), leakage.margin
    if not sure:
        return None
    informed = [row.success or 0 for row in leakage.attacks if row.name in (OPTIMAL, TRANSIENT)]
    allowed = max(foreseen.success, *informed, 0.5)
    if margin and margin.curve:
        floors, successes = np.transpose([(point.floor, point.success) for point in margin.curve])
        allowed = min(allowed, float(np.interp(sampling_floor(design), floors, successes)))
    best = max(sure, key=sure.__getitem__)
    if sure[best] > allowed + _CONTRADICTING:
        return withholding(
            "contradicted",
            f"No secret rate or margin is given, because {best} got more from the capture "
            "than the fitted design allows. The bench leaks in some way that was not found.",
        )
    return None


def _no_rate(code: str, reason: str) -> Finding:
    return withholding(code, f"No secret rate is given, because {reason}.")


def _obstacle(found: Inspection, mixed: int) -> Finding | None:
    """The reason why the capture cannot support a secret rate, or None if it can."""
    if found.broken:
        message = "the generators are not what every secrecy figure takes them to be"
        return _no_rate("assumption", message)
    if found.noise_at_edges:
        message = "noise at the edges tells who switched, and Eve's model lacks it"
        return _no_rate("noise_at_edges", message)
    if found.unexplained:
        return _no_rate("unexplained", "the capture fits no design that could be tried")
    if mixed < _FEWEST_MIXED:
        return _no_rate(
            "few_periods",
            f"{mixed} mixed periods are too few to rule out a leak. Capture at least "
            f"{_FEWEST_MIXED}",
        )
    if not any(probe.endswith("voltage") for probe in found.periods.traces):
        message = "without a voltage, the capture cannot rule out DC in the loop"
        return _no_rate("no_voltage", message)
    if found.has_one_recording:
        return _no_rate(
            "same_ends",
            "Alice's and Bob's probes are the same recording, which hides what tells the ends "
            "apart. Give each end its own channels, or give one end alone",
        )
    if found.are_tested:
        return None
    return _no_rate(
        "untested",
        "the capture cannot show the generators. That takes the voltage and the current at "
        "one end, sampled at four times the bandwidth or more",
    )


def _hidden_fault(parameter: str, size: float) -> Finding:
    """The finding that no secret rate is given, because a leaking fault cannot be ruled out.

    `parameter` is `dc_offset`, `hum` or `clock_skew`, and could be up to `size` volts or seconds.
    """
    unit, what = {
        "dc_offset": (VOLT, "DC in the loop"),
        "hum": (VOLT, "hum in the loop"),
        "clock_skew": (SECOND, "clock skew"),
    }[parameter]
    return _no_rate(
        "hidden_offset",
        f"the capture cannot rule out {format_quantity(size, unit, 2)} of {what}, which "
        "would give most of the key away. Capture for longer, faster, or with less noise",
    )


def leaks_more(design: Design, found: Inspection, attacks: tuple[AttackRow, ...]) -> bool:
    """Whether the hardware leaks clearly more than its design.

    Always False for a design without a ramp, which already leaks everything.
    """
    if not design.ramp or found.noise_at_edges or found.broken:
        return bool(design.ramp)
    if (
        max(_sure_successes(attacks).values(), default=0)
        > foreseen_leak(design).success + _CLEARLY_MORE
    ):
        return True
    if found.design == design:
        return False
    built, designed = (design_leak(each.replace(injection=0)) for each in (found.design, design))
    return built.success > designed.success + _CLEARLY_MORE
