"""When a run's counting is followed by importance sampling, and for how many periods."""

from dataclasses import dataclass, replace

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import AUTO, Settings
from kljn_spice.link.netlist.timing import Stepping
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.skew import non_overlapping_samples
from kljn_spice.link.simulate.engines import Engine
from kljn_spice.link.simulate.rare.importance_sampling import has_large_mean
from kljn_spice.link.statistics.bit_errors import measured_rates
from kljn_spice.link.statistics.tally import Tally

# A row with fewer errors gets the pass, until it has this many effective samples.
_FEW_ERRORS, _ENOUGH_SAMPLES = 10, 400
# The periods of the pass. A count of fewer than the first is only a trial, and gets none.
FEWEST_RARE_PERIODS, _USUAL_PERIODS, _MOST_PERIODS = 1000, 3500, 20_000
# It takes no more work than the counting did, or than so many seconds of one core.
_CHEAP = 6.0


@dataclass(frozen=True)
class RarePass:
    """The tally of a rare-event pass and the solver's stepping in it, or why there is none.

    `skipped` is prediction, mean, skew or cost. `error` is what made it fail.
    """

    tally: Tally | None = None
    stepping: Stepping | None = None
    skipped: str | None = None
    error: Exception | None = None


def detectors_to_sample(design: Design, counted: Tally, settings: Settings) -> tuple[str, ...]:
    """The detectors that made too few errors to count, if the run is to have the pass at all."""
    is_wanted = settings.rare == AUTO and not settings.is_attack and not settings.generator
    if not is_wanted or counted.periods < FEWEST_RARE_PERIODS:
        return ()
    return tuple(
        detector
        for detector in design.detector
        if any(
            measured_rates(design, counted, s, detector).errors < _FEW_ERRORS for s in design.scheme
        )
    )


def reason_to_skip(design: Design, response: Response, prediction_holds: bool | None) -> str | None:
    """Why a bias from the AC response would not find this circuit's errors."""
    if not prediction_holds:
        return "prediction"
    if has_large_mean(response):
        return "mean"
    return "skew" if non_overlapping_samples(design) else None


def rare_settings(settings: Settings, counted_periods: int) -> Settings:
    periods = min(max(counted_periods // 2, _USUAL_PERIODS), _MOST_PERIODS)
    return replace(settings, rare=True, bits=periods, max_errors=_ENOUGH_SAMPLES, functions=())


def affordable_periods(counted_periods: int, counting: Engine, sampling: Engine) -> int:
    return round(max(counted_periods * counting.cost, _CHEAP) / sampling.cost)
