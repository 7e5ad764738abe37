"""Measures on ngspice what an assessment predicts, with the edges that a prediction leaves out."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from kljn_spice.designing.assessment import Assessment, Merits
from kljn_spice.designing.records import NONE, Performance
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.protocol.schemes import Scheme, schemes_of
from kljn_spice.link.results.evidence import MEASURED, PREDICTED, prediction_stands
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
# A measurement contradicts a prediction if it is this many times its 95% reach away.
_REACHES = 1.6
# So does a secret rate whose upper bound is under this share of the predicted one. Near a success
# of 100% the rate can vanish while the success still looks right.
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Support:
    """What shows that the BER and the leak meet their targets: measured, predicted or none."""

    ber: str = NONE
    leak: str | None = None

    @property
    def weakest(self) -> str:
        return next(each for each in (NONE, PREDICTED, MEASURED) if each in (self.ber, self.leak))

    def fields(self) -> dict[str, Any]:
        """The same, under a record's names."""
        return {
            "confirmation": self.weakest,
            "ber_confirmation": self.ber,
            "leak_confirmation": self.leak,
        }


@dataclass(frozen=True)
class Confirmation:
    """What ngspice measured of a design: as it may be given, and as `merits` to rank it by.

    `results` are the runs behind those.
    """

    performance: Performance
    merits: Merits
    judgement: Judgement
    results: tuple[Result, ...]

    def contradicts(self, predicted: Merits) -> bool:
        """Whether these figures must replace the prediction, which is otherwise more precise."""
        found = self.performance
        reach = _REACHES * (found.success - (found.success_low or found.success))
        most = found.secret_rate_high
        return (
            self.judgement.obstacle is not None
            or (most is not None and most < _LEAST_SHARE * predicted.secret_rate)
            or found.success > predicted.success + reach
            or not self.prediction_holds
            or any(result.suggested_guard is not None for result in self.results)
        )

    @property
    def prediction_holds(self) -> bool:
        return all(map(prediction_stands, self.results))

    def support(self, predicted: Merits, target_ber: float, max_leak: float | None) -> Support:
        """What shows that each target is met. With no `max_leak`, the BER is the only one."""

        def source(most: float | None, prediction: float | None, target: float) -> str:
            if most is not None and most <= target:
                return MEASURED
            return PREDICTED if prediction is not None and prediction <= target else NONE

        found, design = self.performance, self.results[0].design
        ber = source(found.ber_high, predicted.ber if self.prediction_holds else None, target_ber)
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
    design: Design, settings: Settings, options: RunOptions, settled: Assessment | None = None
) -> Confirmation:
    """Runs a design that has one scheme and one detector, with Eve's best attack.

    The leak of a `settled` assessment stands for that attack, where her model holds.
    """
    judgement = judge(design)
    if settled is None or judgement.obstacle:
        first = run_design(design, replace(settings, attack=(OPTIMAL,)), options, Eve())
        leak = _measured_leak(first)
    else:
        # Classic keeps just the mixed periods, and so shows how many of those another scheme has.
        counted = design.replace(scheme=(*design.scheme, Scheme.name))
        first = run_design(
            counted if schemes_of(design)[0].keeps_unmixed else design, settings, options
        )
        leak = _settled_leak(first, settled)
    results, row = [first], first.results[0]
    if (row.errors or 0) < _ENOUGH_ERRORS:
        # A period may be too long to run beside an uncounted one. The count then stands.
        with suppress(InputError):
            results.append(run_design(design, replace(settings, rare=True), options))
    deep = results[-1].results[0]
    # A figure that lies below the counted errors has missed some.
    best = deep if deep.ber is not None and deep.ber >= (row.ber_low or 0) else row
    ber = 0.5 if best.ber is None else best.ber
    merits = Merits(ber, leak["success"], leak["secret_rate"] or 0.0, best.ber_high)
    leak["secret_rate"] = judgement.rate(leak["secret_rate"])
    performance = Performance(
        ber, ber_low=best.ber_low, ber_high=best.ber_high, measured=True, **leak
    )
    return Confirmation(performance, merits, judgement, tuple(results))


def _measured_leak(result: Result) -> dict[str, Any]:
    """Eve's success and the secret rate, with their bounds, under a `Performance`'s names."""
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
        # The wide-band Eve can only be predicted. The sampling one can only show that she is worse.
        leak = {name: max(value, result.margin.held.success) for name, value in leak.items()}
    rates = ("secret_rate", "secret_rate_low", "secret_rate_high")
    return leak | {name: getattr(result.keys[0], name) for name in rates}


def _settled_leak(result: Result, settled: Assessment) -> dict[str, Any]:
    design, row = result.design, result.results[0]
    success, kept = next(iter(settled.rows.values())).success, 1 - (row.discarded or 0)
    hidden = min(1 - (result.results[-1].discarded or 0), kept)
    leak = Leak(success, settled.doubt)
    bits = net_secret_bits(design, row.scheme, leak, kept, hidden, row.key_ber or 0)
    return {"success": success, "secret_rate": bits / design.clock_period}
