"""Passes captured periods through the scoring that simulated ones get."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.api.bench.capture_attacks import captured_waveforms, eavesdrop
from kljn_spice.api.bench.capture_secrecy import capture_secrecy
from kljn_spice.captures.periods import CapturedPeriods
from kljn_spice.design.board import pair_name, resistor_names
from kljn_spice.design.design import Design, simulated_circuit
from kljn_spice.design.parameters import PARTIES
from kljn_spice.design.settings import Settings
from kljn_spice.findings.bench.inspection import Inspection
from kljn_spice.findings.circuit_checks import CircuitChecks
from kljn_spice.findings.design_warnings import design_warnings
from kljn_spice.findings.summary import describe_engine_used, summarise
from kljn_spice.protocol.detectors import needs_products
from kljn_spice.protocol.readings import take_readings
from kljn_spice.results.result import Levels, Result
from kljn_spice.scoring.scorer import Scorer, score_waveforms
from kljn_spice.scoring.tally import Tally
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.instrument import ideal_levels
from kljn_spice.signals.random_streams import ChunkStreams
from kljn_spice.signals.response import Response, levels_of
from kljn_spice.signals.waveforms import PROBES, Batch, Recording

_NEEDS_SEQUENCE = "A BER needs to know what each party connected. Give that with --sequence."


def level_names(design: Design) -> NDArray[np.str_]:
    """By pair. A level does not tell which end holds which resistor."""
    size = len(design.bank)
    names = [pair_name(design, *sorted(pair)) for pair in np.ndindex(size, size)]
    return np.array([name.replace("LH", "mixed") for name in names]).reshape(size, size)


def scored_result(
    scorer: Scorer, response: Response, found: Inspection, settings: Settings
) -> tuple[Result, dict[str, NDArray[Any]]]:
    """Also gives each period's resistors and decisions, by column."""
    design, periods, resistors = scorer.design, found.periods, found.resistors
    total = Tally()
    decided = []
    for number, chunk in enumerate(periods.chunks()):
        waveforms = captured_waveforms(scorer, periods, chunk, resistors)
        recording = Recording(resistors[chunk], None, iter([Batch(waveforms, waveforms)]))
        total += score_waveforms([scorer], recording, ChunkStreams(0, number))[0]
        readings = take_readings(waveforms, signal_units(design), products=needs_products(design))
        decided.append(scorer.decide(resistors[chunk], readings, waveforms.signals))
    heard = eavesdrop(scorer, found, settings)
    settings = replace(settings, bits=len(resistors), attack=heard.attacks)
    checks = CircuitChecks(simulated_circuit(design), response, None)
    secrecy = capture_secrecy(found, heard, settings, total)
    result = summarise(scorer, total, settings, checks, secrecy)
    result = replace(
        result,
        settings={"bits": result.bits, "attack": list(heard.attacks)},
        levels=_only(result.levels, periods),
        level_errors=_only(result.level_errors, periods),
        eve=heard.eve,
        warnings=(*result.warnings, *heard.warnings, *found.wiring),
    )
    names = np.array(resistor_names(len(design.bank)))
    columns = {party: names[own] for party, own in zip(PARTIES, resistors.T, strict=True)}
    columns["level"] = level_names(design)[tuple(resistors.T)]
    for detector in scorer.detectors:
        far = np.concatenate([part[detector].far for part in decided])
        columns |= {
            f"{detector}_{PARTIES[side]}_reads": names[far[:, side]] for side in scorer.parties
        }
        columns[f"{detector}_flag"] = np.concatenate([part[detector].flagged for part in decided])
    return result, columns


def _only(levels: Levels, periods: CapturedPeriods) -> Levels:
    return {
        pair: {probe: value if probe in periods.traces else None for probe, value in row.items()}
        for pair, row in levels.items()
    }


def unsequenced_result(
    scorer: Scorer, response: Response, periods: CapturedPeriods, squares: Floats
) -> tuple[Result, dict[str, NDArray[Any]]]:
    """Each period goes to its likeliest level, which pulls overlapping levels slightly apart."""
    design, present = scorer.design, periods.present
    predicted = levels_of(scorer.predicted)
    ideal = ideal_levels(design)
    own = predicted[..., present].reshape(-1, len(present))
    costs = squares[:, present] @ (1 / own.T) + np.log(own).sum(axis=1)
    names = level_names(design)
    likeliest = names.ravel()[costs.argmin(axis=1)]

    def by_level(values: Callable[[str], Floats | None]) -> Levels:
        found = {name: values(name) for name in dict.fromkeys(names.ravel().tolist())}
        return {
            name: dict(
                zip(PROBES, [None] * len(PROBES) if row is None else row.tolist(), strict=True)
            )
            for name, row in found.items()
        }

    def measured(name: str, figure: Callable[[Floats], Floats]) -> Floats | None:
        rows = squares[likeliest == name]
        return figure(rows) if len(rows) > 1 else None

    checks = CircuitChecks(simulated_circuit(design), response, None)
    errors = by_level(partial(measured, figure=lambda x: x.std(axis=0, ddof=1) / math.sqrt(len(x))))
    result = Result(
        design=design,
        settings={"bits": len(squares), "attack": []},
        engine=describe_engine_used(design, Settings(), checks),
        seed=0,
        bits=len(squares),
        stopped="bits",
        levels=_only(by_level(partial(measured, figure=lambda x: x.mean(axis=0))), periods),
        level_errors=_only(errors, periods),
        predicted_levels=by_level(lambda name: predicted[names == name].mean(axis=0)),
        ideal_levels=by_level(lambda name: ideal[names == name].mean(axis=0)),
        results=(),
        agrees=None,
        verdict=_NEEDS_SEQUENCE,
        diagnosis={},
        suggested_guard=None,
        warnings=(*design_warnings(design), *checks.warnings()),
        attacks=(),
        keys=(),
        parts=checks.parts,
    )
    return result, {"level": likeliest}
