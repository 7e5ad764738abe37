"""Runs a cable, switch, terminal or generator as a two-port, and refuses one that cannot work."""

import itertools
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.models.testbench import Testbench
from kljn_spice.spice.batch import simulate_with_log
from kljn_spice.spice.complaints import blaming_model, complaints
from kljn_spice.spice.model_decks import nodesets
from kljn_spice.spice.operating_point import OperatingPoint
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.spice.raw import Raw
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL
from kljn_spice.values.arrays import Complexes, Floats, read_only
from kljn_spice.values.errors import InputError
from kljn_spice.values.units import OHM, format_quantity

# The ends of the AC sweep, in units of the bandwidth.
_LOWEST, _HIGHEST = 1e-6, 1.0
# Each copy of the part is driven from both ends, through the load, with these signs.
DRIVES = {"even": (1, 1), "odd": (1, -1)}
# The least ratio of an open switch's impedance to a closed one's.
_LEAST_CONTRAST = 2
# The least voltage transmission of a model between two resistors of R_L.
_LEAST_TRANSMISSION = 1e-6


@dataclass(frozen=True)
class TwoPort:
    """A model's AC response as a two-port, with its DC operating point and ngspice's warnings.

    `voltages` and `currents` (into the part) are keyed by (switch state, even or odd drive). Each
    array is (frequency, port).
    """

    hertz: Floats
    voltages: dict[tuple[str, str], Complexes]
    currents: dict[tuple[str, str], Complexes]
    operating_point: OperatingPoint
    complaints: list[str]


@cache_per_ngspice(16)
def measure_two_port(bench: Testbench) -> TwoPort:
    """Measure a model's AC response to even and odd drives, and for a switch in both states."""
    controls = {"closed": ["high"], "open": ["0"]} if bench.kind == "switch" else {"closed": []}
    circuit, vectors = "", {}
    for (state, control), (drive, signs) in itertools.product(controls.items(), DRIVES.items()):
        ports = [f"{state}_{drive}{number}" for number in (1, 2)]
        for port, sign in zip(ports, signs, strict=True):
            circuit += f"V{port} {port}_source 0 dc 0 ac {sign}\n"
            circuit += f"R{port} {port}_source {port} {bench.load!r}\n"
        circuit += bench.copy(f"{state}_{drive}", [*ports, *control])
        vectors[state, drive] = [*(f"v({p})" for p in ports), *(f"i(v{p})" for p in ports)]

    def extract(plots: list[Raw]) -> tuple[Floats, dict[tuple[str, str], Complexes]]:
        return plots[-1].scale, {copy: plots[-1].select(own) for copy, own in vectors.items()}

    band = f"{_LOWEST * bench.bandwidth!r} {_HIGHEST * bench.bandwidth!r}"
    with blaming_model(bench.flat):
        operating_point = bench.operating_point(circuit)
        cards = f"{circuit}{nodesets(operating_point.start)}.ac dec 4 {band}"
        deck = bench.deck(SMALL_SIGNAL, cards, itertools.chain(*vectors.values()))
        (hertz, values), log = simulate_with_log(deck, extract)
    voltages = {copy: columns[:, :2] for copy, columns in values.items()}
    currents = {copy: -columns[:, 2:] for copy, columns in values.items()}
    return read_only(
        TwoPort(hertz, voltages, currents, operating_point, complaints(log, bench.flat))
    )


def check_conduction(bench: Testbench, pins: tuple[str, ...]) -> None:
    """Refuses a model that passes no signal, or a switch model that does not switch.

    `pins` lists the expected pin order, for the error message.
    """
    if bench.kind == "switch":
        return _check_switching(bench)
    voltages = measure_two_port(bench).voltages
    even, odd = voltages["closed", "even"], voltages["closed", "odd"]
    forward, backward = abs(even + odd)[:, 1].max(), abs(even - odd)[:, 0].max()
    if max(forward, 0 if bench.kind == "generator" else backward) < _LEAST_TRANSMISSION:
        raise InputError(
            f"{bench.model.subcircuit} does not conduct: nothing in the band passes from its first "
            f"pin to its second. The pins must be in the order {', '.join(pins)}."
        )


def _check_switching(bench: Testbench) -> None:
    """Refuses a switch model whose control does not open and close it."""
    two_port = measure_two_port(bench)
    closed, opened = (
        abs(
            np.diff(two_port.voltages[state, "odd"][0])
            / (two_port.currents[state, "odd"][0, 0] + 1e-300)
        )[0]
        for state in ("closed", "open")
    )
    name, control = bench.model.subcircuit, f"{bench.control_voltage:g} V"
    if opened > _LEAST_CONTRAST * closed:
        return
    advice = "Check --control-voltage and the order of its pins"
    if max(opened, closed) < 10 * bench.load:
        off, on = (format_quantity(ohms, OHM, 3) for ohms in (opened, closed))
        raise InputError(
            f"{name} never opens: it has {off} with its control at 0 V, and {on} at {control}. "
            f"{advice}."
        )
    raise InputError(
        f"{name} conducts no better with its control at {control} than at 0 V. {advice}; an "
        "active-low part needs an inverter."
    )
