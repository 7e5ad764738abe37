"""Measures on ngspice what an assessment predicts, with the edges that a prediction leaves out."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from kljn_spice.api.runs import run_design
from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.errors import InputError
from kljn_spice.eve.attacks import OPTIMAL
from kljn_spice.eve.secrecy import Leak, net_secret_bits
from kljn_spice.findings.circuit_checks import checks_of
from kljn_spice.results.designing import Performance
from kljn_spice.results.result import Result
from kljn_spice.scheduling.options import RunOptions
from kljn_spice.simulation.assessment import Assessment

# With fewer errors than this, the BER is sought by importance sampling.
_ENOUGH_ERRORS = 50
# A measurement contradicts a prediction if it is this many times its 95% reach away.
_REACHES = 1.6
# So does a secret rate whose upper bound is under this share of the predicted one. Near a success
# of 100% the rate can vanish while the success still looks right.
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Confirmation:
    """`results` are the runs behind `performance`."""

    performance: Performance
    results: tuple[Result, ...]

    def best_figures(self, predicted: Performance) -> Performance:
        """The prediction, which is more precise, unless ngspice differs or finds no settling."""
        found = self.performance
        reach = _REACHES * (found.success - (found.success_low or found.success))
        most = found.secret_rate_high
        differs = (
            self.misfit
            or (most is not None and most < _LEAST_SHARE * predicted.secret_rate)
            or found.success > predicted.success + reach
            or any(
                result.agrees_with_circuit is False
                or result.suggested_guard is not None
                or result.results[0].predicted_discarded is None
                for result in self.results
            )
        )
        return found if differs else predicted

    @property
    def misfit(self) -> str | None:
        """A sentence, if the secret rate is given as 0 because Eve's model does not fit."""
        return self.results[0].diagnosis.get("model")

    @property
    def warnings(self) -> list[str]:
        notes = [note for result in self.results for note in result.warnings]
        return list(dict.fromkeys([self.misfit, *notes] if self.misfit else notes))


def confirm(
    design: Design, settings: Settings, options: RunOptions, settled: Assessment | None = None
) -> Confirmation:
    """`design` has one scheme and one detector. With `settled`, its leak stands for an attack's."""
    if checks_of(design).misfit:
        settled = None
    counted = design
    if settled and design.scheme == ("flip",):
        # Classic keeps just the mixed periods, and so shows how many of those Flip has.
        counted = design.replace(scheme=("flip", "classic"))
    first = run_design(counted, replace(settings, attack=() if settled else (OPTIMAL,)), options)
    results, row = [first], first.results[0]
    if (row.errors or 0) < _ENOUGH_ERRORS:
        # Importance sampling refuses a large DC offset. The count then stands.
        with suppress(InputError):
            results.append(run_design(design, replace(settings, rare=True), options))
    deep = results[-1].results[0]
    # It does not aim at what an edge does, so it may miss errors that were counted.
    best = deep if deep.ber is not None and deep.ber >= (row.ber_low or 0) else row
    figures: dict[str, Any] = _settled_leak(first, settled) if settled else _measured_leak(first)
    figures |= {"ber_low": best.ber_low, "ber_high": best.ber_high, "measured": True}
    ber = 0.5 if best.ber is None else best.ber
    return Confirmation(Performance(ber, **figures), tuple(results))


def _measured_leak(result: Result) -> dict[str, float | None]:
    if not result.keys and "model" in result.diagnosis:
        raise InputError(
            "--eve-snr is too high for a check on ngspice. Give --eve-floor in its place."
        )
    if not result.keys or result.attacks[0].success is None:
        raise InputError("--bits is too few: the run kept no mixed period for Eve to guess.")
    values = vars(result.attacks[0]) | vars(result.keys[0])
    values["secret_rate"] = values["secret_rate"] or 0.0
    held = result.margin.held if result.margin else None
    for name in ("success", "success_low", "success_high") if held else ():
        # The wide-band Eve can only be predicted. The sampling one can only show that she is worse.
        values[name] = max(values[name], held.success if held else 0)
    return {k: v for k, v in values.items() if k.startswith(("success", "secret_rate"))}


def _settled_leak(result: Result, settled: Assessment) -> dict[str, float | None]:
    design, row = result.design, result.results[0]
    success, kept = next(iter(settled.rows.values())).success, 1 - (row.discarded or 0)
    hidden = min(1 - (result.results[-1].discarded or 0), kept)
    leak = Leak(success, settled.doubt)
    bits = net_secret_bits(design, row.scheme, leak, kept, hidden, row.key_ber or 0)
    return {"success": success, "secret_rate": bits / design.clock_period}
