"""Tests a party's impedance, as its AC analysis gives it, against a transient.

The party enters each state from the other one, and a small sine of current is then fed into its
line. That is done with either sign, and the two voltages are subtracted, so that the party's own
offsets, glitches and sources cancel.
"""

import math
from contextlib import suppress

import numpy as np

from kljn_spice.link.models.party import measure_port
from kljn_spice.link.models.party_file import LINE
from kljn_spice.link.models.party_response import STATES, measure_party, switching_copy
from kljn_spice.link.models.testbench import Testbench
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.spice.translator.netlist import TRANSIENT
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.values.units import OHM, format_quantity

# The sine's frequency over the bandwidth, its volts on the line, and the impedance's tolerance.
_FREQUENCY, _AMPLITUDE, _TOLERANCE = 0.05, 2e-3, 0.02
# The state changes within the first cycle. The sine starts with the second, and the last is read.
_CYCLES = 4


@cache_per_ngspice(32)
def check_against_transient(bench: Testbench) -> None:
    """Refuses a party whose transient shows another impedance than its AC analysis does."""
    response = measure_party(bench)
    hertz = response.hertz
    place = int(abs(np.log(hertz / (_FREQUENCY * bench.bandwidth))).argmin())
    for state, ohms in enumerate(measure_port(bench).resistances):
        expected = complex(response.impedance(state)[place])
        # A transient that fails here fails in the loop too, where its cause is named.
        with suppress(SimulationError):
            found = _impedance(bench, state, float(hertz[place]), _AMPLITUDE / abs(expected))
            if abs(found - expected) > _TOLERANCE * abs(expected):
                raise _mismatch(bench, state, ohms, ohms + (found - expected).real)


def _impedance(bench: Testbench, state: int, hertz: float, amperes: float) -> complex:
    cycle, voltages = 1 / hertz, []
    times = cycle * (_CYCLES - np.arange(64, 0, -1) / 64)
    cards = switching_copy(bench, state, 0.01 * cycle, 0.011 * cycle)
    for sign in (1, -1):
        source = f"Iline 0 own_{LINE} dc 0 sin(0 {sign * amperes!r} {hertz!r} {cycle!r})\n"
        solved, volts = bench.transient(cards + source, _CYCLES * cycle, [f"v(own_{LINE})"], 1000)
        voltages.append(np.interp(times, solved, volts[:, 0]))
    angles, drift = 2 * math.pi * hertz * times, times / cycle - _CYCLES
    terms = np.column_stack([np.sin(angles), np.cos(angles), drift**0, drift])
    in_phase, in_quadrature = np.linalg.lstsq(terms, np.subtract(*voltages) / 2)[0][:2]
    return complex(in_phase, in_quadrature) / amperes


def _mismatch(bench: Testbench, state: int, by_ac: float, by_transient: float) -> InputError:
    """The error for AC and transient impedances that differ, naming switches and code models."""
    flat = bench.flat
    names = (text.split()[0] for text in flat.cards_for(TRANSIENT) if text[0] in "asw")
    suspects = dict.fromkeys(card.text.split()[0] for name in names if (card := flat.origin(name)))
    hint = f" Look at {', '.join(suspects)[:200]}:" if suspects else " Look for"
    ac, transient = (format_quantity(ohms, OHM) for ohms in (by_ac, by_transient))
    return InputError(
        f"{flat.top.place}: in {STATES[state]}, line sees {ac} in an AC analysis, but {transient} "
        f"in a transient that comes from {STATES[1 - state]}.{hint} a switch whose control does "
        "not clear its hysteresis, a part that latches or is slow, or a code model that is wrong "
        "in AC."
    )
