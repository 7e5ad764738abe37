"""What a datasheet would say of a user's party: its values, its noise, and the charge that it
injects.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.design.party_bench import PartyBench, is_high
from kljn_spice.link.design.party_file import CONTROL_NETS, LINE
from kljn_spice.link.results.parts import PartyValues
from kljn_spice.link.signals.arrays import Complexes, Floats, read_only
from kljn_spice.spice.batch import simulate, simulate_analyses
from kljn_spice.spice.raw import Raw, noise_totals
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL, TRANSIENT
from kljn_spice.values.errors import SimulationError

# In seconds: the controls' edge, and for how long its effect is followed at least.
_EDGE, _OBSERVED = 10e-9, 40e-6
_LEAST_CHARGE = 1e-16


@dataclass(frozen=True)
class Glitch:
    """The current that a change of state drives into a shorted line, beyond its steady value.

    It is given as the `charges` that arrive between some `times`.
    """

    times: Floats
    charges: Floats

    def spectrum(self, hertz: Floats) -> Complexes:
        widths, middles = np.diff(self.times), (self.times[1:] + self.times[:-1]) / 2
        waves = np.sinc(np.outer(hertz, widths)) * np.exp(-2j * np.pi * np.outer(hertz, middles))
        return np.asarray(waves @ self.charges)


def measure_party(design: Design, party: str) -> PartyValues:
    side = PARTIES.index(party)
    port, glitches = design.ports[side], measure_glitches(design.party_bench(party))
    charges = None
    if glitches:
        totals = (float(glitch.charges.sum()) for glitch in glitches)
        charges = tuple(total if abs(total) > _LEAST_CHARGE else 0.0 for total in totals)
    drives = design.board.parties[side].drives
    return PartyValues(
        resistances=port.resistances,
        drives={net: drive.rms for net, drive in zip(port.gains, drives, strict=True)},
        capacitances=port.capacitances,
        charges=charges,
        offsets=port.offsets,
        noise=_noise(design.party_bench(party), design.bandwidth),
        outputs=port.outputs,
    )


@lru_cache(maxsize=16)
def measure_glitches(bench: PartyBench) -> tuple[Glitch, ...] | None:
    """The glitch on entering L, and that on entering H. None if ngspice cannot follow them."""
    try:
        return read_only((_glitch(bench, 0), _glitch(bench, 1)))
    except SimulationError:
        return None


def _glitch(bench: PartyBench, state: int) -> Glitch:
    start, cards = 100 * _EDGE, ""
    end = start + max(_OBSERVED, min(2 / bench.bandwidth, 100 * _OBSERVED))
    for net in CONTROL_NETS:
        old, new = (bench.control_voltage * is_high(net, each) for each in (1 - state, state))
        cards += f"V{net} {net} 0 pwl(0 {old!r} {start!r} {old!r} {start + _EDGE!r} {new!r})\n"
    pace = " ".join(f"{start + t:.6g} 0" for t in np.geomspace(1.1 * _EDGE, end - start, 60))
    cards += bench.started("own", 1 - state, **{net: net for net in CONTROL_NETS})
    cards += (
        f"Vshort own_{LINE} 0 0\nIpace 0 pace pwl(0 0 {pace})\nRpace pace 0 1\n.save i(vshort)\n"
    )
    deck = bench.deck(TRANSIENT, f"{cards}.tran {end / 200!r} {end!r}", "reltol=1e-4")

    def extract(raw: Raw) -> Glitch:
        if raw.scale[-1] < 0.99 * end:
            raise SimulationError("ngspice stopped early.")
        after = raw.scale >= start * (1 - 1e-9)
        times, amperes = raw.scale[after] - start, raw.select(["i(vshort)"])[:, 0]
        # The step from one state's steady current to the other's is an offset, and no glitch.
        steady = np.interp(times, [0, _EDGE], amperes[[0, -1]])
        # The solver's first step after a corner holds the value at its end, and the others a mean.
        excess = amperes[after] - steady
        is_restart = np.isin(
            np.arange(len(times) - 1), np.searchsorted(times, [-1, _EDGE * (1 - 1e-6)])
        )
        means = np.where(is_restart, excess[1:], (excess[1:] + excess[:-1]) / 2)
        return Glitch(times, means * np.diff(times))

    return simulate(replace(deck, expected_bytes=1e6), extract)


@lru_cache(maxsize=16)
def _noise(bench: PartyBench, bandwidth: float) -> tuple[float, ...] | None:
    """Each state's own noise on an open line, in V/√Hz over the band."""
    band = f"dec 10 {1e-3 * bandwidth!r} {bandwidth!r}"
    cards = (f"{bench.started('own', s)}.noise v(own_{LINE}) vunit {band}" for s in (0, 1))
    try:
        totals = [simulate_analyses(bench.deck(SMALL_SIGNAL, own), noise_totals) for own in cards]
    except SimulationError:
        return None
    return tuple(total[0] / math.sqrt(bandwidth) for total in totals) if all(totals) else None
