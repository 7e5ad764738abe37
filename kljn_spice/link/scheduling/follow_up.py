"""Follows a run's counting with importance sampling, for the rows that had too few errors."""

from collections.abc import Callable
from dataclasses import replace

from kljn_spice.link.analytic.settled_outcomes import trusted_rates
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import AUTO, Settings
from kljn_spice.link.findings.circuit_checks import CircuitChecks
from kljn_spice.link.findings.follow_up import FollowUp, FollowUpFailed, NotFollowedUp
from kljn_spice.link.protocol.detectors import BOTH
from kljn_spice.link.scheduling.store import StoreError
from kljn_spice.link.scoring.bit_errors import measured_rates
from kljn_spice.link.scoring.scorer import Scorer
from kljn_spice.link.scoring.tally import Tally
from kljn_spice.link.signals.skew import lone_samples
from kljn_spice.link.simulation.chunk import Job, prepare_job
from kljn_spice.link.simulation.importance_sampling import has_large_mean
from kljn_spice.values.errors import InputError, SimulationError

# A row with fewer errors is followed up, until it has this many effective samples.
_FEW_ERRORS, _ENOUGH_SAMPLES = 10, 400
# The periods of the second measurement. A count of fewer than the first is only a trial.
_FEWEST_PERIODS, _USUAL_PERIODS, _MOST_PERIODS = 1000, 3500, 20_000
# It takes no more work than the counting did, or than so many seconds of one core.
_CHEAP = 6.0


def follow_up(
    counted: Job,
    scorer: Scorer,
    total: Tally,
    settings: Settings,
    checks: CircuitChecks,
    collect: Callable[[Job, Settings], Tally],
) -> FollowUp:
    """The second measurement of one design. `collect` runs a job to its end."""
    design = scorer.design
    detectors = tuple(
        detector
        for detector in design.detector
        if any(
            measured_rates(design, total, scheme, detector).errors < _FEW_ERRORS
            for scheme in design.scheme
        )
    )
    is_wanted = settings.rare == AUTO and not settings.is_attack and not settings.generator
    if not is_wanted or not detectors or total.periods < _FEWEST_PERIODS:
        return FollowUp()
    if obstacle := _obstacle(design, checks):
        return FollowUp(finding=obstacle)
    periods = min(max(total.periods // 2, _USUAL_PERIODS), _MOST_PERIODS)
    biased = replace(settings, rare=True, bits=periods, max_errors=_ENOUGH_SAMPLES, functions=())
    try:
        job, _ = prepare_job([design.replace(detector=detectors)], biased)
        seconds = max(total.periods * counted.engine.cost, _CHEAP)
        periods = min(periods, round(seconds / job.engine.cost))
        if periods < _FEWEST_PERIODS:
            return FollowUp(finding=NotFollowedUp("cost"))
        return FollowUp(collect(job, replace(biased, bits=periods)), job.engine.stepping)
    except StoreError:
        raise
    except (InputError, SimulationError) as error:
        return FollowUp(finding=FollowUpFailed(error))


def _obstacle(design: Design, checks: CircuitChecks) -> NotFollowedUp | None:
    if checks.nonlinearity or not trusted_rates(design, checks.response, BOTH):
        return NotFollowedUp("nonlinear")
    if has_large_mean(checks.response):
        return NotFollowedUp("mean")
    if lone_samples(design):
        return NotFollowedUp("skew")
    return NotFollowedUp("transient") if checks.long_transient() else None
