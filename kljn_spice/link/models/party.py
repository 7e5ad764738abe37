"""Measures a party model's Thevenin equivalent in each of its two states, L and H.

The resistances and the gains are read from the AC response, at the in-band frequency where it is
most nearly real. The charge injected by a change of state is measured with the line shorted.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kljn_spice.link.models.party_faults import line_fault, output_fault, refusal
from kljn_spice.link.models.party_file import LINE, METHOD, Port
from kljn_spice.link.models.party_response import measure_party, slant, started_copy, switching_copy
from kljn_spice.link.models.testbench import EDGE, OBSERVED, Testbench
from kljn_spice.spice.batch import simulate_analyses, simulate_with_log
from kljn_spice.spice.complaints import blaming_model, complaints
from kljn_spice.spice.raw import noise_totals
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL
from kljn_spice.values.arrays import Complexes, Floats, read_only
from kljn_spice.values.errors import SimulationError

_DIGITS = 6


def party_complaints(bench: Testbench) -> list[str]:
    """ngspice's warnings about anything that it ignored or replaced in a party model."""
    deck = bench.deck(SMALL_SIGNAL, started_copy(bench, "dc", 0) + ".op")
    return complaints(simulate_with_log(deck, len)[1], bench.flat)


@lru_cache(maxsize=64)
def measure_port(bench: Testbench) -> Port:
    """Measure a party model's Thevenin equivalent in each state, as seen from the line.

    Raises PartyError unless the states act as a low and a high noisy resistor, and each sense
    output tracks the line's voltage or current.
    """
    with blaming_model(bench.flat):
        response = measure_party(bench)
    flat, band, states = bench.flat, response.band, (0, 1)
    ohms = [response.impedance(state)[band] for state in states]
    gains = {
        noise: tuple(_rounded(response.in_band(response.drive_gain(s, noise))) for s in states)
        for noise in response.noises
    }
    port = Port(
        key=bench.key,
        nets=tuple(flat.nets),
        resistances=tuple(map(_resistance, ohms)),
        capacitances=(),
        offsets=tuple(_rounded(volts, 1e-9) for volts in response.dc[flat.label(LINE)]),
        gains=gains,
        outputs={},
        zeros={},
        method=METHOD,
    )
    if fault := line_fault(response, port, bench.control_voltage):
        raise refusal(bench, fault, None)
    faults = {pin: output_fault(response, pin, port.resistances) for pin in response.outputs}
    sensed, zeros = {}, {}
    for pin in (pin for pin in faults if not faults[pin]):
        net = flat.label(pin)
        own = (_rounded(response.in_band(response.sense_gain(s, pin, net))) for s in states)
        sensed[pin] = _rounded(sum(own) / 2)
        follows = sensed[pin] * sum(port.offsets) if pin == "voltage" else 0.0
        zeros[pin] = _rounded((sum(response.dc[net]) - follows) / 2, 1e-9, 12)
    farads = tuple(_shunt_capacitance(response.hertz[band], own) for own in ohms)
    port = replace(port, capacitances=farads, outputs=sensed, zeros=zeros)
    for fault in filter(None, faults.values()):
        raise refusal(bench, fault, port)
    return port


def _resistance(ohms: Complexes) -> float:
    """The resistance in Ω of an impedance sweep, with any series or parallel reactance removed.

    Re Z is constant across frequency with a series reactance, and Re 1/Z with a parallel one.
    """
    best = int(slant(ohms).argmin())
    near = ohms[[best, best - 1 if best else 1]]
    with np.errstate(all="ignore"):
        in_series, in_parallel = near.real, 1 / (1 / near).real
        is_parallel = abs(in_parallel[1] / in_parallel[0] - 1) < abs(
            in_series[1] / in_series[0] - 1
        )
    return _rounded((in_parallel if is_parallel else in_series)[0])


def _shunt_capacitance(hertz: Floats, ohms: Complexes) -> float:
    """The shunt capacitance C in F of an impedance sweep, fitted at the top of the band.

    With Y = 1 / `ohms` and R its resistance, fixed-point iteration solves for C and k in
    ω Im Y = ω² C + k / (1 + (kR/ω)²). The second term models a coupling capacitor or a choke.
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


@dataclass(frozen=True)
class Glitch:
    """The current that a change of state drives into a shorted line, less its steady-state value.

    `charges` holds the charge in C that flows in each interval between consecutive `times`.
    """

    times: Floats
    charges: Floats

    def spectrum(self, hertz: Floats) -> Complexes:
        widths, middles = np.diff(self.times), (self.times[1:] + self.times[:-1]) / 2
        waves = np.sinc(np.outer(hertz, widths)) * np.exp(-2j * np.pi * np.outer(hertz, middles))
        return np.asarray(waves @ self.charges)


@lru_cache(maxsize=16)
def measure_glitches(bench: Testbench) -> tuple[Glitch, ...] | None:
    """A party model's current glitches on entering L and H, or None if the transient fails."""
    try:
        return read_only((_glitch(bench, 0), _glitch(bench, 1)))
    except SimulationError:
        return None


def _glitch(bench: Testbench, state: int) -> Glitch:
    start = 100 * EDGE
    end = start + max(OBSERVED, min(2 / bench.bandwidth, 100 * OBSERVED))
    pace = " ".join(f"{start + t:.6g} 0" for t in np.geomspace(1.1 * EDGE, end - start, 60))
    cards = switching_copy(bench, state, start, start + EDGE)
    cards += f"Vshort own_{LINE} 0 0\nIpace 0 pace pwl(0 0 {pace})\nRpace pace 0 1\n"
    times, currents = bench.transient(cards, end, ["i(vshort)"])
    after = times >= start * (1 - 1e-9)
    times, amperes = times[after] - start, currents[:, 0]
    # The step from one state's steady current to the other's is an offset, and no glitch.
    excess = amperes[after] - np.interp(times, [0, EDGE], amperes[[0, -1]])
    # The first step after a breakpoint is backward Euler, and the other steps are trapezoidal.
    restarts = np.searchsorted(times, [-1, EDGE * (1 - 1e-6)])
    is_restart = np.isin(np.arange(len(times) - 1), restarts)
    means = np.where(is_restart, excess[1:], (excess[1:] + excess[:-1]) / 2)
    return Glitch(times, means * np.diff(times))


@lru_cache(maxsize=16)
def measure_noise(bench: Testbench, bandwidth: float) -> tuple[float, ...] | None:
    """A party model's internal noise on an open line in L and in H, in V/√Hz over the band."""
    band = f"dec 10 {1e-3 * bandwidth!r} {bandwidth!r}"
    cards = (f"{started_copy(bench, 'own', s)}.noise v(own_{LINE}) vunit {band}" for s in (0, 1))
    try:
        totals = [simulate_analyses(bench.deck(SMALL_SIGNAL, own), noise_totals) for own in cards]
    except SimulationError:
        return None
    return tuple(total[0] / math.sqrt(bandwidth) for total in totals) if all(totals) else None
