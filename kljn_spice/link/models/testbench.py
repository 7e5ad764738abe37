"""The testbench in which each of a user's models is measured by itself, away from the loop."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from kljn_spice.spice.batch import Deck, simulate
from kljn_spice.spice.model import Model
from kljn_spice.spice.model_decks import MODEL_ABSTOL, deck_with_library, library_text, supply
from kljn_spice.spice.operating_point import OperatingPoint, find_operating_point
from kljn_spice.spice.raw import Raw
from kljn_spice.spice.translator.netlist import TRANSIENT, FlatNetlist
from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import SimulationError

# In seconds: a control's rise time, and the shortest time for which its effect is simulated.
EDGE, OBSERVED = 10e-9, 40e-6
# In coulombs. A smaller charge is rounding.
LEAST_CHARGE = 1e-16


@dataclass(frozen=True)
class Testbench:
    """Builds and runs the SPICE decks that measure a user's model, with given parameter values.

    `kind` is the part that the model replaces, such as "cable" or "party". `load` is the resistance
    through which a two-port is driven. Every deck has two sources: one holds the node `high` at the
    voltage that turns a control input on, and the other puts 1 V of AC on the node `unit`.
    """

    model: Model
    kind: str
    syntax: str
    values: tuple[tuple[str, float], ...]
    control_voltage: float
    bandwidth: float
    load: float = 0.0

    @property
    def flat(self) -> FlatNetlist:
        return self.model.translation(self.kind, self.syntax, **dict(self.values))

    @property
    def key(self) -> str:
        """A hash of the model and its conditions, by which a stored measurement is recognised."""
        conditions = (self.syntax, self.values, self.control_voltage, self.bandwidth)
        text = repr((self.model.text, self.model.subcircuit, *conditions))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def copy(self, name: str, nodes: Sequence[str]) -> str:
        """The X card of one model instance. `nodes` omits the last pin, which is grounded."""
        return f"X{name} {' '.join(nodes)} 0 {self.flat.subcircuit}\n"

    def deck(
        self, analysis: str, cards: str, saved: Iterable[str] = (), options: str = "chgtol=1e30"
    ) -> Deck:
        """A deck of `cards` and the model. It saves the vectors in `saved`, or all if empty."""
        saves = "".join(f".save {vector}\n" for vector in saved)
        netlist = (
            f"Your {self.kind} by itself\nVhigh high 0 {supply(self.control_voltage, analysis)}\n"
            f"Vunit unit 0 dc 0 ac 1\n{cards}\n{saves}"
            f".options method=gear pivtol=1e-30 abstol={MODEL_ABSTOL!r} {options}\n.end\n"
        )
        library = library_text([self.flat], analysis, self.bandwidth)
        return deck_with_library(netlist, library, [self.flat])

    def operating_point(self, circuit: str, pins: tuple[str, ...] = ()) -> OperatingPoint:
        """The DC operating point that the SPICE cards in `circuit` reach from power-on.

        If the power-on transient fails, the search starts with the nodes in `pins` at 0 V.
        """
        return find_operating_point(
            lambda analysis, cards: self.deck(analysis, circuit + cards), pins
        )

    def transient(
        self, circuit: str, end: float, vectors: list[str], steps: int = 200
    ) -> tuple[Floats, Floats]:
        """The times of a transient that lasts `end` seconds, and its (time, vector) values."""
        deck = self.deck(
            TRANSIENT, f"{circuit}.tran {end / steps!r} {end!r}", vectors, "reltol=1e-4"
        )

        def extract(raw: Raw) -> tuple[Floats, Floats]:
            if raw.scale[-1] < 0.99 * end:
                raise SimulationError("ngspice stopped early.")
            return raw.scale, raw.select(vectors)

        return simulate(replace(deck, expected_bytes=1e6), extract)
