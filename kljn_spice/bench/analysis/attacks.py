"""Runs Eve's attacks on a capture, limited to the capture's probes and sample rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.bench.captures.traces import noise_gain
from kljn_spice.bench.faults.inspection import Inspection, rewire
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.run import score_waveforms
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.random_streams import ChunkStreams, Purpose, stream
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.sampling import Sampling
from kljn_spice.link.signals.waveforms import (
    CURRENTS,
    PROBES,
    SIGNALS,
    Batch,
    EveView,
    Recording,
    Waveforms,
)
from kljn_spice.link.simulate.timestep.planning import transient_engine
from kljn_spice.link.statistics.counting import CountedRate
from kljn_spice.link.statistics.scorer import Scorer
from kljn_spice.link.statistics.tally import Tally
from kljn_spice.secrecy.eavesdropper import Tap
from kljn_spice.secrecy.eve.attacks import ACTIVE, OPTIMAL, PASSIVE, STATISTICS, resolve_attacks
from kljn_spice.secrecy.eve.instruments import describe_eve_model, eves_instrument
from kljn_spice.secrecy.eve.learning import BUILT_IN, LEARNED, cross_validated, features
from kljn_spice.secrecy.eve.trained_eve import Calibration, TrainedEve
from kljn_spice.secrecy.eve.training import train_eves
from kljn_spice.secrecy.tally import LeakCounts
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import InputError
from kljn_spice.values.user_code import UserFunction

# Points of the capture for each of Eve's samples. With fewer, reading one would blur the edges.
_POINTS_PER_SAMPLE = 4
# A missing probe is modelled with this many times Eve's noise, so that it tells her nothing.
_DEAF = 1e9
# With abrupt edges, other wiring is assumed only if it raises Eve's success by this much.
_TELLING_GAIN = 0.25


@dataclass(frozen=True)
class CaptureAttack:
    """The outcome of Eve's attacks on a capture.

    `attacks` names those that ran, `leaks` holds their counts, and `eve` describes the Eve model.
    `is_poor` is True if the attacks may understate the leak, as with a noisy or slow capture.
    """

    attacks: tuple[str, ...] = ()
    leaks: LeakCounts | None = None
    eve: dict[str, Any] | None = None
    is_poor: bool = False
    warnings: tuple[Finding, ...] = ()


def passive_attacks(design: Design, settings: Settings) -> Settings:
    """The settings, with `attack` expanded to the names of the attacks to run on a capture.

    `none` means no attack. Hardware may differ from any model, so `passive` includes `learned`.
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
    """Converts the measured windows of a chunk of captured periods to `Waveforms` for scoring.

    A probe that was not recorded is filled with its predicted rms, which does not affect the score.
    """
    windows = periods.windows(periods.numbers[chunk])
    signals = np.full((len(SIGNALS), *windows.shape[1:]), np.nan)
    signals[: len(PROBES)] = np.sqrt(levels_of(scorer.predicted)[tuple(resistors[chunk].T)]).T[
        ..., None
    ]
    signals[periods.present] = windows[periods.present]
    return Waveforms(np.arange(windows.shape[1]), signals, slice(None))


def eavesdrop(scorer: Scorer, found: Inspection, settings: Settings) -> CaptureAttack:
    """Runs Eve's attacks on a capture, and returns their success counts.

    Eve knows the design as fitted to the hardware. Attacks that learn from examples are trained on
    the capture itself.
    """
    periods = found.periods
    is_missing = ~np.isin(range(len(PROBES)), periods.present)
    # The named attacks each compare the two ends.
    allowed = tuple(n for n in settings.attack if not is_missing.any() or n not in STATISTICS)
    if not allowed and not settings.custom("attack"):
        missing = Finding("missing_probes", "These attacks need all four probes.")
        return CaptureAttack(warnings=(missing,) if settings.attack else ())
    rate = min(max(int(1 / (periods.step * _POINTS_PER_SAMPLE) + 0.01), 1), found.design.eve_rate)
    design = found.design.replace(eve_rate=rate)
    hers, recorded = eves_instrument(design).noise, found.noise * noise_gain(periods.step, rate)
    noise = np.where(is_missing, _DEAF * hers, np.maximum(hers, recorded))
    modelled = tuple(name for name in allowed if name != LEARNED)
    eve = _trained(design, found.response, replace(settings, attack=modelled, functions=()), noise)
    functions = [*([BUILT_IN] if LEARNED in allowed else []), *settings.custom("attack")]
    eve = replace(
        eve,
        attacks=(*modelled, *(function.name for function in functions)),
        calibrations=(*eve.calibrations, *(Calibration() for _ in functions)),
        noise=np.sqrt(noise**2 - recorded**2),
        flags=eve.flags and eve.flags.scaled(_unit_ratios(design, scorer.design)),
    )
    leaks = _listen(scorer, eve, found, functions)
    if not design.ramp and OPTIMAL in modelled and not found.wiring:
        leaks = _with_best_wiring(scorer, eve, found, functions, leaks)
    eve_model = describe_eve_model(design, sees_edges=True)
    eve_model |= {"probes": list(periods.traces)} if is_missing.any() else {}
    is_poor = bool(
        (noise > hers).any()
        or rate < found.design.eve_rate
        or found.instrument
        or found.response.outside
        # Eve's model has each party switch on its own clock, and only approximates DAC rounding.
        or found.design.clock_skew != periods.design.clock_skew
        or "dac_bits" in found.measured
    )
    return CaptureAttack(allowed, leaks, eve_model, is_poor)


def _trained(design: Design, response: Response, settings: Settings, noise: Floats) -> TrainedEve:
    # Eve is given the probes that were recorded, which are inside any terminals.
    response = replace(response, outside=None)
    if not settings.attack:
        return TrainedEve.prepare(design, response, (), None, noise)
    engine = transient_engine(simulated_circuit(design), response, Sampling.with_eve(design))
    return train_eves([design], response, engine, settings, noise)[0]


def _unit_ratios(fitted: Design, design: Design) -> Floats:
    """For each probe, the ratio of its lowest ideal level in `fitted` to that in `design`.

    Thresholds are multiples of that level, and the parties use `design`'s whatever the hardware is.
    """
    return np.asarray((signal_units(fitted) / signal_units(design))[: len(PROBES)] ** 2)


def _with_best_wiring(
    scorer: Scorer,
    eve: TrainedEve,
    found: Inspection,
    functions: Sequence[UserFunction],
    leaks: LeakCounts,
) -> LeakCounts:
    """Repeats Eve's attacks with the currents reversed, then with Alice and Bob swapped.

    Returns the new counts, and records a warning, if she does much better, and otherwise `leaks`.
    Switching edges without a ramp reveal these wiring mistakes where the spectra cannot.
    """
    currents = [PROBES[n] for n in CURRENTS]
    needed = max(leaks.attacks[OPTIMAL].successes.rate or 0, 0.5) + _TELLING_GAIN
    if needed >= 1:
        return leaks
    for probes, swapped in ((currents, False), ([], True)):
        other = replace(found, wiring=[])
        rewire(other, probes, swapped_ends=swapped)
        rewired = _listen(scorer, eve, other, functions)
        if (CountedRate(rewired.attacks[OPTIMAL].successes).interval() or (0,))[0] > needed:
            message = (
                "Eve reads the edges far better, and her figures are therefore given, with the "
                "currents reversed or the ends swapped. Check the probes and the sequence."
            )
            found.wiring.append(Finding("rewired_for_eve", message))
            return rewired
    return leaks


def _listen(
    scorer: Scorer, eve: TrainedEve, found: Inspection, functions: Sequence[UserFunction]
) -> LeakCounts:
    """Runs a trained Eve on the whole capture, and returns the attacks' counts.

    Eve needs a whole period and the edge before it, so the first and last periods are left out.
    """
    periods, resistors = found.periods, found.resistors
    odds = _held_out_odds(eve, found, functions)
    total = Tally()
    for number, chunk in enumerate(periods.chunks()):
        counted = slice(chunk.start + 1, min(chunk.stop + 1, len(resistors) - 1))
        if counted.start < counted.stop:
            run = slice(chunk.start, counted.stop)
            signals = np.pad(
                _her_samples(eve, periods, run), ((0, len(SIGNALS) - len(PROBES)), (0, 0), (0, 0))
            )
            phases = None if found.hum_phases is None else found.hum_phases[None, run]
            view = EveView(
                signals[:, None], resistors[None, run], has_edges=True, hum_phases=phases
            )
            waveforms = replace(
                captured_waveforms(scorer, periods, counted, resistors), eve_view=view
            )
            recording = Recording(resistors[counted], None, iter([Batch(waveforms, waveforms)]))
            hers = replace(eve, held_out={name: own[counted] for name, own in odds.items()})
            total += score_waveforms(
                [replace(scorer, observer=Tap(hers))], recording, ChunkStreams(0, number)
            )[0]
    leaks: LeakCounts = total.leaks
    return leaks


def _her_samples(eve: TrainedEve, periods: CapturedPeriods, chunk: slice) -> Floats:
    rate = eve.design.eve_rate
    instants = (np.arange(periods.design.period_samples * rate) + 0.5) / rate
    return periods.samples(periods.numbers[chunk], instants, rate)


def _held_out_odds(
    eve: TrainedEve, found: Inspection, functions: Sequence[UserFunction]
) -> dict[str, Floats]:
    """Maps the name of each attack that learns from examples to its log-odds for every period.

    A period's log-odds of the resistors' order come from a classifier trained on other periods.
    A probe that was not recorded reads 0 for these attacks.
    """
    if not functions:
        return {}
    periods, rng = found.periods, stream(0, 0, Purpose.TRAINING)
    noise = eve.noise * np.isin(range(len(PROBES)), periods.present)
    examples: dict[str, list[Floats]] = {function.name: [] for function in functions}
    for chunk in periods.chunks():
        probes = np.moveaxis(_her_samples(eve, periods, chunk), 0, -1)
        probes += noise * rng.standard_normal(probes.shape)
        for function in functions:
            own = examples[function.name]
            own.append(
                features(function, periods.design.replace(eve_rate=eve.design.eve_rate), probes)
            )
            if own[-1].shape[1] != own[0].shape[1]:
                raise function.refuse("rows of another length than before")
    return {n: cross_validated(np.concatenate(own), found.resistors) for n, own in examples.items()}
