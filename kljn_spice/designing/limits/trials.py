"""Tests variants of a design against the targets, and finds how much design margin each uses.

Each target is put on a scale (its load) on which independent imperfections roughly add:
-1 / ln(2 BER) for the errors, -ln of the key rate, and Φ⁻¹(Eve's success)² for the leak. The design
margin is the target's load minus the load of the unchanged design.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kljn_spice.designing.assessment import (
    MOST_TRANSIENT,
    Assessment,
    Metrics,
    check_design,
)
from kljn_spice.designing.assessor import Assessor, Refusal, required
from kljn_spice.designing.candidates import sensitivity
from kljn_spice.designing.targets import Targets
from kljn_spice.link.design.design import Design, as_built
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.results.evidence import BER, KEY_RATE, LEAK
from kljn_spice.link.signals.noise_sources import envelope
from kljn_spice.link.signals.sampling import eve_snr
from kljn_spice.link.simulate.checks import CircuitChecks
from kljn_spice.secrecy.judgement import HOLDS, judge
from kljn_spice.secrecy.leakage import sees_charge
from kljn_spice.sweeps.options import RunOptions
from kljn_spice.sweeps.runner import run_design
from kljn_spice.values.errors import InputError, SimulationError

# In samples. No leak prediction models an open switch, so only a short break can be ignored.
_LONGEST_BREAK = 0.1
_MEASURED_BITS = 20_000


@dataclass(frozen=True)
class Trial:
    """The BER, leak and rates of one variant of a design, and the targets that it has `missed`.

    `known` is false if it is uncertain whether the targets are met, which counts as a miss. If the
    BER is `measured`, `interval` is its 95% interval. A `rough` prediction is accurate enough to
    show a miss, but not to be plotted.
    """

    metrics: Metrics | None
    missed: tuple[str, ...] = ()
    known: bool = True
    measured: bool = False
    interval: tuple[float | None, float | None] = (None, None)
    rough: bool = False

    @property
    def is_inside(self) -> bool:
        return self.known and not self.missed


class Tester:
    """Tests variants of one design against the targets for the BER, the key rate and the leak.

    The leak is tested only if `counts_leak`, which is true if the design's secret rate is valid.
    """

    def __init__(
        self,
        design: Design,
        checks: CircuitChecks,
        targets: Targets,
        settings: Settings,
        assessor: Assessor,
        options: RunOptions,
    ) -> None:
        self.design, self._checks, self.targets = design, checks, targets
        self._settings, self._assessor, self._options = settings, assessor, options
        # How many trials keep the workers busy.
        self.width = 4 * options.cores
        self.counts_leak = judge(design, checks).state == HOLDS
        self.assessment = required(assessor.assess([(design, None)])[0])
        self.min_key_rate = targets.least_key_rate(design, self.assessment.only_row.key_rate)

    def trials(
        self, changes: Sequence[dict[str, Any]], *, may_measure: bool = True, with_leak: bool = True
    ) -> list[Trial]:
        """Assess the design with each set of parameter changes, in parallel: one `Trial` each."""
        designs = [self._changed(each) for each in changes]
        requests = [(design, None) for design in designs if design]
        outcomes = iter(self._assessor.assess(requests, with_leak=with_leak and self.counts_leak))
        unbuilt = Trial(None, known=False)
        return [
            self._trial(design, next(outcomes), may_measure) if design else unbuilt
            for design in designs
        ]

    def prefetch(self, changes: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Predict the first few variants at once, one on each core, and return those few."""
        first = changes[: self._options.cores]
        designs = [self._changed(each) for each in first]
        self._assessor.assess([(d, None) for d in designs if d], with_leak=self.counts_leak)
        return first

    def metrics_of(self, design: Design) -> Metrics:
        (outcome,) = self._assessor.assess([(design, None)], with_leak=self.counts_leak)
        return required(outcome).only_row

    def shares_used(self, trial: Trial, start: Trial) -> dict[str, float]:
        """The fraction of each target's design margin that `trial` uses up, by the target's name.

        It is 0 for a result as good as `start`, and 1 for a result that just meets the target.
        """
        worst = Metrics(
            self.targets.target_ber, self.targets.max_leak, 0, key_rate=self.min_key_rate
        )
        allowed = self._loads(worst)
        if trial.metrics is None or start.metrics is None:
            return dict.fromkeys(allowed, math.inf)
        before, now = self._loads(start.metrics), self._loads(trial.metrics)
        return {n: (now[n] - before[n]) / max(allowed[n] - before[n], 1e-12) for n in allowed}

    def missed(self, metrics: Metrics) -> tuple[str, ...]:
        over = {
            BER: metrics.ber > self.targets.target_ber,
            KEY_RATE: metrics.key_rate < self.min_key_rate,
            LEAK: self.counts_leak and metrics.success > self.targets.max_leak,
        }
        return tuple(name for name in over if over[name])

    def _loads(self, metrics: Metrics) -> dict[str, float]:
        loads = {BER: -1 / math.log(2 * min(max(metrics.ber, 1e-300), 0.499))}
        if self.min_key_rate:
            loads[KEY_RATE] = -math.log(max(metrics.key_rate, 1e-300))
        return loads | ({LEAK: sensitivity(metrics.success) ** 2} if self.counts_leak else {})

    def _changed(self, changes: dict[str, Any]) -> Design | None:
        try:
            return as_built(self.design, changes)
        except (InputError, SimulationError):
            return None

    def _trial(self, design: Design, outcome: Assessment | Refusal, may_measure: bool) -> Trial:
        if isinstance(outcome, Refusal):
            return Trial(None, known=False)
        metrics = outcome.only_row
        is_coarse, is_unsettled = not outcome.has_linear_adcs, self._is_unsettled(design, outcome)
        is_rough = is_unsettled or bool(design.board.dac and not design.board.dac.is_linear)
        if missed := self.missed(metrics):
            return Trial(metrics, missed, rough=is_rough or is_coarse)
        may_simulate = not self._settings.is_prediction
        if is_rough or (is_coarse and not (may_measure and may_simulate)):
            return Trial(metrics, known=False)
        try:
            has_same_models = design.model_param == self.design.model_param
            if self.counts_leak:
                obstacle = judge(design, self._checks if has_same_models else None).obstacle
                if obstacle or self._may_leak_more(design):
                    return Trial(metrics, known=False)
            # No AC response shows what a model's parameter does to its linearity.
            if may_simulate and not has_same_models and not check_design(design).follows:
                return Trial(metrics, known=False)
            return self._measured(design, metrics) if is_coarse else Trial(metrics)
        except (InputError, SimulationError):
            return Trial(None, known=False)

    def _may_leak_more(self, design: Design) -> bool:
        """Whether switching could leak something to Eve that the predicted leak leaves out."""
        own, switch = self.design.board.switch, design.board.switch
        has_more_charge = abs(switch.charge) > abs(own.charge)
        if design.eve_floor is None and has_more_charge and sees_charge(design):
            return True
        if switch.break_time <= own.break_time:
            return False
        # An open switch shows who has changed resistor, once the generators are above Eve's noise.
        if switch.break_time > _LONGEST_BREAK * design.sample_time:
            return True
        floor = eve_snr(design) if design.eve_floor is None else design.eve_floor
        start, end = envelope(design, np.array([0, switch.break_time / design.sample_time]))
        return bool(end - start > 10 ** (-floor / 20))

    def _is_unsettled(self, design: Design, assessment: Assessment) -> bool:
        """Whether a variant's switching disturbs the measurement more than the original's does."""
        gap, own_gap = (each.board.switch.break_time for each in (design, self.design))
        is_open = gap > max(own_gap, design.window.start / 2 * design.sample_time)
        return is_open or assessment.transient > MOST_TRANSIENT + 2 * self.assessment.transient

    def _measured(self, design: Design, predicted: Metrics) -> Trial:
        """Measure a variant's BER by importance sampling, for ADCs too coarse for a prediction."""
        settings = replace(self._settings, rare=True, engine="linear", bits=_MEASURED_BITS)
        (row,) = run_design(design, settings, self._options).results
        if row.ber is None:
            return Trial(predicted, known=False)
        metrics = replace(predicted, ber=row.ber, key_rate=row.key_rate or 0.0)
        missed = self.missed(metrics)
        is_clear = bool(missed) or (row.ber_high or 1) <= self.targets.target_ber
        return Trial(
            metrics, missed, known=is_clear, measured=True, interval=(row.ber_low, row.ber_high)
        )
