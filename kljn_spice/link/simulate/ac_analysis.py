"""Measures a design's `Response` with ngspice's AC analysis."""

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.netlist.loop import loop_unknowns, probe_vectors
from kljn_spice.link.netlist.steady_state_decks import ac_deck
from kljn_spice.link.signals.playback import is_plain
from kljn_spice.link.signals.response import SMOOTH, Response, levels_of
from kljn_spice.link.signals.waveforms import INJECTION, PROBES, SIGNALS
from kljn_spice.link.simulate.measured_parts import check_models
from kljn_spice.link.simulate.model_noise import measure_model_noise
from kljn_spice.link.simulate.operating_point import loop_operating_point
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.spice.raw import Raw
from kljn_spice.values.arrays import Complexes, Floats, read_only
from kljn_spice.values.errors import InputError, SimulationError

_POINTS_PER_DECADE = (100, 400, 1600, 6400)
# Halving the grid may move a level by this much; the full grid is then about three times closer.
_GRID_TOLERANCE = 1e-3
_UNKNOWNS_PER_DECK = 1000


@cache_per_ngspice(8)
def measure_response(design: Design) -> Response:
    """The circuit's AC response, on a grid that is refined until the levels stop changing."""
    # A fault in a model shows more plainly on the model alone.
    check_models(design)
    for per_decade in _POINTS_PER_DECADE:
        response = _sweep(design, per_decade)
        levels = levels_of(response.moments)
        _check_wiring(design, response)
        coarse = replace(response, band=response.band[::2], gain=response.gain[:, :, ::2])
        if abs(levels_of(coarse.moments) / levels - 1).max() < _GRID_TOLERANCE:
            return read_only(replace(response, model_noise=measure_model_noise(design)))
    raise SimulationError(
        "The circuit has resonances in the band that are too sharp to resolve. Give the cable "
        "its resistance, or lower --bandwidth."
    )


def _check_wiring(design: Design, response: Response) -> None:
    for probe in np.flatnonzero(~(levels_of(response.moments) > 0).all(axis=(0, 1))):
        raise InputError(f"No noise reaches {PROBES[probe]}. Check the pins of your models.")


@lru_cache(maxsize=16)
def source_gain(design: Design) -> Floats:
    """The gain from each noise channel to each connected generator and to Eve's injected current.

    It is (Alice's resistor, Bob's, signal, channel), with 0 in the probes' rows.
    """
    board, size = design.board, len(design.bank)
    gain = np.zeros((size, size, len(SIGNALS), len(board.channels)))
    for index, (alice, bob) in enumerate(zip(*board.banks, strict=True)):
        for channel, rms in alice.sources:
            gain[index, :, SIGNALS.index("alice_generator"), board.channels.index(channel)] = rms
        for channel, rms in bob.sources:
            gain[:, index, SIGNALS.index("bob_generator"), board.channels.index(channel)] = rms
    if design.injection:
        gain[:, :, INJECTION, board.channels.index("eve")] = design.board.injected_rms
    return read_only(gain)


def _sweep(design: Design, per_decade: int) -> Response:
    size, channels = len(design.bank), len(design.board.channels)
    sources = channels + bool(design.dc_offset or design.hum)
    copies = [(a, b, c) for a in range(size) for b in range(size) for c in range(sources)]
    batch = max(1, _UNKNOWNS_PER_DECK // loop_unknowns(design))
    decks = [copies[start : start + batch] for start in range(0, len(copies), batch)]
    parts = []
    for some in decks:
        starts = [loop_operating_point(design, (alice, bob)).start for alice, bob, _ in some]
        deck = ac_deck(design, some, starts, per_decade)
        parts.append(simulate(deck, partial(_extract, design, len(some))))
    band = parts[0][0] / design.bandwidth
    if band[-1] < 1.3:
        raise SimulationError("ngspice ended the AC analysis below the top of the band.")
    probes = np.concatenate([values for _, values in parts], axis=1)
    probes = probes.reshape(len(band), size, size, sources, -1).transpose(1, 2, 0, 4, 3)
    steady = design.dc_offset * probes[:, :, 0, :, -1].real
    if models_of(design):
        # A model may have offsets and leakage of its own.
        at_dc = [loop_operating_point(design, (a, b)).probes for a, b in np.ndindex(size, size)]
        steady = np.reshape(at_dc, steady.shape)

    def at_probes(rows: slice, outside: Response | None) -> Response:
        gain = np.repeat(source_gain(design)[:, :, None].astype(complex), len(band), axis=2)
        gain[:, :, :, : len(PROBES)] = probes[..., rows, :channels]
        offset = np.zeros((size, size, len(SIGNALS)))
        offset[..., : len(PROBES)] = steady[..., rows]
        hum = None
        if design.hum:
            hum = np.zeros(offset.shape, complex)
            hum[..., : len(PROBES)] = _hum(design, band, probes[..., rows, -1:])
        generators, boards = design.board.generators.stop, None if is_plain(design) else design
        return Response(band, gain, offset, outside, design.spectral_edge, generators, hum, boards)

    outside = at_probes(slice(len(PROBES), None), None) if design.board.has_outside else None
    return at_probes(slice(len(PROBES)), outside)


def _hum(design: Design, band: Floats, gain: Complexes) -> Complexes:
    """The mains hum's complex peak amplitude at each probe, as (Alice's resistor, Bob's, probe).

    `gain` is the AC gain from the source of DC offset and hum, at the frequencies `band`.
    """
    response = Response(band, gain, np.zeros(0))
    at = np.array([design.hum_frequency / design.bandwidth])
    found = [response.transfer(pair, at, SMOOTH)[0, :, 0] for pair in response.pairs]
    return np.asarray(np.reshape(found, (*gain.shape[:2], -1)) * math.sqrt(2) * design.hum, complex)


def _extract(design: Design, loops: int, raw: Raw) -> tuple[Floats, Complexes]:
    return raw.scale, raw.select(probe_vectors(loops, outside=design.board.has_outside))
