"""What an engine produces."""

from dataclasses import dataclass

from kljn_spice.signals.arrays import Bools, Floats, Ints

# Voltage is to ground, and current flows into the cable.
PROBES = ("alice_voltage", "alice_current", "bob_voltage", "bob_current")
# The rest is known only to whoever makes it: each party's connected generator, and Eve's current.
SIGNALS = (*PROBES, "alice_generator", "bob_generator", "injection")
INJECTION = SIGNALS.index("injection")
# Each party's voltage, current and generator.
OWN_SIGNALS = ([0, 1, 4], [2, 3, 5])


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
