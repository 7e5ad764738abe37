"""Measures a user's party on ngspice, as a source behind a resistance in each of its two states.

With its line open and 1 A injected there, the voltage is its impedance. With 1 V on a noise net,
the voltage is that net's gain. Each is read where it is most nearly real within the band, so that
neither a coupling capacitor nor a filter falsifies it.
"""

import hashlib
import itertools
import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.link.design.ladder import sections_for_line
from kljn_spice.link.design.party_file import (
    CONTROL_NETS,
    LINE,
    NOISE_NETS,
    OUTPUT_NETS,
    PartyModel,
    Port,
)
from kljn_spice.spice.batch import Deck, simulate, simulate_with_log
from kljn_spice.spice.complaints import blaming_model, complaints
from kljn_spice.spice.model_decks import (
    MODEL_ABSTOL,
    deck_with_library,
    library_text,
    nodesets,
    supply,
)
from kljn_spice.spice.power_on import Rest, find_rest
from kljn_spice.spice.process import find_ngspice
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL, FlatNetlist
from kljn_spice.values.units import OHM, format_quantity

STATES = ("L", "H")
# Keeps an open line from floating, in ohms.
_LEAK = 1e14
_LOWEST, _HIGHEST, _PER_DECADE = 1e-8, 1e12, 5
# In units of the bandwidth.
_FOOT_OF_BAND = 1e-3
_DIGITS = 6
_LEAST_GAIN, _LEAST_CONTRAST, _RESISTANCES = 1e-9, 1.001, (0.1, 1e10)
# What a bench gives for a net that is driven, or for the current into the line.
_SIGNALS = (LINE, *OUTPUT_NETS)


@dataclass(frozen=True)
class PartyBench:
    """One party's model with its parameters, and decks that hold copies of it."""

    model: PartyModel
    syntax: str
    values: tuple[tuple[str, float], ...]
    control_voltage: float
    bandwidth: float

    @property
    def flat(self) -> FlatNetlist:
        return self.model.translation("party", self.syntax, **dict(self.values))

    @property
    def key(self) -> str:
        own = (self.syntax, self.values, self.control_voltage, self.bandwidth)
        text = repr((self.model.text, self.model.subcircuit, *own))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def copy(self, name: str, state: int, **nodes: str) -> str:
        """A card that holds a copy in this state. `nodes` ties some of its nets to other nodes."""
        usual = dict.fromkeys(NOISE_NETS, "0") | {net: f"{name}_{net}" for net in _SIGNALS}
        usual |= {net: "high" if is_high(net, state) else "0" for net in CONTROL_NETS}
        pins = " ".join((usual | nodes)[net] for net in self.flat.nets)
        leak = f"R{name} {name}_{LINE} 0 {_LEAK:g} noisy=0"
        return f"X{name} {pins} 0 {self.flat.subcircuit}\n{leak}\n"

    def deck(self, analysis: str, cards: str, options: str = "chgtol=1e30") -> Deck:
        netlist = (
            f"Your party by itself\nVhigh high 0 {supply(self.control_voltage, analysis)}\n"
            f"Vunit unit 0 dc 0 ac 1\n{cards}\n"
            f".options method=gear pivtol=1e-30 abstol={MODEL_ABSTOL!r} {options}\n.end\n"
        )
        sections = partial(sections_for_line, bandwidth=self.bandwidth)
        return deck_with_library(
            netlist, library_text([self.flat], analysis, sections), [self.flat]
        )

    def rest(self, state: int) -> Rest:
        """The state after power-on, with the line open. The copy is named `rest`."""
        return _rest(self, state, find_ngspice())

    def complaints(self) -> list[str]:
        deck = self.deck(SMALL_SIGNAL, self.started("rest", 0) + ".op")
        return complaints(simulate_with_log(deck, len)[1], self.flat)

    def started(self, name: str, state: int, **nodes: str) -> str:
        """A copy, with the cards that start it from its state at rest."""
        start = nodesets(self.rest(state).inside("xrest").start, f"x{name}.")
        return self.copy(name, state, **nodes) + start


def is_high(net: str, state: int) -> bool:
    """Whether a control net is high in this state."""
    return state == (net != "l_on")


@lru_cache(maxsize=32)
def _rest(bench: PartyBench, state: int, executable: str) -> Rest:
    copy = bench.copy("rest", state)
    return find_rest(lambda analysis, cards: bench.deck(analysis, copy + cards), (f"rest_{LINE}",))


@lru_cache(maxsize=64)
def measure_port(bench: PartyBench) -> Port:
    """Refuses a party whose two states are not a low and a high resistor with their noise."""
    nets = bench.flat.nets
    noises, outputs = ([net for net in kind if net in nets] for kind in (NOISE_NETS, OUTPUT_NETS))
    with blaming_model(bench.flat):
        hertz, signals = _responses(bench, noises)
    band = (hertz >= _FOOT_OF_BAND * bench.bandwidth) & (hertz <= bench.bandwidth)
    volts = [signals[state, LINE, LINE][band] for state in (0, 1)]
    resistances = tuple(map(_in_pass_band, volts))
    _check_states(bench, resistances)
    gains = {n: tuple(_in_pass_band(signals[s, n, LINE][band]) for s in (0, 1)) for n in noises}
    _check_noise(bench, gains)
    rests = [bench.rest(state).voltages for state in (0, 1)]
    offsets = tuple(_rounded(rest[f"rest_{LINE}"], 1e-9) for rest in rests)
    sensed, zeros = {}, {}
    for net in outputs:
        # The injected current flows out of the cable.
        quantities = volts if net == "voltage" else [-1.0, -1.0]
        own = [_in_pass_band(signals[s, LINE, net][band] / quantities[s]) for s in (0, 1)]
        _check_output(bench, net, own, resistances)
        if net == "voltage":
            # With the line open no current flows, so a shunt on the way does not change the gain.
            driven = zip((0, 1), (noises[0], noises[-1]), strict=True)
            own = [_in_pass_band((signals[*d, net] / signals[*d, LINE])[band]) for d in driven]
        sensed[net] = _rounded(sum(own) / 2)
        follows = sensed[net] * sum(offsets) if net == "voltage" else 0.0
        zeros[net] = _rounded((sum(rest[f"rest_{net}"] for rest in rests) - follows) / 2, 1e-9, 12)
    omega = 2 * math.pi * hertz[band][-1]
    farads = tuple(_rounded(max((1 / own[-1]).imag / omega, 0), 1e-16, 3) for own in volts)
    return Port(bench.key, tuple(nets), resistances, farads, offsets, gains, sensed, zeros)


def _responses(
    bench: PartyBench, noises: list[str]
) -> tuple[NDArray[Any], dict[tuple[int, str, str], NDArray[Any]]]:
    """The frequencies, and the voltages by state, by what is driven, and by net."""
    cards = ""
    vectors: dict[tuple[int, str, str], str] = {}
    for state, driven in itertools.product((0, 1), (LINE, *noises)):
        name = f"{STATES[state].lower()}_{driven}"
        if driven == LINE:
            cards += bench.started(name, state) + f"I{name} 0 {name}_{LINE} dc 0 ac 1\n"
        else:
            cards += bench.started(name, state, **{driven: "unit"})
        vectors |= {(state, driven, n): f"v({name}_{n})" for n in _SIGNALS if n in bench.flat.nets}
    cards += "".join(f".save {vector}\n" for vector in vectors.values())
    deck = bench.deck(SMALL_SIGNAL, f"{cards}.ac dec {_PER_DECADE} {_LOWEST:g} {_HIGHEST:g}")
    return simulate(
        deck, lambda raw: (raw.scale, {k: raw.select([v])[:, 0] for k, v in vectors.items()})
    )


def _in_pass_band(gains: NDArray[Any]) -> float:
    sizes = abs(gains)
    slant = np.where(sizes > 0.3 * sizes.max(), abs(gains.imag) / (sizes + 1e-300), np.inf)
    best = gains[slant.round(4).argmin()]
    return _rounded(math.copysign(abs(best), best.real))


def _rounded(value: float, least: float = 0.0, digits: int = _DIGITS) -> float:
    return float(f"{value:.{digits}g}") if abs(value) > least else 0.0


def _check_states(bench: PartyBench, resistances: tuple[float, ...]) -> None:
    low, high = (format_quantity(ohms, OHM) for ohms in resistances)
    controls = " and ".join(net for net in CONTROL_NETS if net in bench.flat.nets)
    refuse = bench.flat.top.refuse
    if all(resistances) and 1 / _LEAST_CONTRAST < resistances[1] / resistances[0] < _LEAST_CONTRAST:
        raise refuse(
            f"the control changes nothing: line sees {low} whether {controls} is at 0 V or "
            f"{bench.control_voltage:g} V. Check its wiring, and --control-voltage."
        )
    if not all(_RESISTANCES[0] <= ohms <= _RESISTANCES[1] for ohms in resistances):
        raise refuse(
            f"its states are not L and H: line sees {low} and {high}, where each must be a "
            "resistance of 0.1 Ω to 10 GΩ. Look for an open, a short or a wrong sign."
        )
    if resistances[0] > resistances[1]:
        raise refuse(
            f"its states are not L and H: line sees {low} in L, but {high} in H. select and h_on "
            f"are high for H, and l_on for L, so invert {controls} or swap the resistors."
        )


def _check_noise(bench: PartyBench, gains: dict[str, tuple[float, ...]]) -> None:
    for state, name in enumerate(STATES):
        net = "noise" if "noise" in gains else NOISE_NETS[state]
        if abs(gains[net][state]) < max(_LEAST_GAIN, 1e-4 * max(map(abs, gains[net]))):
            raise bench.flat.top.refuse(
                f"nothing on {net} reaches line in the state {name}. Check that label, and the "
                "path from it."
            )


def _check_output(bench: PartyBench, net: str, gains: list[float], ohms: tuple[float, ...]) -> None:
    """An output that follows the other quantity has gains in the ratio of the resistances."""
    contrast = math.sqrt(ohms[1] / ohms[0])
    if min(map(abs, gains)) < _LEAST_GAIN or not 1 / contrast < gains[1] / gains[0] < contrast:
        raise bench.flat.top.refuse(
            f"the net {net} does not follow the line's {net}: its gain is {gains[0]:.3g} in L and "
            f"{gains[1]:.3g} in H. Check that label."
        )
