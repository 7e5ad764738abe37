"""A noise deck: what the devices in a user's models would add at each probe."""

from collections.abc import Sequence

from kljn_spice.circuit.ac_deck import LOWEST, settled_bench, settled_controls
from kljn_spice.circuit.loop import add_loop, assemble
from kljn_spice.circuit.user_models import Voltages
from kljn_spice.design.design import Design
from kljn_spice.design.parameters import PARTIES
from kljn_spice.ngspice.batch import Deck
from kljn_spice.parsing.spice.netlist import SMALL_SIGNAL

_POINTS_PER_DECADE = 20


def noise_deck(
    design: Design, pair: tuple[int, int], start: Voltages, levels: Sequence[float]
) -> Deck:
    """One analysis for each probe, with this pair of resistors connected.

    ngspice does not run them in order, so each output is divided by its level's rms beforehand.
    """
    circuit = settled_bench(design, "KLJN loop, the models' own noise")
    noise = ["unit"] * len(design.board.channels)
    add_loop(circuit, 0, noise, settled_controls(design, pair), "offset")
    outputs = []
    for party, voltage, current in zip(PARTIES, levels[::2], levels[1::2], strict=True):
        volts, amperes = f"{party}_volts", f"{party}_amperes"
        circuit.VCVS(volts, volts, 0, f"x0.{party}", 0, voltage**-0.5)
        circuit.CCVS(amperes, amperes, 0, f"v.x0.vprobe_{party}", current**-0.5)
        outputs += [volts, amperes]
    band = f"dec {_POINTS_PER_DECADE} {LOWEST * design.bandwidth!r} {design.bandwidth!r}"
    analyses = "\n".join(f".noise v({node}) vunit {band}" for node in outputs)
    return assemble(design, circuit, [start], SMALL_SIGNAL, analyses)
