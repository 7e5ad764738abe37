"""Checks a design's AC prediction by simulation, which includes the switching transients."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from kljn_spice.designing.assessment import Assessment, Metrics, check_design
from kljn_spice.designing.records import NONE, Performance
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.protocol.schemes import Scheme, schemes_of
from kljn_spice.link.results.evidence import (
    MEASURED,
    PREDICTED,
    measurement_stands,
    prediction_stands,
)
from kljn_spice.link.results.result import Result
from kljn_spice.secrecy.doubt import Leak, net_secret_bits
from kljn_spice.secrecy.eavesdropper import Eve
from kljn_spice.secrecy.eve.attacks import OPTIMAL
from kljn_spice.secrecy.judgement import Judgement, judge, secrecy_of
from kljn_spice.secrecy.leakage import SOLVER_ERROR
from kljn_spice.sweeps.options import RunOptions
from kljn_spice.sweeps.runner import run_design
from kljn_spice.values.errors import InputError

# With fewer errors than this, the BER is sought by importance sampling.
_ENOUGH_ERRORS = 50
# The count if importance sampling fails. A longer one would still be far from the predicted BER.
_PERIODS_FOR_A_BOUND = 500
# A measurement contradicts a prediction if it is this many 95% half-widths away.
_REACHES = 1.6
# A secret rate whose upper bound is under this fraction of the prediction contradicts it too.
# Near a success of 100% the rate can vanish while the success still looks right.
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Support:
    """What shows that the BER target and the leak target are met.

    Each is "measured", "predicted", or "none" if nothing does. `leak` is None if it has no target.
    """

    ber: str = NONE
    leak: str | None = None

    @property
    def weakest(self) -> str:
        return next(each for each in (NONE, PREDICTED, MEASURED) if each in (self.ber, self.leak))

    def fields(self) -> dict[str, Any]:
        """The result's fields that say how each target was shown to be met.

        Each holds "measured", "predicted" or "none". `confirmation` is the weaker of the other two.
        """
        return {
            "confirmation": self.weakest,
            "ber_confirmation": self.ber,
            "leak_confirmation": self.leak,
        }


@dataclass(frozen=True)
class Confirmation:
    """The outcome of simulating a design on ngspice to check its prediction.

    `performance` is for reporting, `metrics` is for ranking, and `results` are the runs. The
    secrecy `judgement` is None if only the BER was measured.
    """

    performance: Performance
    metrics: Metrics
    judgement: Judgement | None
    results: tuple[Result, ...]

    def contradicts(self, predicted: Metrics) -> bool:
        """Whether the simulation disagrees with the prediction, and so must be reported instead.

        It does if the prediction does not hold, the guard is too short, the secret rate is invalid,
        or Eve does clearly better than predicted.
        """
        if not self.prediction_holds or any(r.suggested_guard is not None for r in self.results):
            return True
        if self.judgement is None:
            return False
        success, most = self.metrics.success, self.performance.secret_rate_high
        reach = _REACHES * (success - (self.performance.success_low or success))
        return (
            self.judgement.obstacle is not None
            or (most is not None and most < _LEAST_SHARE * predicted.secret_rate)
            or success > predicted.success + reach
        )

    @property
    def prediction_holds(self) -> bool:
        return all(map(prediction_stands, self.results))

    def support(self, predicted: Metrics, target_ber: float, max_leak: float | None) -> Support:
        """Whether the measurement, only the prediction, or neither shows each target to be met.

        With no `max_leak`, only the BER has a target.
        """

        def source(most: float | None, prediction: float | None, target: float) -> str:
            if most is not None and most <= target:
                return MEASURED
            return PREDICTED if prediction is not None and prediction <= target else NONE

        found, design = self.performance, self.results[0].design
        measured = found.ber_high if all(map(measurement_stands, self.results)) else None
        ber = source(measured, predicted.ber if self.prediction_holds else None, target_ber)
        if max_leak is None:
            return Support(ber, None)
        # The wide-band Eve can only be predicted.
        most = found.success_high if design.eve_floor is None else None
        success = None if self.contradicts(predicted) else predicted.success
        return Support(ber, source(most, success, max_leak))

    @property
    def warnings(self) -> list[str]:
        return [note for result in self.results for note in result.warnings]


def confirm(
    design: Design, settings: Settings, options: RunOptions, steady_state: Assessment | None = None
) -> Confirmation:
    """Simulate a design with one scheme and detector, to measure its BER and Eve's best attack.

    If `steady_state`, the design's AC prediction, is given, its leak is used and no attack is run.
    The attack is still run if the circuit may be too nonlinear or noisy for that prediction.
    """
    judgement = judge(design)
    if steady_state is None or judgement.obstacle:
        first = run_design(design, replace(settings, attack=(OPTIMAL,)), options, Eve())
        leak = _measured_leak(first)
    else:
        # The classic scheme keeps only the mixed periods, so adding it to the run counts them.
        counted = design.replace(scheme=(*design.scheme, Scheme.name))
        first = run_design(
            counted if schemes_of(design)[0].keeps_unmixed else design, settings, options
        )
        leak = _steady_state_leak(first, steady_state)
    results = [first, *_sampled_if_rare(design, first, settings, options)]
    rates = _measured_rates(results)
    metrics = Metrics(
        rates["ber"],
        leak["success"],
        leak["secret_rate"] or 0.0,
        rates["ber_high"],
        rates["key_rate"],
    )
    leak["secret_rate"] = judgement.rate(leak["secret_rate"])
    return Confirmation(Performance(**rates, **leak), metrics, judgement, tuple(results))


def confirm_ber(
    design: Design, predicted: Metrics, shown: Performance, settings: Settings, options: RunOptions
) -> Confirmation:
    """Simulate a design with one scheme and detector, to measure only its BER and key rate.

    Eve's figures are copied from the prediction: `predicted` as computed, and `shown` as reported.
    If the prediction holds and expects less than one error in the run, importance sampling is used.
    A short ordinary run then follows only if that gives no BER.
    """
    if predicted.ber * settings.bits < 1 and check_design(design).holds:
        results = _sampled_if_rare(design, None, settings, options)
        if not results or results[0].results[0].ber is None:
            short = replace(settings, bits=min(settings.bits, _PERIODS_FOR_A_BOUND))
            results.insert(0, run_design(design, short, options))
    else:
        counted = run_design(design, settings, options)
        results = [counted, *_sampled_if_rare(design, counted, settings, options)]
    rates = _measured_rates(results)
    metrics = replace(predicted, **{name: rates[name] for name in ("ber", "ber_high", "key_rate")})
    return Confirmation(replace(shown, **rates), metrics, None, tuple(results))


def _sampled_if_rare(
    design: Design, counted: Result | None, settings: Settings, options: RunOptions
) -> list[Result]:
    """Measure the BER by importance sampling, unless the ordinary run `counted` saw enough errors.

    Returns a list of the one result, or an empty list if that run is not needed or not possible.
    """
    if counted is None or (counted.results[0].errors or 0) < _ENOUGH_ERRORS:
        # A period may be too long to simulate with an uncounted one. The counted BER is then used.
        with suppress(InputError):
            return [run_design(design, replace(settings, rare=True), options)]
    return []


def _measured_rates(results: list[Result]) -> dict[str, Any]:
    """The measured BER with its interval, and the key rate, as fields of a `Performance`."""
    first, last = results[0].results[0], results[-1].results[0]
    # An importance-sampled BER below the count's lower bound has missed some errors.
    best = last if last.ber is not None and last.ber >= (first.ber_low or 0) else first
    return {
        "ber": 0.5 if best.ber is None else best.ber,
        "ber_low": best.ber_low,
        "ber_high": best.ber_high,
        "key_rate": first.key_rate or 0.0,
        "measured": True,
    }


def _measured_leak(result: Result) -> dict[str, Any]:
    """Eve's success and the secret rate, with their bounds, as fields of a `Performance`."""
    if secrecy_of(result).reason == SOLVER_ERROR:
        raise InputError(
            "--eve-snr is too high for a check on ngspice. Give --eve-floor in its place."
        )
    if not result.keys or result.attacks[0].success is None:
        raise InputError("--bits is too few: the run kept no mixed period for Eve to guess.")
    leak = {
        name: getattr(result.attacks[0], name)
        for name in ("success", "success_low", "success_high")
    }
    if result.margin and result.margin.held:
        # The wide-band Eve can only be predicted. The sampling Eve's result can only raise that.
        leak = {name: max(value, result.margin.held.success) for name, value in leak.items()}
    rates = ("secret_rate", "secret_rate_low", "secret_rate_high")
    return leak | {name: getattr(result.keys[0], name) for name in rates}


def _steady_state_leak(result: Result, steady_state: Assessment) -> dict[str, Any]:
    design, row = result.design, result.results[0]
    success, kept = next(iter(steady_state.rows.values())).success, 1 - (row.discarded or 0)
    hidden = min(1 - (result.results[-1].discarded or 0), kept)
    leak = Leak(success, steady_state.doubt)
    bits = net_secret_bits(design, row.scheme, leak, kept, hidden, row.key_ber or 0)
    return {"success": success, "secret_rate": bits / design.clock_period}
