"""Measures the loop up to a wide-band Eve's bandwidth, where a cable is many radians long.

ngspice gives each end as a Norton source, i + Y v = J. A built-in cable joins the ends by the
equations of a uniform line, and any other cable by two equations measured with ngspice. A passive
cable that obeys A v + B i = n has the noise spectrum -2kT (A Bᴴ + B Aᴴ), and a passive end has 4kT
Re Y. An end with a model gets what ngspice's noise analysis gives, where that is more.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.parameters import BOLTZMANN, PARTIES
from kljn_spice.link.design.presets import Wire
from kljn_spice.link.design.slots import flat_models, model_testbench, models_of, slot_of
from kljn_spice.link.models.datasheet import measure_switch
from kljn_spice.link.models.party import measure_glitches
from kljn_spice.link.netlist.loop import probe_vectors
from kljn_spice.link.signals.response import Response, trapezoid_weights
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.simulate.model_noise import DEVICE_KELVIN
from kljn_spice.link.simulate.operating_point import loop_operating_point
from kljn_spice.secrecy.prediction.wide_band_decks import (
    INJECTIONS,
    copies_of,
    end_noise_deck,
    wide_band_deck,
)
from kljn_spice.spice.batch import simulate, simulate_analyses
from kljn_spice.spice.ladder import sections_by_phase
from kljn_spice.spice.process import find_ngspice
from kljn_spice.spice.raw import Raw, noise_spectra
from kljn_spice.values.arrays import Complexes, Floats, read_only
from kljn_spice.values.errors import SimulationError

# In units of the bandwidth.
_LOWEST = 0.01
# A ladder is made for as high a frequency as this many sections allow.
_MOST_SECTIONS = 400
# For a switch model whose charge could not be measured.
_UNKNOWN_CHARGE = 100e-12


@dataclass(frozen=True)
class WideBand:
    """The spectra at the cable's ends up to Eve's bandwidth, by pair of resistors and frequency.

    `widths` is each frequency bin's width in Hz. `thermal` is the one-sided spectral matrix of her
    four probes, from the parts' own noise. `pulses` is (..., probe, party): the spectrum at a probe
    of the charge pulse from a party's switches. `generators` is the gain from each noise generator
    to each probe, which is measured only if the design has DACs.
    """

    widths: Floats
    thermal: Complexes
    pulses: Complexes
    generators: Response


def measure_wide_band(design: Design) -> WideBand:
    return _measure(simulated_circuit(design), design.widest_band, find_ngspice())


@lru_cache(maxsize=4)
def _measure(design: Design, widest: float, executable: str) -> WideBand:
    is_line = not (design.cable_model or design.driven_shield)
    circuit = _for_wide_band(design, widest, is_line)
    band = (_LOWEST * design.bandwidth, circuit.bandwidth)
    size, scale = len(design.bank), np.array([1, design.r_low] * 2)
    grids, solutions = zip(
        *(_solutions(circuit, index, band) for index in range(size)), strict=True
    )
    hertz, probes = grids[0], np.array(solutions) * scale
    cable = _line_equations(design, hertz) if is_line else _measured_equations(design, probes[0])
    per_hertz = 4 * BOLTZMANN * design.wire_temperature * design.r_low
    mixed = cable[..., ::2] @ cable[..., 1::2].conj().swapaxes(1, 2)
    equations, noise = np.zeros((2, size, size, len(hertz), len(PROBES), len(PROBES)), complex)
    equations[..., 2:, :] = cable
    noise[..., 2:, 2:] = _passive(-per_hertz / 2 * (mixed + mixed.conj().swapaxes(1, 2)))
    pulses = np.zeros((*noise.shape[:-1], len(PARTIES)), complex)
    played = np.zeros((*noise.shape[:-1], copies_of(design) - INJECTIONS), complex)
    for side, index in np.ndindex(len(PARTIES), size):
        own, held = slice(2 * side, 2 * side + 2), (index, slice(None))[:: 1 - 2 * side]
        volts, amperes = probes[index, :, side, own].T
        equations[*held, :, side, own] = np.column_stack([-amperes / volts, np.ones(len(hertz))])
        density = per_hertz * np.maximum(-(amperes / volts).real, 0)
        if design.wire_temperature and models_of(design).keys() - {"cable"}:
            density = np.maximum(
                density, _end_noise(circuit, index, band, side, hertz) * design.r_low**2
            )
        noise[*held, :, side, side] = density
        pushed = probes[index, :, 2 + side, own].T
        pulses[*held, :, side, side] = (pushed[1] - amperes / volts * pushed[0]) * _pulse(
            design, PARTIES[side], index, hertz
        )
        driven = probes[index, :, INJECTIONS:, own]
        played[*held, :, side] = driven[..., 1] - (amperes / volts)[:, None] * driven[..., 0]
    to_probes = np.linalg.inv(equations) / scale[:, None]
    if design.has_dac:
        played *= np.divide(design.board.channel_rms, circuit.board.channel_rms)
    generators = Response(hertz / design.bandwidth, to_probes @ played, np.zeros(0))
    widths = trapezoid_weights(hertz)
    # The top octave that a ladder resolves also represents all higher frequencies.
    top = hertz > hertz[-1] / 2
    widths[top] *= 1 + max(widest - hertz[-1], 0) / widths[top].sum()
    thermal = to_probes @ noise @ to_probes.conj().swapaxes(-1, -2)
    return read_only(WideBand(widths, thermal, to_probes @ pulses, generators))


def _for_wide_band(design: Design, widest: float, is_line: bool) -> Design:
    """A copy of the design for AC analysis up to `widest` Hz, with its bandwidth raised to that.

    The bandwidth is less if a transmission line would need too many ladder sections. `is_line`
    means that the cable is solved as a uniform line, and so needs no ladder.
    """
    lines = [line for flat in flat_models(design).values() for line in flat.lines]
    wires = [Wire(line.resistance, line.inductance, line.capacitance) for line in lines]
    if not is_line:
        wires.append(design.board.wire)
    while widest > 2 * design.bandwidth and any(
        sections_by_phase(w, widest) > _MOST_SECTIONS for w in wires
    ):
        widest /= 1.5
    # Hot generators make the parts' noise negligible, so that no sources are added for it.
    hot: dict[str, Any] = {"temperature": 1e25, "generator_rms": None, "break_time": 0.0}
    hot |= {"alice_generators": (), "bob_generators": ()}
    return design.as_measured().replace(
        bandwidth=min(widest, 1e11), sections=1 if is_line else None, **hot
    )


def _solutions(circuit: Design, index: int, band: tuple[float, float]) -> tuple[Floats, Complexes]:
    """Run the wide-band AC analysis over `band` Hz, with both parties holding resistor `index`.

    Returns the frequencies in Hz, and the response of Eve's probes as (frequency, copy, probe).
    Each copy of the loop is driven at a different point.
    """

    def extract(raw: Raw) -> tuple[Floats, Complexes]:
        values = raw.select(probe_vectors(copies_of(circuit), outside=circuit.board.has_outside))
        return raw.scale, values.reshape(len(values), copies_of(circuit), -1)[..., -len(PROBES) :]

    start = loop_operating_point(circuit, (index, index)).start
    return simulate(wide_band_deck(circuit, index, start, band), extract)


def _line_equations(design: Design, hertz: Floats) -> Complexes:
    """The cable's two-port equations as a uniform line, as (frequency, equation, probe).

    Each equation is the coefficients of a sum of the four probes that equals 0, with the currents
    multiplied by R_L. The first is for the odd mode, and the second for the even mode.
    """
    wire, omega = design.board.wire, 2 * np.pi * hertz
    series = (wire.resistance + 1j * omega * wire.inductance) / design.r_low
    shunt = 1j * omega * wire.capacitance * design.r_low
    half_angle = np.sqrt(series * shunt) / 2 + 1e-30
    z, y = np.array([series, shunt]) / 2 * np.tanh(half_angle) / half_angle
    one = np.ones(len(hertz))
    return np.array([[one, -z, -one, z], [-y, one, -y, one]]).transpose(2, 0, 1)


def _measured_equations(design: Design, probes: Complexes) -> Complexes:
    """The cable's two-port equations from its simulated response, as (frequency, equation, probe).

    Each equation is the coefficients of a sum of the four probes that equals 0. They span the null
    space of `probes`, the response to a current injected at each end.
    """
    into_cable = probes[:, :2].copy()
    into_cable[:, [0, 1], [1, 3]] += design.r_low
    equations: Complexes = np.linalg.svd(into_cable)[2][:, 2:].conj()
    return equations


def _passive(spectrum: Complexes) -> Complexes:
    """A spectral matrix with its eigenvalues replaced by their absolute values.

    An amplifier in the cable would give a negative power, which is taken as positive.
    """
    powers, axes = np.linalg.eigh(spectrum)
    passive: Complexes = axes * abs(powers)[:, None] @ axes.conj().swapaxes(1, 2)
    return passive


def _end_noise(
    circuit: Design, index: int, band: tuple[float, float], side: int, hertz: Floats
) -> Floats:
    """The density in A²/Hz of the short-circuit noise current of one party's circuit, at `hertz`.

    `side` is 0 for Alice and 1 for Bob, and `index` is the resistor that is connected.
    """

    def extract(plots: list[Raw]) -> Floats:
        if not (spectra := noise_spectra(plots)):
            raise SimulationError("ngspice did not finish its noise analysis.")
        return np.asarray(np.interp(hertz, *spectra[0]))

    start = loop_operating_point(circuit, (index, index)).start
    density = simulate_analyses(end_noise_deck(circuit, index, start, band, side), extract)
    return density * circuit.wire_temperature / DEVICE_KELVIN


def _pulse(design: Design, party: str, state: int, hertz: Floats) -> Complexes | float:
    """The spectrum in coulombs of the charge pulse as a party switches to resistor number `state`.

    A single number is a flat spectrum: an impulse of that charge.
    """
    if design.party_model:
        glitches = measure_glitches(design.party_testbench(party))
        return glitches[state].spectrum(hertz) if glitches else _UNKNOWN_CHARGE
    if not (slot := slot_of(design, "switch", party)):
        return design.board.switch.charge
    charge = measure_switch(model_testbench(design, slot)).charge
    return _UNKNOWN_CHARGE if charge is None else charge
