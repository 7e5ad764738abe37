"""What a capture lets one say of a link's secrecy. Every choice here errs on the safe side."""

from dataclasses import replace

from kljn_spice.api.bench.capture_attacks import Heard
from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.eve.secrecy import Leak
from kljn_spice.findings.bench.inspection import Inspection
from kljn_spice.findings.circuit_checks import checks_of
from kljn_spice.findings.secrecy import Secrecy, assess_secrecy
from kljn_spice.parsing.units import VOLT, format_quantity
from kljn_spice.results.result import PREDICTED, AttackRow
from kljn_spice.scoring.secret_rates import without_secrecy
from kljn_spice.scoring.tally import Tally
from kljn_spice.simulation.assessment import assessed_leak

# In Eve's success. Beyond the design's by this much, the hardware leaks clearly more.
_CLEARLY_MORE = 0.03
# A fault of χ² 16 goes unnamed. Over n mixed periods it can take this over n of her doubt.
_UNNAMED_FAULT = 11.5
_FEWEST_MIXED = 50
# Of the doubt. Where DC that cannot be ruled out would leave less, there is no secret rate.
_LEAST_SURE = 1 / 3


def foreseen_leak(design: Design, more_dc: float = 0.0) -> Leak:
    """To the sampling Eve."""
    return assessed_leak(_with_more_dc(design, more_dc).replace(eve_floor=None))


def _with_more_dc(design: Design, volts: float) -> Design:
    """In the direction of what the design has already."""
    return (
        design.replace(dc_offset=abs(design.dc_offset) + abs(volts), injection=0)
        if volts
        else design
    )


def capture_secrecy(found: Inspection, heard: Heard, settings: Settings, total: Tally) -> Secrecy:
    """The worst of what Eve got from the capture, and of what the fitted design would give her."""
    design, loop = found.design, found.loop_dc
    total, checks = replace(total, leaks=heard.leaks), checks_of(design)
    if heard.leaks is None or not design.ramp or checks.misfit:
        return assess_secrecy(design, settings, checks, total)
    # Once there is any sign of DC, the loop is taken to have the most that the capture allows.
    shows_dc = loop.exceeds(2) or design.dc_offset != found.periods.design.dc_offset
    foreseen = foreseen_leak(design, _most_dc(found) if shows_dc else 0.0)
    secrecy = assess_secrecy(design, settings, checks, total, most=foreseen.doubt)
    if heard.is_poor:
        doubt = min(
            [foreseen.doubt, *(row.doubt for row in secrecy.attacks if row.doubt is not None)]
        )
        least = foreseen_leak(design).success if shows_dc else foreseen.success
        row = AttackRow(
            PREDICTED, foreseen.success, least, foreseen.success, 0, None, doubt, doubt, doubt
        )
        secrecy = replace(secrecy, attacks=(*secrecy.attacks, row))
    mixed = int((found.resistors[:, 0] != found.resistors[:, 1]).sum())
    sure = _share_despite_dc(found) if mixed >= _FEWEST_MIXED else 0.0
    if reason := _why_unsupported(found, mixed, sure):
        causes = secrecy.causes | {"model": f"No secret rate is given, because {reason}."}
        keys = tuple(without_secrecy(key, None) for key in secrecy.keys)
        return replace(secrecy, keys=keys, margin=None, causes=causes)
    sure *= 1 - _UNNAMED_FAULT / mixed
    keys = tuple(replace(k, secret_rate_low=sure * (k.secret_rate_low or 0)) for k in secrecy.keys)
    return replace(secrecy, keys=keys)


def _most_dc(found: Inspection) -> float:
    return abs(found.loop_dc.value) + 2 * found.loop_dc.error


def _share_despite_dc(found: Inspection) -> float:
    """Of her doubt, if the loop has as much DC as the capture could hide."""
    if _most_dc(found) > found.design.board.banks[0][0].rms:
        return 0.0
    design = found.design
    usual, least = (assessed_leak(_with_more_dc(design, x)).doubt for x in (0, _most_dc(found)))
    # Where she knows nearly all anyway, so little is left that it needs no guarding.
    return min(least / usual, 1.0) if usual > 0.01 else 1.0


def _why_unsupported(found: Inspection, mixed: int, sure: float) -> str | None:
    if found.noise_at_edges:
        return "noise at the edges tells who switched, and Eve's model lacks it"
    if found.unexplained:
        return "the capture fits no design that could be tried"
    if mixed < _FEWEST_MIXED:
        return (
            f"{mixed} mixed periods are too few to rule out a leak. Capture at least "
            f"{_FEWEST_MIXED}"
        )
    if not any(probe.endswith("voltage") for probe in found.periods.traces):
        return "without a voltage, the capture cannot rule out DC in the loop"
    if sure < _LEAST_SURE:
        most = format_quantity(min(_most_dc(found), 1e3), VOLT, 2)
        return (
            f"the capture cannot rule out {most} of DC in the loop, which would give most of the "
            "key away. Capture for longer, faster, or with less noise"
        )
    return None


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
