"""From a design's totals to its `Result`."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

from kljn_spice.analytic.predictions import Prediction, theory
from kljn_spice.design.board import board_of, models_of, pair_name
from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.design.warnings import design_warnings
from kljn_spice.engines.model_noise import model_noise_share
from kljn_spice.engines.settling import Settling, measure_distortion, measure_settling
from kljn_spice.engines.step_size import PROMISED_ERROR, choose_oversample, edge_plan
from kljn_spice.errors import InputError, SimulationError
from kljn_spice.ngspice.executable import ngspice_version
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.ideal import ideal_moments
from kljn_spice.signals.instrument import Instrument
from kljn_spice.signals.response import Response, levels_of
from kljn_spice.signals.waveforms import PROBES
from kljn_spice.study import diagnosis
from kljn_spice.study.agreement import misses, verdict
from kljn_spice.study.counting import with_interval
from kljn_spice.study.job import Job
from kljn_spice.study.leak_scoring import attack_rows, key_rows
from kljn_spice.study.level_scoring import measured_levels
from kljn_spice.study.result import Levels, Result, Row
from kljn_spice.study.scoring import Measured, measured_rates
from kljn_spice.study.tally import Totals
from kljn_spice.study.weighted_rates import FEWEST_EFFECTIVE
from kljn_spice.version import __version__

_NOTABLE_DISTORTION = 0.02


class Summariser:
    """Serves all the designs of a job, so that the trial transients run at most once."""

    def __init__(self, job: Job, response: Response, settings: Settings) -> None:
        self._job, self._response, self._settings = job, response, settings

    def result(self, design: Design, totals: Totals) -> Result:
        job, settings, predictions = self._job, self._settings, theory(design)
        rates = [(measured_rates(design, totals, p.scheme, p.detector), p) for p in predictions]
        missed = [misses(*pair, len(rates), totals.periods) for pair in rates]
        rows = tuple(_row(design, *pair, what) for pair, what in zip(rates, missed, strict=True))
        agreed, sentence = verdict(rows, missed, totals.periods)
        measured = measured_levels(job, totals)
        ideal = levels_of(Instrument.with_snr(design, design.snr).expected(ideal_moments(design)))
        predicted = levels_of(job.predicted)
        causes = {"thresholds": diagnosis.misplaced_thresholds(design, job.predicted)}
        if agreed is False:
            causes["levels"] = diagnosis.shifted_levels(
                design, self._response, measured, ideal, predicted
            )
            causes["samples"] = diagnosis.fewer_samples(design, self._response)
        # The linear engine, importance sampling and Eve's tests rest on a settled circuit.
        assumes_settled = settings.engine == "linear" or settings.rare or settings.attack
        transient = self._transient(design) if agreed is False or assumes_settled else None
        if settings.engine == "ngspice":
            causes["transient"] = transient
        attacks = attack_rows(settings.attack, totals) if settings.attack else ()
        return Result(
            design=design,
            settings=settings.to_dict(),
            engine=self._engine(),
            seed=settings.seed,
            bits=totals.periods,
            stopped="bits" if totals.periods == settings.bits else "max_errors",
            levels=_by_name(design, measured[0]),
            level_errors=_by_name(design, measured[1]),
            predicted_levels=_by_name(design, predicted),
            ideal_levels=_by_name(design, ideal),
            results=rows,
            agrees=agreed,
            verdict=sentence,
            diagnosis={cause: text for cause, text in causes.items() if text},
            suggested_guard=getattr(self._settling, "guard", None) if transient else None,
            warnings=(*design_warnings(design), *self._warnings(rows, transient)),
            attacks=attacks,
            keys=key_rows(design, settings.attack, totals) if attacks else (),
        )

    def _engine(self) -> dict[str, Any]:
        return self._job.engine.describe() | {
            "rare": self._settings.rare,
            "sections": board_of(self._job.circuit).sections,
            "version": __version__,
            "ngspice_version": ngspice_version(),
        }

    def _transient(self, design: Design) -> str | None:
        if isinstance(self._settling, str):
            return f"The switching transient could not be measured: {self._settling}"
        return diagnosis.long_transient(design, self._settling)

    @cached_property
    def _settling(self) -> Settling | str:
        try:
            return measure_settling(self._job.circuit, self._response)
        except (SimulationError, InputError) as error:
            return str(error)

    @cached_property
    def _distortion(self) -> str | None:
        try:
            share = measure_distortion(self._job.circuit, self._response)
        except (SimulationError, InputError) as error:
            return f"The circuit's linearity could not be checked: {error}"
        if share < _NOTABLE_DISTORTION:
            return None
        affected = "predicted levels, calibrated thresholds and Eve's tests"
        if self._settings.engine == "linear":
            affected = "all results of the linear engine. Use --engine ngspice"
        return (
            "The circuit is not linear at this signal level, or ngspice's AC analysis misreads a "
            f"part: a transient differs from the AC response by {share:.0%}. That affects "
            f"{affected}."
        )

    @cached_property
    def _model_noise(self) -> str | None:
        circuit = self._job.circuit
        if not models_of(circuit) or not circuit.wire_temperature:
            return None
        try:
            share = model_noise_share(circuit, self._response)
        except SimulationError as error:
            return f"The models' own noise could not be checked: {error}"
        if share < PROMISED_ERROR:
            return None
        return (
            f"The models' own noise would raise a level by {share:.1%}, but it is not simulated. "
            "Raise --temperature, or use the built-in cable and switches, which have theirs."
        )

    @cached_property
    def _ringing(self) -> list[str]:
        circuit, oversample = self._job.circuit, self._job.engine.describe()["oversample"]
        try:
            steps = oversample or choose_oversample(circuit, self._response)
        except InputError:
            # Only the linear engine gets here, and it says that it could not measure the edges.
            return []
        plan = edge_plan(circuit, self._response, steps)
        if plan and not oversample:
            plan = replace(plan, residue=None)
        return diagnosis.fast_ringing(circuit, plan) if plan else []

    def _warnings(self, rows: tuple[Row, ...], transient: str | None) -> list[str]:
        notes = [note for note in (self._distortion, self._model_noise, *self._ringing) if note]
        if transient and self._settings.engine == "linear":
            notes.append(f"The linear engine leaves out what follows. {transient}")
        elif transient and self._settings.rare:
            notes.append(f"--rare takes periods as independent, but they are not. {transient}")
        elif transient and self._settings.attack:
            notes.append(f"Eve's tests suppose a settled circuit, and may miss leaks. {transient}")
        if (error := self._job.engine.describe()["step_error"] or 0) > PROMISED_ERROR:
            notes.append(
                f"The solver's step can falsify a level by {error:.1%}. Raise --oversample."
            )
        notes += [
            f"No BER for {row.scheme}/{row.detector}: the weights are degenerate, with "
            f"{row.effective_samples:.0f} effective samples of the {FEWEST_EFFECTIVE} needed. "
            "Raise --bits."
            for row in rows
            if row.ber is None and row.effective_samples is not None
        ]
        return notes


def _row(
    design: Design, measured: Measured, predicted: Prediction, missed: list[str] | None
) -> Row:
    counted, discarded = measured.decisions is not None, measured.discarded.value
    period = design.period_samples * design.sample_time
    return Row(
        **vars(predicted),
        **with_interval("ber", measured.ber),
        **with_interval("discarded", measured.discarded),
        **with_interval("key_ber", measured.key_ber),
        errors=int(measured.errors) if counted else None,
        decisions=measured.decisions,
        effective_samples=None if counted else measured.errors,
        key_rate=None if discarded is None else (1 - discarded) / period,
        agrees=None if missed is None else not missed,
    )


def _by_name(design: Design, levels: Floats) -> Levels:
    return {
        pair_name(design, a, b): {
            probe: None if math.isnan(value) else value
            for probe, value in zip(PROBES, levels[a, b].tolist(), strict=True)
        }
        for a in range(len(levels))
        for b in range(len(levels))
    }
