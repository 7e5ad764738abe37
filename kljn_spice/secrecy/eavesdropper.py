"""Eve in a run: she trains, observes each chunk, tallies her guesses, and is judged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kljn_spice.diagnostics.finding import Draft
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.run import Run
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import Batch, Probes, Waveforms, by_probe
from kljn_spice.link.simulate.engines import Engine
from kljn_spice.link.statistics.scorer import Decided
from kljn_spice.secrecy.eve.alarm import alarm_levels, imbalance
from kljn_spice.secrecy.eve.attacks import ACTIVE, resolve_attacks
from kljn_spice.secrecy.eve.instruments import describe_eve_model
from kljn_spice.secrecy.eve.trained_eve import Guesses, TrainedEve
from kljn_spice.secrecy.eve.training import train_eves
from kljn_spice.secrecy.judgement import judge, withholding
from kljn_spice.secrecy.leak_tally import SCORE_EDGES, tally_leaks
from kljn_spice.secrecy.leakage import measure_leakage, with_leakage
from kljn_spice.secrecy.tally import LeakCounts
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.plain_data import from_plain


@dataclass(frozen=True)
class EveSnapshot:
    """Data for the attack figure: Eve's waveforms over a few periods, and her log-odds in the run.

    Each of the `probes` is (period, sample). `scores` holds each attack's histogram of log-odds as
    (true order, bin), with the bin edges `score_edges`.
    """

    probes: Probes[Floats]
    score_edges: Floats
    scores: dict[str, Floats]


@dataclass(frozen=True)
class Tap:
    """A trained Eve attached to one design's line, who observes each chunk and tallies her guesses.

    `alarm_levels` are the thresholds of the parties' alarm against an injected current, by pair of
    resistors, or None if there is no alarm.
    """

    eve: TrainedEve
    alarm_levels: Floats | None = None

    def observe(self, batch: Batch, rng: np.random.Generator) -> tuple[Guesses, Floats]:
        """Eve's guesses for a batch of periods, and the statistic of the current-injection alarm.

        That is each period's mean square of the sum of the parties' currents, or empty if they have
        no alarm.
        """
        assert batch.on_wire.eve_view is not None
        imbalances = np.empty(0) if self.alarm_levels is None else imbalance(batch.reported)
        return self.eve.guess(batch.on_wire.eve_view, rng), imbalances

    def tally(
        self, observations: list[tuple[Guesses, Floats]], order: Ints, decided: Decided
    ) -> LeakCounts:
        guesses, imbalances = zip(*observations, strict=True)
        resistors = next(iter(decided.decisions.values())).resistors
        alarms = None
        if self.alarm_levels is not None:
            alarms = np.concatenate(imbalances)[order] > self.alarm_levels[tuple(resistors.T)]
        joined = self.eve.with_learned(Guesses.join(guesses, order), resistors)
        return tally_leaks(
            self.eve, decided.decisions, joined, decided.secret, alarms, decided.expected
        )

    def restore(self, stored: Any) -> LeakCounts:
        return from_plain(LeakCounts, stored)

    def snapshot(
        self, batches: list[Waveforms], order: Ints, total: LeakCounts, rng: np.random.Generator
    ) -> EveSnapshot:
        views = [batch.eve_view for batch in batches if batch.eve_view]
        runs = [run for view in views for run in self.eve.observe(view, rng)[:, view.counted]]
        scores = {name: counts.scores for name, counts in total.attacks.items()}
        return EveSnapshot(by_probe(np.concatenate(runs)[order]), SCORE_EDGES, scores)


class Eve:
    """The eavesdropper who runs the attacks which a run's settings name."""

    def resolve(self, designs: list[Design], settings: Settings) -> tuple[list[Design], Settings]:
        return resolve_attacks(designs, settings)

    def train(
        self, designs: Sequence[Design], response: Response, engine: Engine, settings: Settings
    ) -> list[Tap]:
        levels = alarm_levels(designs[0], response) if ACTIVE in settings.attack else None
        return [Tap(eve, levels) for eve in train_eves(designs, response, engine, settings)]

    def judge(self, draft: Draft, run: Run) -> Draft:
        design, settings, checks = draft.result.design, run.settings, run.checks
        judgement = judge(design, checks)
        if settings.generator:
            message = (
                "No secret rate or margin is given, because both take the noise as Gaussian, "
                "and your generator's may not be. A better attack than these may exist."
            )
            judgement = replace(judgement, obstacle=withholding("generator", message))
        leakage = measure_leakage(design, settings, checks, run.total, judgement)
        eve = describe_eve_model(design, sees_edges=checks.has_edges or design.ramp > 0)
        return with_leakage(draft, leakage, eve)
