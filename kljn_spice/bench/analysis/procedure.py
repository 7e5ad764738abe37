"""Analyses a capture from start to end: reads it, cuts it into periods, fits faults, scores it."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kljn_spice.bench.analysis.attacks import passive_attacks
from kljn_spice.bench.analysis.scoring import scored_result, unsequenced_result
from kljn_spice.bench.analysis.secrecy import leaks_more
from kljn_spice.bench.captures.periods import CapturedPeriods, cut_periods
from kljn_spice.bench.captures.probes import Channel, check_probe_names, find_probes
from kljn_spice.bench.captures.sequence import place_in_sequence, read_sequence
from kljn_spice.bench.captures.silence import Measured
from kljn_spice.bench.faults.findings import undone
from kljn_spice.bench.faults.procedure import inspect
from kljn_spice.bench.faults.verdict import recording_faults, with_inspection
from kljn_spice.bench.files.capture import Capture
from kljn_spice.bench.files.reading import checked_capture, read_capture
from kljn_spice.bench.records import Analysis
from kljn_spice.diagnostics.finding import Finding, remark
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.parameters import GAIN_ERRORS, PARTIES
from kljn_spice.link.design.presets import Wire
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.protocol.detectors import check_protocol
from kljn_spice.link.protocol.readings import expectations
from kljn_spice.link.signals.instrument import Instrument, reported_moments
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import PROBES, SIGNALS
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.statistics.period_table import level_names
from kljn_spice.link.statistics.scorer import Scorer
from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import InputError

Recorded = str | os.PathLike[str] | Capture
# The quantities that each detector needs at a party's end. The others need both.
_NEEDS = {"voltage": {"voltage"}, "current": {"current"}, "intelligent": {"generator"}}
_NOTABLE_CLOCK_ERROR = 1e-3


def analyse_with_periods(
    files: Recorded | Sequence[Recorded],
    design: Design,
    sequence: str | os.PathLike[str] | None,
    probes: Mapping[str, str],
    settings: Settings,
    rate: float | str | None,
) -> tuple[Analysis, CapturedPeriods, Response]:
    check_protocol(design)
    check_probe_names(probes)
    wanted = passive_attacks(design, settings)
    rows = None if sequence is None else read_sequence(design, Path(sequence))
    captures = _read_all(files, rate)
    channels = find_probes(captures, probes)
    design, parties, notes = _readable(design, channels, needed=rows is not None)
    notes += [
        remark(f"{file}: {note}") for file, capture in captures.items() for note in capture.notes
    ]

    if set(design.reading_gains) != {1}:
        message = "The design's gain errors are left out, since a capture's own gains are fitted."
        notes.append(Finding("own_gains", message))
        design = design.replace(**dict.fromkeys(GAIN_ERRORS, ()))

    response = measure_response(simulated_circuit(design))
    predicted = reported_moments(design, response)
    periods, squares, screened = cut_periods(design, channels, response, levels_of(predicted))
    scorer = Scorer(
        design,
        predicted,
        expectations(design, predicted),
        parties=parties,
        custom_detectors=settings.custom("detector"),
    )
    place, fitted, more, measured, noise = None, {}, None, {}, periods.noise_floor()
    if rows is None:
        draft, columns = unsequenced_result(scorer, response, periods, squares)
        taken_out = (recording_faults((fault,)) for fault in undone(periods))
        draft = replace(draft, warnings=(*taken_out, *draft.warnings))
    else:
        place, kept = place_in_sequence(periods, squares, levels_of(predicted), rows)
        if left_out := len(squares) - len(squares[kept]):
            message = f"{left_out:,} periods lie outside the sequence, and were left out."
            notes.append(Finding("outside_sequence", message))
        numbers = (place + np.arange(len(squares))[kept]) % len(rows)
        found = inspect(
            replace(periods, numbers=periods.numbers[kept]),
            rows[numbers],
            response,
            is_one_recording=_is_one_recording(design, channels),
        )
        noise = found.noise
        measured = {
            name: _interval(name, own)
            for name, own in found.measured.items()
            if math.isfinite(own.error)
        }
        periods, squares = found.periods, found.periods.mean_squares()
        noisier = predicted + np.diag(np.pad(found.excess, (0, len(SIGNALS) - len(PROBES))))
        draft, columns = scored_result(replace(scorer, predicted=noisier), response, found, wanted)
        more = leaks_more(design, found, draft.result.attacks)
        draft = with_inspection(draft, found, leaks_more=more)
        designed = design.to_dict()
        fitted = {
            n: v
            for n, v in found.design.to_dict().items()
            if v != designed[n] and n not in ("r_low", "alpha")
        }
        place = int(numbers[0])
        columns = {"row": numbers} | columns

    edges = periods.clock.edges(periods.numbers) * design.sample_time
    error = design.period_samples / periods.clock.period - 1
    if abs(error) > _NOTABLE_CLOCK_ERROR:
        message = (
            f"The capture's clock is {error:+.2%} off the design's, which is more than a "
            "crystal strays. Check the bandwidth, samples, guard and ramp, and the capture's "
            "rate."
        )
        notes.append(Finding("wrong_clock", message))
    levels, counts = np.unique(columns["level"], return_counts=True)
    points = min((len(c.time) - 1) / float(c.time[-1] - c.time[0]) for c in channels.values())
    capture = {
        "probes": {probe: channel.name for probe, channel in channels.items()},
        "parties": [PARTIES[side] for side in parties],
        "rate": points,
        "floor": _floor(periods, noise),
        "bandwidth": min(points / 2, design.bandwidth / periods.step),
        "clock_error": error,
        "first_edge": float(edges[0]),
        "first_row": place,
        "shares": dict.fromkeys(level_names(design).ravel().tolist(), 0.0)
        | dict(zip(levels.tolist(), (counts / len(edges)).tolist(), strict=True)),
    }
    columns = {"time": edges} | columns | {p: squares[:, PROBES.index(p)] for p in channels}
    result = replace(draft, warnings=(*notes, *map(remark, screened), *draft.warnings)).worded()
    analysis = Analysis(
        **vars(replace(result, periods=columns)),
        capture=capture,
        fitted=fitted,
        leaks_more=more,
        measured=measured,
    )
    return analysis, periods, response


def _interval(name: str, measured: Measured) -> list[float]:
    low, high = (float(measured.value + n * measured.error) for n in (-1.96, 1.96))
    return [low if name in ("dc_offset", "clock_skew") else max(low, 0.0), high]


def _floor(periods: CapturedPeriods, noise: Floats) -> float | None:
    """The signal-to-noise ratio in dB of the capture's noisiest probe, or None if unmeasurable."""
    in_band = noise[periods.present] * math.sqrt(periods.step)
    if not in_band.all():
        return None
    signal = Instrument.with_snr(periods.design, 0).noise[periods.present]
    return 20 * math.log10((signal / in_band).min())


def _is_one_recording(design: Design, channels: Mapping[str, Channel]) -> bool:
    """Whether the same recording was given for a probe at both Alice's and Bob's end.

    Equal values in two different channels count too, unless the design's wire is ideal.
    """
    for hers, his in zip(PROBES[:2], PROBES[2:], strict=True):
        if hers in channels and his in channels:
            first, second = channels[hers], channels[his]
            are_equal = np.array_equal(abs(first.values[:100_000]), abs(second.values[:100_000]))
            if first.name == second.name or (are_equal and design.board.wire != Wire()):
                return True
    return False


def _read_all(files: Recorded | Sequence[Recorded], rate: float | str | None) -> dict[str, Capture]:
    sources = [files] if isinstance(files, str | os.PathLike | Capture) else list(files)
    if not sources:
        raise InputError("There is no capture to analyse. Name at least one file.")
    captures = {}
    for number, source in enumerate(sources, 1):
        if isinstance(source, Capture):
            captures[f"capture {number}"] = checked_capture(source)
        else:
            captures[os.fspath(source)] = read_capture(source, rate=rate)
    return captures


def _readable(
    design: Design, probes: Collection[str], *, needed: bool
) -> tuple[Design, tuple[int, ...], list[Finding]]:
    """Drops from the design the detectors that need a signal that was not recorded.

    Returns the design, the indices of the parties to score, and any warning of dropped detectors.
    If no detector is usable, it raises InputError if `needed`, and otherwise drops none.
    """
    held = [{p.partition("_")[2] for p in probes if p.startswith(party)} for party in PARTIES]
    most = max(held, key=len)
    parties = tuple(side for side, own in enumerate(held) if own == most)
    usable = [name for name in design.detector if _NEEDS.get(name, {"voltage", "current"}) <= most]
    lost = tuple(name for name in design.detector if name not in usable)
    if needed and not usable:
        raise InputError(
            f"--detector {', '.join(lost)} needs more than the {' and '.join(sorted(most))} "
            f"that the capture holds at one end. Add a --probe, or use --detector {min(most)}."
        )
    message = f"--detector {', '.join(lost)} needs signals that the capture lacks."
    notes = [Finding("unusable_detectors", message)] if lost and needed else []
    return design.replace(detector=usable or design.detector), parties, notes
