"""Measures a user's party, as a source behind a resistance in each of its two states.

With its line open and 1 A injected there, the voltage is its impedance. With 1 V on a noise net,
the voltage is that net's gain. Each is read where it is most nearly real within the band, so that
neither a coupling capacitor nor a filter falsifies it. Those two experiments also tell how much an
output follows the line's voltage, and how much its current. With the line shorted, a change of
state shows the charge that it injects.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.link.models.party_file import (
    CONTROL_NETS,
    LINE,
    METHOD,
    NOISE_NETS,
    OUTPUT_NETS,
    Port,
)
from kljn_spice.link.models.testbench import EDGE, OBSERVED, Testbench
from kljn_spice.spice.batch import simulate, simulate_analyses, simulate_with_log
from kljn_spice.spice.complaints import blaming_model, complaints
from kljn_spice.spice.model_decks import (
    nodesets,
)
from kljn_spice.spice.operating_point import OperatingPoint
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.spice.raw import noise_totals
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL
from kljn_spice.values.arrays import Complexes, Floats, read_only
from kljn_spice.values.errors import SimulationError
from kljn_spice.values.units import OHM, format_quantity

STATES = ("L", "H")
# Keeps an open line from floating, in ohms.
_LEAK = 1e14
_LOWEST, _HIGHEST, _PER_DECADE = 1e-8, 1e12, 5
# In units of the bandwidth.
_FOOT_OF_BAND = 1e-3
_DIGITS = 6
_LEAST_GAIN, _LEAST_CONTRAST, _RESISTANCES = 1e-9, 1.001, (0.1, 1e10)
# An output's own quantity must give at least this much of what the other one gives.
_LEAST_OWN_SHARE = 0.1
# What a bench gives for a net that is driven, or for the current into the line.
_SIGNALS = (LINE, *OUTPUT_NETS)


def is_high(net: str, state: int) -> bool:
    """Whether a control net is high in this state."""
    return state == (net != "l_on")


def _copy(bench: Testbench, name: str, state: int, **nodes: str) -> str:
    """The cards of a copy in this state. `nodes` ties some of its nets to other nodes."""
    usual = dict.fromkeys(NOISE_NETS, "0") | {net: f"{name}_{net}" for net in _SIGNALS}
    usual |= {net: "high" if is_high(net, state) else "0" for net in CONTROL_NETS}
    leak = f"R{name} {name}_{LINE} 0 {_LEAK:g} noisy=0\n"
    return bench.copy(name, [(usual | nodes)[net] for net in bench.flat.nets]) + leak


@cache_per_ngspice(32)
def _operating_point(bench: Testbench, state: int) -> OperatingPoint:
    """The DC operating point with the line open. The copy is named `dc`."""
    return bench.operating_point(_copy(bench, "dc", state), (f"dc_{LINE}",))


def started_copy(bench: Testbench, name: str, state: int, **nodes: str) -> str:
    """A copy, with the cards that start it from its operating point."""
    start = nodesets(_operating_point(bench, state).inside("xdc").start, f"x{name}.")
    return _copy(bench, name, state, **nodes) + start


def party_complaints(bench: Testbench) -> list[str]:
    """What ngspice says it ignored or replaced in the party."""
    deck = bench.deck(SMALL_SIGNAL, started_copy(bench, "dc", 0) + ".op")
    return complaints(simulate_with_log(deck, len)[1], bench.flat)


@lru_cache(maxsize=64)
def measure_port(bench: Testbench) -> Port:
    """Refuses a party whose two states are not a low and a high resistor with their noise."""
    nets = bench.flat.nets
    noises, outputs = ([net for net in kind if net in nets] for kind in (NOISE_NETS, OUTPUT_NETS))
    with blaming_model(bench.flat):
        hertz, signals = _responses(bench)
    band = (hertz >= _FOOT_OF_BAND * bench.bandwidth) & (hertz <= bench.bandwidth)
    ohms = [signals[state, LINE, LINE][band] for state in (0, 1)]
    resistances = tuple(map(_resistance, ohms))
    _check_states(bench, resistances)
    gains = {n: tuple(_in_pass_band(signals[s, n, LINE][band]) for s in (0, 1)) for n in noises}
    _check_noise(bench, gains)
    at_dc = [_operating_point(bench, state).voltages for state in (0, 1)]
    offsets = tuple(_rounded(dc[f"dc_{LINE}"], 1e-9) for dc in at_dc)
    sensed, zeros = {}, {}
    for net in outputs:
        # With the line open no current flows. The injected current flows out of the cable.
        driven = zip((0, 1), (noises[0], noises[-1]), strict=True)
        by_voltage = [(signals[*d, net] / signals[*d, LINE])[band] for d in driven]
        by_current = [by_voltage[s] * ohms[s] - signals[s, LINE, net][band] for s in (0, 1)]
        per_volt, per_ampere = ([*map(_in_pass_band, g)] for g in (by_voltage, by_current))
        _check_output(bench, net, per_volt, per_ampere, resistances)
        own = per_volt if net == "voltage" else per_ampere
        sensed[net] = _rounded(sum(own) / 2)
        follows = sensed[net] * sum(offsets) if net == "voltage" else 0.0
        zeros[net] = _rounded((sum(dc[f"dc_{net}"] for dc in at_dc) - follows) / 2, 1e-9, 12)
    farads = tuple(_shunt_capacitance(hertz[band], own) for own in ohms)
    return Port(bench.key, tuple(nets), resistances, farads, offsets, gains, sensed, zeros, METHOD)


def impedances(bench: Testbench) -> tuple[Floats, list[Complexes]]:
    """The frequencies, and the line's impedance at them in each state."""
    hertz, signals = _responses(bench)
    return hertz, [signals[state, LINE, LINE] for state in (0, 1)]


@cache_per_ngspice(8)
def _responses(bench: Testbench) -> tuple[Floats, dict[tuple[int, str, str], NDArray[Any]]]:
    """The frequencies, and the voltages by state, by what is driven, and by net."""
    noises = [net for net in NOISE_NETS if net in bench.flat.nets]
    signals: dict[tuple[int, str, str], NDArray[Any]] = {}
    # Each copy has a deck of its own, since ngspice may not converge with several vendors' boards.
    for state, driven in itertools.product((0, 1), (LINE, *noises)):
        cards = started_copy(bench, "ac", state, **({} if driven == LINE else {driven: "unit"}))
        cards += f"Iline 0 ac_{LINE} dc 0 ac {int(driven == LINE)}\n"
        cards += f".ac dec {_PER_DECADE} {_LOWEST:g} {_HIGHEST:g}"
        vectors = {net: f"v(ac_{net})" for net in _SIGNALS if net in bench.flat.nets}
        raw = simulate(bench.deck(SMALL_SIGNAL, cards, vectors.values()), lambda raw: raw)
        signals |= {(state, driven, net): raw.select([v])[:, 0] for net, v in vectors.items()}
    return raw.scale, signals


def _in_pass_band(gains: NDArray[Any]) -> float:
    sizes = abs(gains)
    slant = np.where(sizes > 0.3 * sizes.max(), _slant(gains), np.inf)
    best = gains[slant.argmin()]
    return _rounded(math.copysign(abs(best), best.real))


def _slant(values: NDArray[Any]) -> Floats:
    """The sine of each value's angle to the real axis."""
    return np.asarray((abs(values.imag) / (abs(values) + 1e-300)).round(4))


def _resistance(ohms: NDArray[Any]) -> float:
    """The resistance, with any reactance in series or in parallel taken out.

    A series one leaves Re Z the same at neighbouring frequencies, and a parallel one Re 1/Z.
    """
    best = int(_slant(ohms).argmin())
    near = ohms[[best, best - 1 if best else 1]]
    with np.errstate(all="ignore"):
        in_series, in_parallel = near.real, 1 / (1 / near).real
        is_parallel = abs(in_parallel[1] / in_parallel[0] - 1) < abs(
            in_series[1] / in_series[0] - 1
        )
    return _rounded((in_parallel if is_parallel else in_series)[0])


def _shunt_capacitance(hertz: Floats, ohms: NDArray[Any]) -> float:
    """C from ω Im Y = ω² C + k / (1 + (kR/ω)²) at the top of the band, by fixed-point iteration.

    The second term is that of a coupling capacitor or a choke.
    """
    omega, resistance = 2 * math.pi * hertz[-2:], _resistance(ohms)
    measured, k = omega * (1 / ohms[-2:]).imag, 0.0
    for _ in range(4):
        left = measured - k / (1 + (max(k, 0) * resistance / omega) ** 2)
        farads = (np.diff(left) / np.diff(omega**2)).item()
        k += left[-1] - farads * omega[-1] ** 2
    return _rounded(max(farads, 0), 1e-16, 3)


def _rounded(value: float, least: float = 0.0, digits: int = _DIGITS) -> float:
    return float(f"{value:.{digits}g}") if abs(value) > least else 0.0


def _check_states(bench: Testbench, resistances: tuple[float, ...]) -> None:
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


def _check_noise(bench: Testbench, gains: dict[str, tuple[float, ...]]) -> None:
    for state, name in enumerate(STATES):
        net = "noise" if "noise" in gains else NOISE_NETS[state]
        if abs(gains[net][state]) < max(_LEAST_GAIN, 1e-4 * max(map(abs, gains[net]))):
            raise bench.flat.top.refuse(
                f"nothing on {net} reaches line in the state {name}. Check that label, and the "
                "path from it."
            )


def _check_output(
    bench: Testbench,
    net: str,
    per_volt: list[float],
    per_ampere: list[float],
    ohms: tuple[float, ...],
) -> None:
    """Refuses an output that mostly follows the other quantity, or something else altogether."""
    gains, others = per_volt, [gain / ohms[1] for gain in per_ampere]
    if net == "current":
        gains, others = per_ampere, [gain * ohms[0] for gain in per_volt]
    start, contrast = (
        f"the net {net} does not follow the line's {net}",
        math.sqrt(ohms[1] / ohms[0]),
    )
    if max(map(abs, gains)) < _LEAST_OWN_SHARE * min(map(abs, others)):
        other = "voltage" if net == "current" else "current"
        raise bench.flat.top.refuse(f"{start}, but its {other}. Check that label.")
    if min(map(abs, gains)) < _LEAST_GAIN or not 1 / contrast < gains[1] / gains[0] < contrast:
        raise bench.flat.top.refuse(
            f"{start}: its gain is {gains[0]:.3g} in L and {gains[1]:.3g} in H. Check that label."
        )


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


@lru_cache(maxsize=16)
def measure_glitches(bench: Testbench) -> tuple[Glitch, ...] | None:
    """The glitch on entering L, and that on entering H. None if ngspice cannot follow them."""
    try:
        return read_only((_glitch(bench, 0), _glitch(bench, 1)))
    except SimulationError:
        return None


def _glitch(bench: Testbench, state: int) -> Glitch:
    start, cards = 100 * EDGE, ""
    end = start + max(OBSERVED, min(2 / bench.bandwidth, 100 * OBSERVED))
    for net in CONTROL_NETS:
        old, new = (bench.control_voltage * is_high(net, each) for each in (1 - state, state))
        cards += f"V{net} {net} 0 pwl(0 {old!r} {start!r} {old!r} {start + EDGE!r} {new!r})\n"
    pace = " ".join(f"{start + t:.6g} 0" for t in np.geomspace(1.1 * EDGE, end - start, 60))
    cards += started_copy(bench, "own", 1 - state, **{net: net for net in CONTROL_NETS})
    cards += f"Vshort own_{LINE} 0 0\nIpace 0 pace pwl(0 0 {pace})\nRpace pace 0 1\n"
    times, currents = bench.transient(cards, end, ["i(vshort)"])
    after = times >= start * (1 - 1e-9)
    times, amperes = times[after] - start, currents[:, 0]
    # The step from one state's steady current to the other's is an offset, and no glitch.
    excess = amperes[after] - np.interp(times, [0, EDGE], amperes[[0, -1]])
    # The solver's first step after a corner holds the value at its end, and the others a mean.
    restarts = np.searchsorted(times, [-1, EDGE * (1 - 1e-6)])
    is_restart = np.isin(np.arange(len(times) - 1), restarts)
    means = np.where(is_restart, excess[1:], (excess[1:] + excess[:-1]) / 2)
    return Glitch(times, means * np.diff(times))


@lru_cache(maxsize=16)
def measure_noise(bench: Testbench, bandwidth: float) -> tuple[float, ...] | None:
    """Each state's own noise on an open line, in V/√Hz over the band."""
    band = f"dec 10 {1e-3 * bandwidth!r} {bandwidth!r}"
    cards = (f"{started_copy(bench, 'own', s)}.noise v(own_{LINE}) vunit {band}" for s in (0, 1))
    try:
        totals = [simulate_analyses(bench.deck(SMALL_SIGNAL, own), noise_totals) for own in cards]
    except SimulationError:
        return None
    return tuple(total[0] / math.sqrt(bandwidth) for total in totals) if all(totals) else None
