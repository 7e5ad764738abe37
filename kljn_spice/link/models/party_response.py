"""Measures the DC voltage and AC response of each net of a party model, with its line open.

With 1 A injected into the line, the line's voltage is the party's impedance. With 1 V on a noise
net, it is that net's gain. The two analyses also give any net's gain from the line's voltage and
from the line's current.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.models.party_file import CONTROL_NETS, LINE, NOISE_NETS, OUTPUT_NETS
from kljn_spice.link.models.testbench import Testbench
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.model_decks import nodesets
from kljn_spice.spice.operating_point import OperatingPoint
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL, FlatNetlist
from kljn_spice.values.arrays import Bools, Complexes, Floats

STATES = ("L", "H")
# Keeps an open line from floating, in ohms.
_LEAK = 1e14
# The AC sweep, in hertz. A `Port` is measured at every _COARSE-th point.
_LOWEST, _HIGHEST, _PER_DECADE, _COARSE = 1e-8, 1e12, 20, 4
# The lowest frequency at which a `Port` is measured, in units of the bandwidth.
_FOOT_OF_BAND = 1e-3
# The nets that the party drives itself.
_SIGNALS = (LINE, *OUTPUT_NETS)


@dataclass(frozen=True, eq=False)
class PartyResponse:
    """The DC voltages and AC responses of a party model's nets, keyed by their names in the file.

    `dc` holds each net's voltage in L and in H. `ac` is keyed by (state, driven pin), and holds
    each net's voltage at the frequencies `hertz`. It omits the noise and control inputs.
    """

    flat: FlatNetlist
    bandwidth: float
    hertz: Floats
    dc: dict[str, tuple[float, ...]]
    ac: dict[tuple[int, str], dict[str, Complexes]]

    @property
    def noises(self) -> list[str]:
        return [net for net in NOISE_NETS if net in self.flat.nets]

    @property
    def outputs(self) -> list[str]:
        return [net for net in OUTPUT_NETS if net in self.flat.nets]

    @property
    def band(self) -> Bools:
        """A mask over `hertz`: the frequencies, B/1000 to B, that give the Thevenin equivalent."""
        is_coarse = np.arange(len(self.hertz)) % _COARSE == 0
        ratio = self.hertz / self.bandwidth
        return np.asarray(is_coarse & (ratio > _FOOT_OF_BAND - 1e-12) & (ratio < 1 + 1e-9))

    def noise_of(self, state: int) -> str:
        """The name of the noise input net that should drive the line in `state`: 0 is L, 1 is H."""
        return self.noises[-1] if state else self.noises[0]

    def impedance(self, state: int) -> Complexes:
        return self.ac[state, LINE][self.flat.label(LINE)]

    def drive_gain(self, state: int, noise: str) -> Complexes:
        """The gain from a noise net to the open line."""
        return self.ac[state, noise][self.flat.label(LINE)]

    def per_volt(self, state: int, net: str) -> Complexes:
        """The gain in V/V from the line's voltage to `net`, by frequency, at zero line current."""
        noise = self.noise_of(state)
        return np.asarray(self.ac[state, noise][net] / (self.drive_gain(state, noise) + 1e-300))

    def per_ampere(self, state: int, net: str) -> Complexes:
        """The gain in V/A from the current into the cable to `net`, by frequency.

        The part of the net's voltage that follows the line's voltage is left out.
        """
        by_voltage = self.per_volt(state, net) * self.impedance(state)
        return np.asarray(by_voltage - self.ac[state, LINE][net])

    def sense_gain(self, state: int, quantity: str, net: str) -> Complexes:
        """The gain to `net` by frequency, from the line's `quantity`: "voltage" or "current"."""
        return self.per_volt(state, net) if quantity == "voltage" else self.per_ampere(state, net)

    def in_band(self, gains: Complexes) -> float:
        """The signed magnitude of `gains` at the in-band frequency where it is most nearly real.

        A coupling capacitor or a filter distorts the gain least at this frequency.
        """
        gains = gains[self.band]
        slants = np.where(abs(gains) > 0.3 * abs(gains).max(), slant(gains), np.inf)
        best = gains[slants.argmin()]
        return math.copysign(abs(best), best.real)


def slant(values: Complexes) -> Floats:
    """The sine of each value's angle to the real axis."""
    return np.asarray((abs(values.imag) / (abs(values) + 1e-300)).round(4))


def is_high(net: str, state: int) -> bool:
    """Whether a party model's control input `net` is high in `state`, where 0 is L and 1 is H."""
    return state == (net != "l_on")


def _copy(bench: Testbench, name: str, state: int, **nodes: str) -> str:
    """The SPICE cards of a party model instance in `state`. `nodes` overrides its connections."""
    usual = dict.fromkeys(NOISE_NETS, "0") | {net: f"{name}_{net}" for net in _SIGNALS}
    usual |= {net: "high" if is_high(net, state) else "0" for net in CONTROL_NETS}
    leak = f"R{name} {name}_{LINE} 0 {_LEAK:g} noisy=0\n"
    return bench.copy(name, [(usual | nodes)[net] for net in bench.flat.nets]) + leak


@cache_per_ngspice(32)
def _operating_point(bench: Testbench, state: int) -> OperatingPoint:
    """A party model's DC operating point with the line open. The instance is named `dc`."""
    return bench.operating_point(_copy(bench, "dc", state), (f"dc_{LINE}",))


def started_copy(bench: Testbench, name: str, state: int, **nodes: str) -> str:
    """The SPICE cards of a party model instance, with nodesets for its DC operating point."""
    start = nodesets(_operating_point(bench, state).inside("xdc").start, f"x{name}.")
    return _copy(bench, name, state, **nodes) + start


def switching_copy(bench: Testbench, state: int, start: float, end: float) -> str:
    """The SPICE cards of a party model that switches into `state` (0 is L) from the other state.

    The instance is named `own`. Its controls ramp between the times `start` and `end`, in seconds.
    """
    cards = ""
    for net in CONTROL_NETS:
        old, new = (bench.control_voltage * is_high(net, each) for each in (1 - state, state))
        cards += f"V{net} {net} 0 pwl(0 {old!r} {start!r} {old!r} {end!r} {new!r})\n"
    return cards + started_copy(bench, "own", 1 - state, **{net: net for net in CONTROL_NETS})


def _nodes(flat: FlatNetlist, copy: str) -> dict[str, str]:
    """Map each net that a party model drives itself to its node name in the instance `copy`."""
    pins, nodes = dict(zip(flat.pins, flat.nets, strict=False)), {}
    for net, node in flat.schematic.nodes.items():
        if node not in pins:
            nodes[net] = f"x{copy}.{node}"
        elif pins[node] in _SIGNALS:
            nodes[net] = f"{copy}_{pins[node]}"
    return nodes


def _dc_voltages(bench: Testbench, state: int) -> dict[str, float]:
    flat, found = bench.flat, _operating_point(bench, state).voltages
    volts = {net: found[node] for net, node in _nodes(flat, "dc").items() if node in found}
    for pin in (pin for pin in flat.nets if pin not in _SIGNALS):
        is_raised = pin in CONTROL_NETS and is_high(pin, state)
        volts[flat.label(pin)] = bench.control_voltage if is_raised else 0.0
    return volts


@cache_per_ngspice(8)
def measure_party(bench: Testbench) -> PartyResponse:
    flat, ac = bench.flat, {}
    noises = [net for net in NOISE_NETS if net in flat.nets]
    # Each copy has a deck of its own, since ngspice may not converge with several vendors' boards.
    for state, driven in itertools.product((0, 1), (LINE, *noises)):
        cards = started_copy(bench, "ac", state, **({} if driven == LINE else {driven: "unit"}))
        cards += f"Iline 0 ac_{LINE} dc 0 ac {int(driven == LINE)}\n"
        cards += f".ac dec {_PER_DECADE} {_LOWEST:g} {_HIGHEST:g}"
        vectors = {net: f"v({node})" for net, node in _nodes(flat, "ac").items()}
        raw = simulate(bench.deck(SMALL_SIGNAL, cards, vectors.values()), lambda raw: raw)
        saved = {net: vector for net, vector in vectors.items() if vector in raw.columns}
        ac[state, driven] = {net: raw.select([vector])[:, 0] for net, vector in saved.items()}
    low, high = (_dc_voltages(bench, state) for state in (0, 1))
    dc: dict[str, tuple[float, ...]] = {
        n: (low[n], high[n]) for n in flat.schematic.nodes if n in low
    }
    return PartyResponse(flat, bench.bandwidth, raw.scale, dc, ac)
