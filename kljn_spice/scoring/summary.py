"""From a design's total tally to its `Result`."""

import math
from typing import Any

from kljn_spice.analytic.predictions import theory
from kljn_spice.design.board import pair_name
from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.design.warnings import design_warnings
from kljn_spice.engines.step_size import PROMISED_ERROR
from kljn_spice.ngspice.executable import ngspice_version
from kljn_spice.results.prediction import Prediction
from kljn_spice.results.result import Levels, Result, Row
from kljn_spice.scoring import diagnosis
from kljn_spice.scoring.agreement import disagreements, verdict
from kljn_spice.scoring.bit_errors import MeasuredRates, measured_rates
from kljn_spice.scoring.circuit_checks import CircuitChecks
from kljn_spice.scoring.counting import with_interval
from kljn_spice.scoring.leaks.advice import edge_advice, settled_only
from kljn_spice.scoring.leaks.rates import attack_rows, key_rows
from kljn_spice.scoring.levels import measured_levels
from kljn_spice.scoring.scorer import Scorer
from kljn_spice.scoring.tally import Tally
from kljn_spice.scoring.weighted_rates import FEWEST_EFFECTIVE
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.ideal import ideal_moments
from kljn_spice.signals.instrument import Instrument, eve_snr
from kljn_spice.signals.probes import PROBES
from kljn_spice.signals.response import levels_of
from kljn_spice.version import __version__


def summarise(scorer: Scorer, total: Tally, settings: Settings, checks: CircuitChecks) -> Result:
    assert total.levels is not None
    design = scorer.design
    rates = [(measured_rates(design, total, p.scheme, p.detector), p) for p in theory(design)]
    missed = [disagreements(*pair, len(rates), total.periods) for pair in rates]
    rows = tuple(_row(design, *pair, what) for pair, what in zip(rates, missed, strict=True))
    agreed, sentence = verdict(rows, missed, total.periods)

    levels, level_errors = measured_levels(design, total.levels)
    ideal = levels_of(Instrument.with_snr(design, design.snr).expected(ideal_moments(design)))
    predicted = levels_of(scorer.predicted)
    causes = {"thresholds": diagnosis.misplaced_thresholds(design, scorer.predicted)}
    if agreed is False:
        causes["levels"] = diagnosis.shifted_levels(
            design, checks.response, (levels, level_errors), ideal, predicted
        )
        causes["samples"] = diagnosis.fewer_samples(design, checks.response)
    # The linear engine, importance sampling and Eve's tests rest on a settled circuit.
    assumes_settled = settings.engine == "linear" or settings.rare or settings.attack
    transient = checks.long_transient() if agreed is False or assumes_settled else None
    if settings.engine == "ngspice":
        causes["transient"] = transient
    attacks = attack_rows(total.leaks) if total.leaks else ()
    causes["edges"] = edge_advice(design, settings, attacks)
    return Result(
        design=design,
        settings=settings.to_dict(),
        engine=_describe_engine(design, settings, checks.engine),
        seed=settings.seed,
        bits=total.periods,
        stopped="bits" if total.periods == settings.bits else "max_errors",
        levels=_by_name(design, levels),
        level_errors=_by_name(design, level_errors),
        predicted_levels=_by_name(design, predicted),
        ideal_levels=_by_name(design, ideal),
        results=rows,
        agrees=agreed,
        verdict=sentence,
        diagnosis={cause: text for cause, text in causes.items() if text},
        suggested_guard=checks.sufficient_guard() if transient else None,
        warnings=(*design_warnings(design), *_warnings(design, settings, checks, rows, transient)),
        attacks=attacks,
        keys=key_rows(design, total.leaks, total.periods) if total.leaks else (),
        eve=_describe_eve(design, settings) if attacks else None,
        parts=checks.parts,
    )


def _describe_eve(design: Design, settings: Settings) -> dict[str, Any]:
    sees_edges = settings.engine == "ngspice" or design.ramp > 0
    return {"rate": design.eve_rate, "snr": eve_snr(design), "edges": sees_edges}


def _describe_engine(design: Design, settings: Settings, own: dict[str, Any]) -> dict[str, Any]:
    return own | {
        "rare": settings.rare,
        "sections": design.board.sections,
        "version": __version__,
        "ngspice_version": ngspice_version(),
    }


def _warnings(
    design: Design,
    settings: Settings,
    checks: CircuitChecks,
    rows: tuple[Row, ...],
    transient: str | None,
) -> list[str]:
    notes = [*checks.warnings(), *filter(None, [settled_only(design, settings)])]
    if transient and settings.engine == "linear":
        notes.append(f"The linear engine leaves out what follows. {transient}")
    elif transient and settings.rare:
        notes.append(f"--rare takes periods as independent, but they are not. {transient}")
    elif transient and settings.attack:
        notes.append(f"Eve's tests suppose a settled circuit, and may miss leaks. {transient}")
    if (error := checks.engine["step_error"] or 0) > PROMISED_ERROR:
        notes.append(f"The solver's step can falsify a level by {error:.1%}. Raise --oversample.")
    notes += [
        f"No BER for {row.scheme}/{row.detector}: the weights are degenerate, with "
        f"{row.effective_samples:.0f} effective samples of the {FEWEST_EFFECTIVE} needed. "
        "Raise --bits."
        for row in rows
        if row.ber is None and row.effective_samples is not None
    ]
    return notes


def _row(
    design: Design, measured: MeasuredRates, predicted: Prediction, missed: list[str] | None
) -> Row:
    counted, discarded = measured.decisions is not None, measured.discarded.value
    return Row(
        **vars(predicted),
        **with_interval("ber", measured.ber),
        **with_interval("discarded", measured.discarded),
        **with_interval("key_ber", measured.key_ber),
        errors=int(measured.errors) if counted else None,
        decisions=measured.decisions,
        effective_samples=None if counted else measured.errors,
        key_rate=None if discarded is None else (1 - discarded) / design.clock_period,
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
