"""What a capture lets one say of a link's secrecy. Every choice here errs on the safe side."""

from dataclasses import dataclass, replace

from kljn_spice.bench.analysis.attacks import CaptureAttack
from kljn_spice.bench.faults.inspection import Inspection
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.findings.circuit_checks import checks_of
from kljn_spice.link.results.leaks import AttackRow
from kljn_spice.link.scoring.tally import Tally
from kljn_spice.secrecy.best_attack import PREDICTED
from kljn_spice.secrecy.doubt import Leak
from kljn_spice.secrecy.judgement import HOLDS, Obstacle, judge
from kljn_spice.secrecy.leakage import Leakage, measure_leakage
from kljn_spice.secrecy.prediction.design_leak import design_leak
from kljn_spice.values.units import VOLT, format_quantity

# In Eve's success. Beyond the design's by this much, the hardware leaks clearly more.
_CLEARLY_MORE = 0.03
# A fault of χ² 16 goes unnamed. Over n mixed periods it can take this over n of her doubt.
_UNNAMED_FAULT = 11.5
_FEWEST_MIXED = 50
# Of the doubt. Where DC that cannot be ruled out would leave less, there is no secret rate.
_LEAST_SURE = 1 / 3


def foreseen_leak(design: Design, more_dc: float = 0.0) -> Leak:
    """The leak that the sampling Eve is predicted to get, with so much more DC in the loop."""
    return design_leak(_with_more_dc(design, more_dc).replace(eve_floor=None))


def _with_more_dc(design: Design, volts: float) -> Design:
    """The design with more DC in its loop, in the direction of what it has already."""
    return (
        design.replace(dc_offset=abs(design.dc_offset) + abs(volts), injection=0)
        if volts
        else design
    )


def capture_leakage(
    found: Inspection, attack: CaptureAttack, settings: Settings, total: Tally
) -> Leakage:
    """The worst of what Eve got from the capture, and of what the fitted design would give her."""
    design, loop = found.design, found.loop_dc
    total, checks = replace(total, leaks=attack.leaks), checks_of(design)
    judgement = judge(design, checks)
    if judgement.state != HOLDS:
        return measure_leakage(design, settings, checks, total, judgement)
    # Once there is any sign of DC, the loop is taken to have the most that the capture allows.
    shows_dc = loop.exceeds(2) or design.dc_offset != found.periods.design.dc_offset
    foreseen = foreseen_leak(design, _most_dc(found) if shows_dc else 0.0)
    mixed = int((found.resistors[:, 0] != found.resistors[:, 1]).sum())
    despite_dc = _share_despite_dc(found) if mixed >= _FEWEST_MIXED else 0.0
    judgement = judgement.capped("predicted", foreseen.doubt)
    judgement = judgement.withheld(_obstacle(found, mixed, despite_dc))
    despite_faults = 1 - _UNNAMED_FAULT / max(mixed, _FEWEST_MIXED)
    judgement = replace(judgement, derating=despite_dc * despite_faults)
    leakage = measure_leakage(design, settings, checks, total, judgement)
    if not attack.is_poor:
        return leakage
    doubt = min([foreseen.doubt, *(row.doubt for row in leakage.attacks if row.doubt is not None)])
    least = foreseen_leak(design).success if shows_dc else foreseen.success
    row = AttackRow(
        PREDICTED, foreseen.success, least, foreseen.success, 0, None, doubt, doubt, doubt
    )
    return replace(leakage, attacks=(*leakage.attacks, row))


def _most_dc(found: Inspection) -> float:
    return abs(found.loop_dc.value) + 2 * found.loop_dc.error


def _share_despite_dc(found: Inspection) -> float:
    """The share of her doubt that is left if the loop has as much DC as the capture could hide."""
    if _most_dc(found) > found.design.board.banks[0][0].rms:
        return 0.0
    design = found.design
    usual, least = (design_leak(_with_more_dc(design, x)).doubt for x in (0, _most_dc(found)))
    # Where she knows nearly all anyway, so little is left that it needs no guarding.
    return min(least / usual, 1.0) if usual > 0.01 else 1.0


def _obstacle(found: Inspection, mixed: int, despite_dc: float) -> Obstacle | None:
    """Why this capture can support no secret rate, if it cannot."""
    if found.noise_at_edges:
        return AudibleEdges()
    if found.unexplained:
        return NoDesignFits()
    if mixed < _FEWEST_MIXED:
        return FewMixedPeriods(mixed)
    if not any(probe.endswith("voltage") for probe in found.periods.traces):
        return NoVoltage()
    return HiddenOffset(_most_dc(found)) if despite_dc < _LEAST_SURE else None


def _no_rate(reason: str) -> str:
    return f"No secret rate is given, because {reason}."


class AudibleEdges(Obstacle):
    name = "noise_at_edges"

    def words(self) -> str:
        return _no_rate("noise at the edges tells who switched, and Eve's model lacks it")


class NoDesignFits(Obstacle):
    name = "unexplained"

    def words(self) -> str:
        return _no_rate("the capture fits no design that could be tried")


@dataclass(frozen=True)
class FewMixedPeriods(Obstacle):
    name = "few_periods"
    mixed: int

    def words(self) -> str:
        return _no_rate(
            f"{self.mixed} mixed periods are too few to rule out a leak. Capture at least "
            f"{_FEWEST_MIXED}"
        )


class NoVoltage(Obstacle):
    name = "no_voltage"

    def words(self) -> str:
        return _no_rate("without a voltage, the capture cannot rule out DC in the loop")


@dataclass(frozen=True)
class HiddenOffset(Obstacle):
    name = "hidden_offset"
    volts: float

    def words(self) -> str:
        most = format_quantity(min(self.volts, 1e3), VOLT, 2)
        return _no_rate(
            f"the capture cannot rule out {most} of DC in the loop, which would give most of the "
            "key away. Capture for longer, faster, or with less noise"
        )


def leaks_more(design: Design, found: Inspection, attacks: tuple[AttackRow, ...]) -> bool:
    """Whether the hardware leaks clearly more than its design. An abrupt design leaks all."""
    if not design.ramp or found.noise_at_edges:
        return bool(design.ramp)
    # These bounds lie further out than the 95% ones, because several attacks are tried.
    sure = [
        r.success - 1.7 * (r.success - r.success_low)
        for r in attacks
        if r.trials and r.success and r.success_low
    ]
    if found.design != design:
        sure.append(foreseen_leak(found.design).success)
    return bool(sure) and max(sure) > foreseen_leak(design).success + _CLEARLY_MORE
