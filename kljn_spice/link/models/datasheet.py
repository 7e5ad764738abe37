"""Measures the datasheet values of a user's cable, switch, terminal or generator model.

Driven with opposite signs at its ends, a symmetrical two-port shows a series impedance Z, and with
equal signs a shunt admittance Y. A uniform line of total z and y has Z = z tanh(θ/2) / (θ/2) and Y
= y tanh(θ/2) / (θ/2), with θ = √(zy). For a ladder of n pi sections, θ = 2n asinh(√(zy) / 2n).
"""

import math

import numpy as np

from kljn_spice.link.models.part_values import (
    CableValues,
    GeneratorValues,
    SwitchValues,
    TerminalValues,
)
from kljn_spice.link.models.testbench import EDGE, LEAST_CHARGE, OBSERVED, Testbench
from kljn_spice.link.models.two_port import DRIVES, TwoPort, measure_two_port
from kljn_spice.spice.model_decks import nodesets
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.values.arrays import Bools, Complexes, Floats
from kljn_spice.values.errors import SimulationError

# The highest frequency at which values are read, in units of the bandwidth.
_READ_AT = 0.05
# Limits of |ZY|: a cable's values are read up to _SHORT, and its sections are counted up to _LONG.
_SHORT, _LONG = 0.01, 1.0
_SECTIONS = np.array([10_000, *range(32, 0, -1)])[:, None]
# Relative to R_L at the top of the band, a smaller value is rounding error, and is reported as 0.
_NEGLIGIBLE = 1e-9
_LEAST_LEAKAGE, _LEAST_OFFSET = 1e-15, 1e-8
# A datasheet's test of injected charge has the source at 0 V and 1 nF on the drain.
_LOAD, _OPENS_AT, _LEAKAGE_VOLTS = 1e-9, 1e-6, 1.0


def measure_cable(bench: Testbench) -> CableValues:
    two_port = measure_two_port(bench)
    series, shunt = _series_and_shunt(two_port)
    length = abs(series * shunt)
    omega = 2 * np.pi * two_port.hertz
    low = _last_before((length > _SHORT) | (two_port.hertz > _READ_AT * bench.bandwidth))
    both = [low, max(_last_before(length > _LONG), low)]
    magnetising = _shunt_inductance(bench, shunt, omega)
    if magnetising:
        shunt = shunt - 1 / (1j * omega * magnetising)
    if length[low] < _LONG:
        series, shunt = _ladder_totals(series[both], shunt[both], omega[both])
    else:
        series, shunt = series[low:], shunt[low:]
    ohms, henries = _in_series(bench, complex(series[0]), omega[low])
    siemens, farads = _in_shunt(bench, complex(shunt[0]), omega[low])
    return CableValues(ohms, henries, farads, siemens, magnetising, measure_offset(bench))


def _shunt_inductance(bench: Testbench, shunt: Complexes, omega: Floats) -> float:
    """The inductance to ground in H of a cable model with a transformer, or 0 if there is none.

    The susceptance ωC - 1/ωL is fitted at the two highest frequencies at which it is negative.
    """
    inductive = (shunt.imag < -_NEGLIGIBLE / bench.load) & (
        omega < 2 * np.pi * bench.bandwidth * _READ_AT
    )
    # A line turns inductive too, beyond its first resonance, but is capacitive below that.
    capacitive = np.flatnonzero(shunt.imag > _NEGLIGIBLE / bench.load)
    inductive[capacitive[0] if len(capacitive) else len(inductive) :] = False
    last = np.flatnonzero(inductive)[-2:]
    if len(last) < 2:
        return 0.0
    _, inverse = np.linalg.solve(np.column_stack([omega[last], -1 / omega[last]]), shunt.imag[last])
    return float(1 / inverse) if inverse > 0 else 0.0


def _ladder_totals(
    series: Complexes, shunt: Complexes, omega: Floats
) -> tuple[Complexes, Complexes]:
    """A ladder's total series impedance and shunt admittance, from values at two frequencies.

    The number of sections is chosen to make the totals most nearly equal at both frequencies. The
    choice matters on a resistive cable, where R²C / 6 can be mistaken for inductance.
    """
    tangent = np.sqrt(series * shunt) / 2 + 1e-30
    half = np.arctanh(tangent) / _SECTIONS
    totals = series * _SECTIONS * np.tanh(half) / tangent * np.cosh(half) ** 2
    shunts = shunt * _SECTIONS * np.tanh(half) / tangent
    farads = shunts.imag / omega
    drift = abs(np.diff(totals.real)) / (abs(totals[:, 1:]) + 1e-300)
    drift += abs(np.diff(farads)) / (abs(farads[:, 1:]) + 1e-300)
    best = int(drift.round(12).argmin())
    return totals[best], shunts[best]


def measure_terminal(bench: Testbench) -> TerminalValues:
    two_port = measure_two_port(bench)
    at = _last_before(two_port.hertz > _READ_AT * bench.bandwidth)
    omega = 2 * math.pi * two_port.hertz[at]
    (a, b), (c, d) = _chain_matrix(two_port, at).tolist()
    # With no series part, the two sides are one node.
    shunts = ((d - 1) / b, (a - 1) / b) if abs(b) > _SHORT**3 * bench.load else (c / 2, c / 2)
    farads = (_in_shunt(bench, admittance, omega)[1] for admittance in shunts)
    bank, line = farads
    return TerminalValues(*_in_series(bench, b, omega), bank, line, measure_offset(bench))


def measure_offset(bench: Testbench) -> float:
    """The DC voltage that a model adds, from its operating point between two resistors of R_L."""
    two_port = measure_two_port(bench)
    first, second = (two_port.operating_point.voltages[f"closed_even{port}"] for port in (1, 2))
    (a, b), _ = _chain_matrix(two_port, 0).real.tolist()
    volts = second * (1 + b / (a or 1) / bench.load) - first / (a or 1)
    return float(f"{volts:.4g}") if abs(volts) > _LEAST_OFFSET else 0.0


def measure_generator(bench: Testbench) -> GeneratorValues:
    two_port = measure_two_port(bench)
    at = _last_before(two_port.hertz > _READ_AT * bench.bandwidth)
    (a, b), _ = _chain_matrix(two_port, at).tolist()
    top = complex(_chain_matrix(two_port, -1)[0, 0])
    gain, top_gain = (1 / max(abs(x), 1e-30) for x in (a, top))
    ohms = _in_series(bench, b / (a or 1), 1.0)[0]
    return GeneratorValues(gain, top_gain, ohms, measure_offset(bench))


def _chain_matrix(two_port: TwoPort, at: int) -> Complexes:
    """The ABCD matrix at frequency index `at`: from pin 2's V and outward I to pin 1's V and I."""
    volts, amperes = (
        np.array([values["closed", drive][at] for drive in DRIVES]).T
        for values in (two_port.voltages, two_port.currents)
    )
    second = np.linalg.pinv(np.array([volts[1], -amperes[1]]), rcond=0)
    chain: Complexes = np.array([volts[0], amperes[0]]) @ second
    return chain


def measure_switch(bench: Testbench) -> SwitchValues:
    two_port = measure_two_port(bench)
    at = _last_before(two_port.hertz > _READ_AT * bench.bandwidth)
    omega = 2 * math.pi * two_port.hertz[at]
    series, shunt = (complex(values[at]) for values in _series_and_shunt(two_port))
    # As a pi: the shunt halves are across the series part too.
    ohms, henries = _in_series(bench, series / (1 - series * shunt / 4), omega)
    on = _in_shunt(bench, shunt, omega)[1]
    voltages, currents = (
        np.array([values["open", drive][at] for drive in DRIVES])
        for values in (two_port.voltages, two_port.currents)
    )
    off = np.linalg.solve(voltages, currents)
    source, drain, through = (
        _in_shunt(bench, y, omega)[1] for y in (off[0, 0], off[1, 1], -off[0, 1])
    )
    charge, leakage = _charge_and_leakage(bench)
    return SwitchValues(
        resistance=ohms,
        # Capacitance spread along the channel looks like an inductance of up to R²C.
        inductance=henries if henries > ohms**2 * on else 0.0,
        source_capacitance=source,
        drain_capacitance=drain,
        on_capacitance=on,
        feedthrough_capacitance=through,
        charge=None if charge is None else charge * (_LOAD + drain) / _LOAD,
        leakage=leakage,
        offset=measure_offset(bench),
    )


@cache_per_ngspice(16)
def _charge_and_leakage(bench: Testbench) -> tuple[float | None, float | None]:
    """A switch model's injected charge in C and off leakage in A, or Nones if ngspice fails.

    One instance opens onto a load capacitor, and another stays open with a voltage across it. They
    reuse the instance names of `measure_two_port`, and start from its DC operating point.
    """
    volts = bench.control_voltage
    circuit = (
        f"Vcontrol control 0 pwl(0 {volts!r} {_OPENS_AT!r} {volts!r} {_OPENS_AT + EDGE!r} 0)\n"
        + bench.copy("closed_even", ["0", "drain", "control"])
        + f"Cload drain 0 {_LOAD!r}\nVacross across 0 {_LEAKAGE_VOLTS!r}\nVleakage leakage 0 0\n"
        + bench.copy("open_even", ["across", "leakage", "0"])
    )
    start = measure_two_port(bench).operating_point.start
    circuit += nodesets({n: v for n, v in start.items() if "_even." in n} | {"drain": 0.0})
    try:
        times, values = bench.transient(circuit, OBSERVED, ["v(drain)", "i(vleakage)"])
    except SimulationError:
        return None, None
    instants = [_OPENS_AT, (_OPENS_AT + OBSERVED) / 2, OBSERVED]
    before, middle, end = np.interp(instants, times, values[:, 0])
    # Leakage makes the voltage drift linearly, so the drift is extrapolated back to the edge.
    charge, leakage = float(_LOAD * (2 * middle - end - before)), float(values[-1, 1])
    charge = charge if abs(charge) > LEAST_CHARGE else 0.0
    return charge, leakage if abs(leakage) > _LEAST_LEAKAGE else 0.0


def _series_and_shunt(two_port: TwoPort) -> tuple[Complexes, Complexes]:
    odd, even = ("closed", "odd"), ("closed", "even")
    series = 2 * np.diff(two_port.voltages[odd]) / (np.diff(two_port.currents[odd]) + 1e-300)
    shunt = 2 * two_port.currents[even].sum(axis=1) / (two_port.voltages[even].sum(axis=1) + 1e-300)
    return series[:, 0], shunt


def _last_before(exceeded: Bools) -> int:
    """The index of the last frequency before a limit is first crossed from below.

    Exceeding the limit at the lowest frequencies, as an AC-coupled part does, is not a crossing.
    """
    rises = np.flatnonzero(~exceeded[:-1] & exceeded[1:])
    return int(rises[0]) if len(rises) else 0 if exceeded.all() else len(exceeded) - 1


def _in_series(bench: Testbench, impedance: complex, omega: float) -> tuple[float, float]:
    return _real_and_reactive(bench, impedance, omega, bench.load)


def _in_shunt(bench: Testbench, admittance: complex, omega: float) -> tuple[float, float]:
    return _real_and_reactive(bench, admittance, omega, 1 / bench.load)


def _real_and_reactive(
    bench: Testbench, value: complex, omega: float, unit: float
) -> tuple[float, float]:
    least = _NEGLIGIBLE * unit
    stored = float(value.imag / omega)
    is_notable = stored * 2 * math.pi * bench.bandwidth > least
    return float(value.real) if abs(value.real) > least else 0.0, stored if is_notable else 0.0
