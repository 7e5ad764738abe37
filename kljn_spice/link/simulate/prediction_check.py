"""Checks that the transient follows the AC response closely enough for the predicted BER to hold.

Transient and AC response are given the same noise: that of a short trial, and the run's if it is on
ngspice. `statistics/residuals.py` turns their difference into a factor on the BER.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.signals.response import Response
from kljn_spice.link.simulate.drift import Drift, slow_drift
from kljn_spice.link.simulate.prediction_trial import run_trial
from kljn_spice.link.simulate.rare.learning import Aim
from kljn_spice.link.simulate.rare.targets import deciding_detectors, error_biases
from kljn_spice.link.statistics.residuals import ber_bounds
from kljn_spice.link.statistics.tally import ResidualSums
from kljn_spice.link.theory.ac_prediction import has_linear_converters
from kljn_spice.values.errors import InputError, SimulationError

# The CPU seconds allowed for a quick trial.
_QUICK_SECONDS = 20.0
# A trial's ordinary periods, and the run's periods per resistor pair that make them unnecessary.
_ORDINARY_PERIODS, _ENOUGH_OF_A_PAIR = 64, 12


@dataclass(frozen=True)
class PredictionCheck:
    """The outcome of comparing a circuit's transient with its AC prediction.

    `follows` says whether they agree, or is None if untested. `bounds` holds each detector's lowest
    and highest ratio of the transient's BER to the predicted BER. `by_peaks` says that large noise
    peaks alone fail the check, and `error` is any exception that stopped the trial. With strongly
    nonlinear converters the prediction never holds, whatever the circuit does.
    """

    follows: bool | None = None
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    by_peaks: bool = False
    error: Exception | None = None
    has_linear_converters: bool = True
    # A model's slow change under its signal, which neither the prediction nor a run follows.
    drift: Drift | None = None

    @property
    def holds(self) -> bool | None:
        return self.follows if self.has_linear_converters else False

    def bounds_of(self, design: Design, detector: str) -> tuple[float, float]:
        """The lowest and highest ratio of the transient's BER to the predicted BER for `detector`.

        They also cover the `selective` detector, if the parties fall back on it after a flag.
        """
        names = deciding_detectors(design.replace(detector=detector))
        lows, highs = zip(*(self.bounds.get(name, (1.0, 1.0)) for name in names), strict=True)
        return min(lows), max(highs)


def check_prediction(
    design: Design, response: Response, own: ResidualSums | None = None, *, is_quick: bool = False
) -> PredictionCheck:
    """Checks whether the predicted BER holds. `own` holds the residuals of a run on ngspice.

    `is_quick` skips a trial that would be slow. It is for callers that run no transient themselves.
    """
    check = _on_same_noise(design, response, own, _QUICK_SECONDS if is_quick else math.inf)
    return replace(check, has_linear_converters=has_linear_converters(design, response))


def aim_at(designs: Sequence[Design], response: Response, settings: Settings) -> Aim:
    """Checks the designs' AC prediction, and returns what importance sampling must know of it.

    It is for a run that uses only importance sampling, with no ordinary periods counted first.
    """
    if not settings.has_edges:
        return Aim(designs, follows=False)
    checks = (check_prediction(design, response) for design in designs)
    failed = next((check for check in checks if not check.follows), None)
    return Aim(designs, follows=failed is None, drifts=bool(failed and failed.drift))


def _on_same_noise(
    design: Design, response: Response, own: ResidualSums | None, most_seconds: float
) -> PredictionCheck:
    is_resistive = not (design.board.has_memory or models_of(design) or design.has_dac)
    if is_resistive and own is None:
        return PredictionCheck(True)
    events, trial, error = error_biases(design, response).events, None, None
    if events.by_detector and not is_resistive:
        try:
            trial = run_trial(design, response, _ordinary_periods(own), most_seconds)
            if drift := slow_drift(simulated_circuit(design)):
                return PredictionCheck(False, drift=drift)
        except (InputError, SimulationError) as failure:
            error = failure
    bounds = {name: ber_bounds(events, name, own, trial) for name in events.by_detector}
    failed = [
        name
        for name, (low, high) in bounds.items()
        if max(-math.log(low), math.log(high)) > events.tolerance(name)
    ]
    if failed:
        added = trial.by_peaks if trial else {}
        by_peaks = any(math.log1p(added.get(name, 0)) > events.tolerance(name) for name in failed)
        return PredictionCheck(False, bounds, by_peaks)
    if error or (not is_resistive and bounds.keys() < set(deciding_detectors(design))):
        return PredictionCheck(error=error)
    return PredictionCheck(True, bounds)


def _ordinary_periods(own: ResidualSums | None) -> int:
    return 0 if own and own.weights.min() >= _ENOUGH_OF_A_PAIR else _ORDINARY_PERIODS
