"""Tries a design against the targets, and says how much of their room it uses.

Each target has a *load*, to which independent imperfections add roughly in proportion: -1 / ln 2BER
for the errors, and Eve's sensitivity squared for the leak. The *room* is what the design itself
leaves of that load.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kljn_spice.designing.assessment import (
    MOST_TRANSIENT,
    NONLINEAR_ADC,
    Assessment,
    Merits,
    check_design,
    judge_prediction,
)
from kljn_spice.designing.assessor import Assessor, Refusal, required
from kljn_spice.designing.candidates import sensitivity
from kljn_spice.designing.targets import Targets
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.signals.noise_sources import envelope
from kljn_spice.link.signals.sampling import eve_snr
from kljn_spice.link.simulate.checks import CircuitChecks
from kljn_spice.secrecy.judgement import HOLDS, judge
from kljn_spice.secrecy.leakage import sees_charge
from kljn_spice.sweeps.options import RunOptions
from kljn_spice.sweeps.runner import run_design
from kljn_spice.values.errors import InputError, SimulationError

BER, LEAK = "ber", "leak"
# In samples. No Eve's prediction has an open switch, so a break must be short to be passed over.
_LONGEST_BREAK = 0.1
_MEASURED_BITS = 20_000


@dataclass(frozen=True)
class Trial:
    """A design's figures, and the targets that it has `missed`.

    It is not `known` where the tool cannot tell, and it then counts as outside them. A `measured`
    BER has an `interval`.
    """

    merits: Merits | None
    missed: tuple[str, ...] = ()
    known: bool = True
    measured: bool = False
    interval: tuple[float | None, float | None] = (None, None)

    @property
    def is_inside(self) -> bool:
        return self.known and not self.missed


class Tester:
    """Tries variants of one design. With `counts_leak` false, only the BER is a target."""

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
        self.counts_leak = judge(design, checks).state == HOLDS
        self.assessment = required(assessor.assess([(design, None)])[0])

    def trials(self, changes: Sequence[dict[str, Any]], *, may_measure: bool = True) -> list[Trial]:
        """The trial of the design with each of these changes. They are assessed side by side."""
        designs = [self._changed(each) for each in changes]
        requests = [(design, None) for design in designs if design]
        outcomes = iter(self._assessor.assess(requests, with_leak=self.counts_leak))
        unbuilt = Trial(None, known=False)
        return [
            self._trial(design, next(outcomes), may_measure) if design else unbuilt
            for design in designs
        ]

    def shares_used(self, trial: Trial, start: Trial) -> dict[str, float]:
        """By target, the share that a trial uses of the room at `start`."""
        allowed = self._loads(Merits(self.targets.target_ber, self.targets.max_leak, 0))
        if trial.merits is None or start.merits is None:
            return dict.fromkeys(allowed, math.inf)
        before, now = self._loads(start.merits), self._loads(trial.merits)
        return {n: (now[n] - before[n]) / max(allowed[n] - before[n], 1e-12) for n in allowed}

    def missed(self, merits: Merits) -> tuple[str, ...]:
        over = {
            BER: merits.ber > self.targets.target_ber,
            LEAK: self.counts_leak and merits.success > self.targets.max_leak,
        }
        return tuple(name for name in over if over[name])

    def _loads(self, merits: Merits) -> dict[str, float]:
        loads = {BER: -1 / math.log(2 * min(max(merits.ber, 1e-300), 0.499))}
        return loads | ({LEAK: sensitivity(merits.success) ** 2} if self.counts_leak else {})

    def _changed(self, changes: dict[str, Any]) -> Design | None:
        try:
            return self.design.replace(**changes)
        except (InputError, SimulationError):
            return None

    def _trial(self, design: Design, outcome: Assessment | Refusal, may_measure: bool) -> Trial:
        if isinstance(outcome, Refusal):
            return Trial(None, known=False)
        merits = outcome.only_row
        if missed := self.missed(merits):
            return Trial(merits, missed)
        try:
            has_same_models = design.model_param == self.design.model_param
            obstacle = judge_prediction(design, self._checks if has_same_models else None).obstacle
            is_coarse = obstacle is not None and obstacle.code == NONLINEAR_ADC
            if self.counts_leak and ((obstacle and not is_coarse) or self._may_leak_more(design)):
                return Trial(merits, known=False)
            # No AC response shows what a model's parameter does to its linearity.
            if not has_same_models and not check_design(design).follows:
                return Trial(merits, known=False)
            if self._is_unsettled(design, outcome) or (is_coarse and not may_measure):
                return Trial(merits, known=False)
            return self._measured(design, merits) if is_coarse else Trial(merits)
        except (InputError, SimulationError):
            return Trial(None, known=False)

    def _may_leak_more(self, design: Design) -> bool:
        """Whether Eve could read something at the edges that her prediction leaves out."""
        own, switch = self.design.board.switch, design.board.switch
        has_more_charge = abs(switch.charge) > abs(own.charge)
        if design.eve_floor is None and has_more_charge and sees_charge(design):
            return True
        if switch.break_time <= own.break_time:
            return False
        # An open switch shows who has changed resistor, once the generators are above her noise.
        if switch.break_time > _LONGEST_BREAK * design.sample_time:
            return True
        floor = eve_snr(design) if design.eve_floor is None else design.eve_floor
        start, end = envelope(design, np.array([0, switch.break_time / design.sample_time]))
        return bool(end - start > 10 ** (-floor / 20))

    def _is_unsettled(self, design: Design, assessment: Assessment) -> bool:
        """Whether the edges reach into the window further than the design's own do."""
        gap, own_gap = (each.board.switch.break_time for each in (design, self.design))
        is_open = gap > max(own_gap, design.window.start / 2 * design.sample_time)
        return is_open or assessment.transient > MOST_TRANSIENT + 2 * self.assessment.transient

    def _measured(self, design: Design, predicted: Merits) -> Trial:
        """The trial of ADCs that are too coarse for a prediction, by importance sampling."""
        settings = replace(self._settings, rare=True, engine="linear", bits=_MEASURED_BITS)
        (row,) = run_design(design, settings, self._options).results
        merits = replace(predicted, ber=0.5 if row.ber is None else row.ber)
        missed = self.missed(merits)
        is_clear = bool(missed) or (row.ber_high or 1) <= self.targets.target_ber
        return Trial(
            merits, missed, known=is_clear, measured=True, interval=(row.ber_low, row.ber_high)
        )
