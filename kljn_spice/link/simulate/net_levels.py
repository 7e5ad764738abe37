"""Measures the DC voltage, rms and clipping level of each net in a user's party model.

The rms comes from the AC response. To find where a net clips, the generators play a sine at half
the bandwidth, with amplitudes proportional to the conjugates of the net's gains, which maximises
its peak. The sine grows until the net's peaks grow by under a third of what a linear circuit's
would. The peak height above the DC voltage, over the rms, is the clipping level in standard
deviations. The far party's generators are replaced by their Norton current, whose swing has no
limit.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.models.party_response import STATES
from kljn_spice.link.netlist.loop import control_pins, party_nodes
from kljn_spice.link.netlist.steady_state_decks import (
    GrowingSine,
    ac_deck,
    sine_deck,
    steady_state_controls,
)
from kljn_spice.link.results.inspection import Net
from kljn_spice.link.signals.playback import is_plain
from kljn_spice.link.signals.response import Response
from kljn_spice.link.simulate.operating_point import loop_operating_point
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.values.arrays import Complexes, Floats
from kljn_spice.values.errors import SimulationError

_POINTS_PER_DECADE = 40
# In units of the bandwidth.
_FREQUENCY = 0.5
# The sine's first and last peak in standard deviations, and its growth per cycle. The lower last
# peak is used if ngspice fails before the higher one.
_FAINTEST, HIGHEST_PEAKS, _GROWTH = 0.02, (40.0, 8.0), 1.25
# Nets whose gains are this nearly in proportion share a transient.
_ALIKE = 0.995
# As a fraction of the rms of R_L's generator. A net with less carries no signal.
_SILENT = 1e-6
# A net is tried with the resistors that give it this much of its largest rms. With others, a net
# before it would often clip first.
_LOUD = 0.9
_SIGNS = np.array([1, -1])
Pair = tuple[int, int]


@dataclass(frozen=True)
class NetLevels:
    """The DC voltage, rms and clipping level of each of a party's nets, by name.

    Clipping was sought up to `highest_peak` standard deviations.
    """

    nets: dict[str, Net]
    highest_peak: float


@cache_per_ngspice(4)
def measure_nets(design: Design, party: str) -> NetLevels:
    """Measures the DC voltage, rms and clipping level of each net in one party's model.

    DC voltages are taken in LL and in HH.
    """
    nodes, known = party_nodes(design, party), loop_operating_point(design, (0, 0)).voltages
    signals = {net: node for net, node in nodes.items() if node in known}
    response = _response(design, list(signals.values()))
    points, weights = response.grid
    rms = {
        pair: np.sqrt(weights @ (abs(response.at(pair, points)) ** 2).sum(axis=-1))
        for pair in response.pairs
    }
    clips, highest = _clipping(design, party, list(signals.values()), response, rms)
    nets = {}
    for net, node in nodes.items():
        if net not in signals and node not in control_pins(design):
            continue
        place = list(signals).index(net) if net in signals else None
        nets[net] = Net(
            dc={name: _dc(design, node, state) for state, name in enumerate(STATES)},
            rms={
                pair_name(design, *p): 0.0 if place is None else float(rms[p][place]) for p in rms
            },
            clips_at=None if place is None or math.isinf(clips[place]) else float(clips[place]),
        )
    return NetLevels(nets, highest)


def _dc(design: Design, node: str, state: int) -> float:
    controls = dict(
        zip(control_pins(design), steady_state_controls(design, (state, state)), strict=True)
    )
    if node in controls:
        return 0.0 if controls[node] == "0" else design.control_voltage
    return loop_operating_point(design, (state, state)).voltages[node]


def _response(design: Design, nodes: list[str]) -> Response:
    """The AC response from each generator to `nodes`, as a `Response` whose signals are nodes."""
    generators, gains = design.board.generators.stop, []
    vectors = [f"v(x0.{node})" for node in nodes]
    for alice, bob, channel in np.ndindex(len(STATES), len(STATES), generators):
        start = loop_operating_point(design, (alice, bob)).start
        deck = ac_deck(design, [(alice, bob, channel)], [start], _POINTS_PER_DECADE, nodes)
        hertz, gain = simulate(deck, lambda raw: (raw.scale, raw.select(vectors)))
        gains.append(gain)
    by_pair = np.reshape(gains, (len(STATES), len(STATES), generators, len(hertz), len(nodes)))
    return Response(
        hertz / design.bandwidth,
        np.moveaxis(by_pair, 2, -1),
        np.zeros(0),
        rolloff=design.spectral_edge,
        generators=generators,
        boards=None if is_plain(design) else design,
    )


def _clipping(
    design: Design, party: str, nodes: list[str], response: Response, rms: dict[Pair, Floats]
) -> tuple[Floats, float]:
    """How far each node can swing from DC before it clips, in multiples of its rms, or inf.

    Also returns the largest swing that was tested, in the same units.
    """
    loudest = np.max(list(rms.values()), axis=0)
    carries_signal = loudest > _SILENT * design.board.banks[0][0].rms
    dc = {p: np.array([loop_operating_point(design, p).voltages[n] for n in nodes]) for p in rms}
    # As (sign, node): the highest voltage that each reaches, and minus the lowest.
    limits, highest, signs = np.full((2, len(nodes)), np.inf), HIGHEST_PEAKS[0], _SIGNS[:, None]
    for pair in response.pairs:
        gains = response.transfer(pair, np.array([_FREQUENCY]))[0]
        sizes = np.linalg.norm(gains, axis=1)
        left = np.flatnonzero(carries_signal & (rms[pair] > _LOUD * loudest) & (sizes > 0))
        while len(left):
            direction = gains[left[0]].conj() / sizes[left[0]]
            is_alike = abs(gains[left] @ direction) >= _ALIKE * sizes[left]
            group, left = left[is_alike], left[~is_alike]
            drive = direction * _FAINTEST / (abs(gains[group] @ direction) / rms[pair][group]).max()
            swings, tried = _swell(design, party, pair, [nodes[n] for n in group], drive)
            limits[:, group] = np.minimum(limits[:, group], swings + signs * dc[pair][group])
            highest = min(highest, tried)
    with np.errstate(all="ignore"):
        headroom = [(limits - signs * dc[pair]).min(axis=0) / rms[pair] for pair in rms]
    return np.maximum(np.fmin.reduce(headroom), 0), highest


def _swell(
    design: Design, party: str, pair: Pair, nodes: list[str], drive: Complexes
) -> tuple[Floats, float]:
    """Drives the circuit with a growing sine, to find how far each node swings before it clips.

    Returns the swings from DC in volts, as (up or down, node), and the highest peak tested, in
    multiples of the noise's rms. `drive` holds the starting amplitude of each generator's channel.
    """
    vectors, point = [f"v(x0.{node})" for node in nodes], loop_operating_point(design, pair)
    board, far = design.board, 1 - PARTIES.index(party)
    amplitudes = dict(zip(board.channels, drive.tolist(), strict=False))
    resistor = board.banks[far][pair[far]]
    volts = sum(amplitudes[channel] * rms for channel, rms in resistor.sources)
    own = {
        c: a for (c, a), side in zip(amplitudes.items(), board.sides, strict=True) if side != far
    }
    hertz = _FREQUENCY * design.bandwidth
    sine = GrowingSine(hertz, _GROWTH, own, {PARTIES[far]: volts / resistor.resistance})
    for highest in HIGHEST_PEAKS:
        cycles = math.ceil(math.log(highest / _FAINTEST, _GROWTH)) + 3
        deck = sine_deck(design, pair, point.start, vectors, sine, cycles)
        with suppress(SimulationError):
            times, signals = simulate(deck, lambda raw: (raw.scale * hertz, raw.select(vectors)))
            signals = signals - [point.voltages[node] for node in nodes]
            return np.array([_flattens_at(times, s * signals) for s in _SIGNS]), highest
    return np.full((2, len(nodes)), np.inf), 0.0


def _flattens_at(cycles: Floats, signals: Floats) -> Floats:
    """The height at which each signal's positive peaks clip under a growing sine, or inf.

    `signals` is (time, signal), and `cycles` holds the times in cycles of the sine.
    """
    # The first two cycles hold the sine's own start.
    starts = np.searchsorted(cycles, np.arange(2, math.floor(cycles[-1] + 1e-6) + 1))
    peaks = np.maximum.reduceat(signals[: starts[-1]], starts[:-1])
    first = np.ptp(signals[starts[0] : starts[1]], axis=0) / 2
    linear = first * _GROWTH ** np.arange(len(peaks))[:, None]
    is_flat = np.diff(peaks, axis=0) < np.diff(linear, axis=0) / 3
    # One cycle alone may be a model's own source, or a glitch of the solver.
    is_flat = is_flat[:-1] & is_flat[1:]
    heights = np.take_along_axis(peaks[1:], is_flat.argmax(axis=0)[None], 0)[0]
    return np.where(is_flat.any(axis=0), np.maximum(heights, 0), np.inf)
