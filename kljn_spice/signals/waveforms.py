"""What an engine produces."""

from collections.abc import Iterator
from dataclasses import dataclass

from kljn_spice.design.parameters import PARTIES
from kljn_spice.signals.arrays import Bools, Floats, Ints
from kljn_spice.signals.probes import PROBES, Probes, by_probe

# Beside the probes, each party knows its connected generator, and Eve the current that she injects.
SIGNALS = (*PROBES, "alice_generator", "bob_generator", "injection")
INJECTION = SIGNALS.index("injection")
# The places of each party's voltage, current and generator.
OWN_SIGNALS = tuple(
    [SIGNALS.index(f"{party}_{name}") for name in ("voltage", "current", "generator")]
    for party in PARTIES
)


@dataclass(frozen=True)
class Waveforms:
    """Some clock periods of a chunk, in V and A.

    `signals` is (signal, period, sample), with either the probes alone or all of `SIGNALS`. Its
    first `guard` samples are the skipped ones. `periods` places each period in its chunk, and
    `follows` marks those that the circuit reached straight from the period listed before.
    """

    periods: Ints
    signals: Floats
    guard: int
    follows: Bools

    @property
    def measured(self) -> Floats:
        return self.signals[:, :, self.guard :]

    @property
    def probes(self) -> Probes[Floats]:
        """The measured windows, each as (period, sample)."""
        return by_probe(self.measured, axis=0)


@dataclass(frozen=True)
class Batch:
    """The same periods as they are on the wire, and as the parties' instruments report them."""

    on_wire: Waveforms
    reported: Waveforms


@dataclass(frozen=True)
class Recording:
    """All that scoring needs of some clock periods, wherever they came from.

    `resistors` is (period, party). `weights` are those of importance sampling, or None without it.
    The batches cover at least these periods, in any order, and can be read once.
    """

    resistors: Ints
    weights: Floats | None
    batches: Iterator[Batch]
