"""Lets Eve listen to a capture, with the probes and the rate that it has."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kljn_spice.captures.periods import CapturedPeriods
from kljn_spice.design.design import Design, simulated_circuit
from kljn_spice.design.settings import Settings
from kljn_spice.engines.transient import TransientEngine
from kljn_spice.errors import InputError
from kljn_spice.eve.attacks import ACTIVE, PASSIVE, STATISTICS, resolve_attacks
from kljn_spice.eve.learning import LEARNED
from kljn_spice.scoring.scorer import Scorer, score_waveforms
from kljn_spice.scoring.tally import LeakCounts, Tally
from kljn_spice.signals.arrays import Ints
from kljn_spice.signals.instrument import describe_eve_model
from kljn_spice.signals.random_streams import ChunkStreams
from kljn_spice.signals.response import Response, levels_of
from kljn_spice.signals.waveforms import (
    CURRENTS,
    PROBES,
    SIGNALS,
    Batch,
    EveView,
    Recording,
    Waveforms,
)
from kljn_spice.simulation.eve_training import train_eves

# Points of the capture for each of her samples. With fewer, reading one would blur the edges.
_POINTS_PER_SAMPLE = 4
_TELLING_BITS = 2.0
_MODEL_CAVEAT = (
    "Eve's models come from the design. Where the hardware differs from it, an Eve who studied the "
    "hardware could learn more than these figures show."
)


@dataclass(frozen=True)
class Heard:
    attacks: tuple[str, ...] = ()
    leaks: LeakCounts | None = None
    eve: dict[str, Any] | None = None
    warnings: tuple[str, ...] = ()


def passive_attacks(design: Design, settings: Settings) -> Settings:
    """`none` stands for no attack at all. Hardware may differ from any model, so `learned` runs
    too.
    """
    names = [name for name in settings.attack if name != "none"]
    if ACTIVE in names:
        raise InputError(
            f"--attack {ACTIVE} needs Eve's own current, which a capture does not hold."
        )
    if PASSIVE in names:
        names.insert(0, LEARNED)
    return resolve_attacks([design.replace(injection=0)], replace(settings, attack=tuple(names)))[1]


def captured_waveforms(
    scorer: Scorer, periods: CapturedPeriods, chunk: slice, resistors: Ints
) -> Waveforms:
    """A probe that is missing gets a steady value at its predicted level, which nothing counts."""
    windows = periods.windows(periods.numbers[chunk])
    signals = np.full((len(SIGNALS), *windows.shape[1:]), np.nan)
    signals[: len(PROBES)] = np.sqrt(levels_of(scorer.predicted)[tuple(resistors[chunk].T)]).T[
        ..., None
    ]
    signals[periods.present] = windows[periods.present]
    return Waveforms(np.arange(windows.shape[1]), signals, slice(None))


def eavesdrop(
    scorer: Scorer,
    response: Response,
    periods: CapturedPeriods,
    resistors: Ints,
    settings: Settings,
) -> Heard:
    missing = sorted(set(range(len(PROBES))) - set(periods.present))
    # The named attacks each compare the two ends.
    allowed = tuple(name for name in settings.attack if not missing or name not in STATISTICS)
    if not allowed and not settings.own("attack"):
        return Heard(warnings=("These attacks need all four probes.",) if settings.attack else ())
    points = 1 / max(trace.step for trace in periods.traces.values())
    rate = min(max(int(points / _POINTS_PER_SAMPLE + 0.01), 1), scorer.design.eve_rate)
    design = scorer.design.replace(eve_rate=rate)
    # She is given the probes that were recorded, which are inside any terminals.
    response = replace(response, outside=None)
    engine = TransientEngine.plan(simulated_circuit(design), response, for_eve=True)
    (eve,) = train_eves([design], response, engine, replace(settings, attack=allowed), missing)
    scorer = replace(scorer, eve=eve)
    notes = [_MODEL_CAVEAT]

    if _currents_disagree(scorer, periods, resistors):
        periods = _reversed(periods, ["bob_current"])
        notes.append("Bob's current was reversed, so that both flow into the cable.")
    leaks = _listen(scorer, periods, resistors)
    # The levels cannot show these two mistakes, and either would hide a leak.
    mistakes = {
        "the currents reversed. They should flow into the cable": (
            _reversed(periods, ["alice_current", "bob_current"]),
            resistors,
        ),
        "Alice and Bob swapped. Check the probes and the sequence": (periods, resistors[:, ::-1]),
    }
    others = {name: _listen(scorer, *case) for name, case in mistakes.items()}
    likeliest = min(others, key=lambda name: _doubt(others[name]))
    if _doubt(others[likeliest]) < _doubt(leaks) - _TELLING_BITS:
        leaks = others[likeliest]
        notes.append(f"Eve learns more, and her figures are therefore given, with {likeliest}.")
    eve_model = describe_eve_model(design, sees_edges=True)
    eve_model |= {"probes": list(periods.traces)} if missing else {}
    return Heard(allowed, leaks, eve_model, tuple(notes))


def _doubt(leaks: LeakCounts) -> float:
    """In bits over the whole capture, for the last attack, which is `optimal` if it ran."""
    return [*leaks.attacks.values()][-1].doubt.total


def _currents_disagree(scorer: Scorer, periods: CapturedPeriods, resistors: Ints) -> bool:
    alice, bob = periods.windows(periods.numbers[next(periods.chunks())])[CURRENTS]
    expected = scorer.predicted[..., CURRENTS[0], CURRENTS[1]].mean()
    return bool(
        (alice * bob).sum() * expected
        < -0.5 * abs(expected) * math.sqrt((alice**2).sum() * (bob**2).sum())
    )


def _reversed(periods: CapturedPeriods, probes: Collection[str]) -> CapturedPeriods:
    return replace(periods, gains={p: -g if p in probes else g for p, g in periods.gains.items()})


def _listen(scorer: Scorer, periods: CapturedPeriods, resistors: Ints) -> LeakCounts:
    """She needs a whole period and the edge before it, so the first and the last are left out."""
    assert scorer.eve is not None
    rate = scorer.eve.design.eve_rate
    total = Tally()
    instants = (np.arange(scorer.design.period_samples * rate) + 0.5) / rate
    for number, chunk in enumerate(periods.chunks()):
        counted = slice(chunk.start + 1, min(chunk.stop + 1, len(resistors) - 1))
        if counted.start < counted.stop:
            run = slice(chunk.start, counted.stop)
            probes = periods.samples(periods.numbers[run], instants, rate)
            signals = np.pad(probes, ((0, len(SIGNALS) - len(PROBES)), (0, 0), (0, 0)))
            view = EveView(signals[:, None], resistors[None, run], has_edges=True)
            waveforms = replace(
                captured_waveforms(scorer, periods, counted, resistors), eve_view=view
            )
            recording = Recording(resistors[counted], None, iter([Batch(waveforms, waveforms)]))
            total += score_waveforms([scorer], recording, ChunkStreams(0, number))[0]
    assert total.leaks is not None
    return total.leaks
