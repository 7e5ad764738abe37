"""Picks a few periods of a run for its figure, including a misreading if there was one."""

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.detectors import Decisions, needs_second_moments
from kljn_spice.link.protocol.readings import NAMED_THRESHOLDS, Expectation, take_readings
from kljn_spice.link.protocol.schemes import schemes_of
from kljn_spice.link.protocol.state_machine import periods_to_forget, run_scheme
from kljn_spice.link.results.snapshot import ProtocolTrace, Snapshot, Threshold
from kljn_spice.link.run import Job, make_waveforms
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.link.signals.waveforms import Waveforms
from kljn_spice.link.statistics.levels import level_histograms
from kljn_spice.link.statistics.tally import Tally, row_name
from kljn_spice.values.arrays import Ints

# The periods that are shown, and those of them that come before the misreading.
_SHOWN, _BEFORE = 10, 3


def take_snapshot(job: Job, total: Tally) -> Snapshot:
    """Data for a run's figure: re-simulates the first chunk with a misreading, or else chunk 0."""
    assert total.levels is not None
    scorer = job.scorers[0]
    design, whole = scorer.design, job.engine.chunk_periods
    detector = next((d for d in scorer.detectors if d in total.misreadings), scorer.detectors[0])
    misreading = total.misreadings.get(detector)
    streams = ChunkStreams(job.seed, misreading.number if misreading else 0)
    count = min(whole if misreading else _SHOWN, whole, total.periods - streams.number * whole)
    recording = make_waveforms(job, job.resistors(streams), count, streams)
    parts = [b.reported for b in recording.batches if b.reported.periods.min() < count]
    order = np.argsort(np.concatenate([part.periods for part in parts]))[:count]
    signals = np.concatenate([part.signals for part in parts], axis=1)[:, order]
    waveforms = Waveforms(np.arange(count), signals, parts[0].window)
    readings = take_readings(
        waveforms, signal_units(design), second_moments=needs_second_moments(design)
    )
    windows = waveforms.measured if scorer.custom_detectors else None
    decisions = scorer.decide(recording.resistors, readings, windows)[detector]
    earlier_key = streams(Purpose.EARLIER_KEY).integers(2, size=count + 1)[1:]
    shown, protocol = _stretch(
        design, detector, decisions, earlier_key, streams.number, job.engine.run
    )
    overheard = None
    if scorer.observer:
        overheard = scorer.observer.snapshot(parts, order[shown], total.leaks, streams(Purpose.EVE))
    return Snapshot(
        Waveforms(waveforms.periods[shown], signals[:, shown], waveforms.window),
        recording.resistors[shown],
        streams.number * whole + shown.start,
        protocol,
        level_histograms(design, scorer.predicted, total.levels),
        _thresholds(scorer.expected[0]),
        overheard,
    )


def _stretch(
    design: Design, detector: str, decisions: Decisions, earlier_key: Ints, chunk: int, run: int
) -> tuple[slice, ProtocolTrace]:
    """Choose the few periods of a chunk that best show a misreading, for a figure.

    Returns their slice, and their bits, readings, flags and states. A scheme with states is used if
    there is one. `run` is the number of periods in one continuous stretch of simulated time.
    """
    scheme = max(schemes_of(design), key=lambda scheme: scheme.has_state)
    states, bits = run_scheme(scheme, decisions, design.on_flag, earlier_key)
    # A later chunk's first states are not known, until a period has reset them.
    known = periods_to_forget(scheme, decisions, design.on_flag) if chunk else 0
    differ, count = states[:, 0] != states[:, 1], len(decisions.far)

    def merit(start: int) -> tuple[bool, ...]:
        misread, last = start + _BEFORE, min(start + _SHOWN, count) - 1
        is_whole = not differ[start : misread + 1].any() and not differ[last]
        is_continuous = run == 1 or start // run == last // run
        is_known = start >= known or not scheme.has_state
        return (
            is_known,
            bool(differ[misread + 1]),
            is_whole,
            is_continuous,
            bool(differ[min(misread + 2, last)]),
        )

    starts = np.flatnonzero(decisions.misread[_BEFORE:]).tolist()
    start = max(starts, key=merit, default=0)
    shown = slice(start, min(start + _SHOWN, count))
    names = tuple((scheme.states[a], scheme.states[b]) for a, b in states[shown].tolist())
    return shown, ProtocolTrace(
        row_name(scheme.name, detector),
        bits.own[shown],
        bits.read[shown],
        bits.flagged[shown],
        names if scheme.has_state else None,
    )


def _thresholds(expected: Expectation) -> tuple[Threshold, ...]:
    names = {place: name for name, place in NAMED_THRESHOLDS.items() if len(expected.bank) == 2}
    return tuple(
        Threshold(quantity, float(value), names.get((quantity, own)))
        for (quantity, own, _), value in np.ndenumerate(expected.thresholds)
    )
