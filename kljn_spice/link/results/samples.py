"""The samples of a run, as a user's own code gets them."""

from dataclasses import dataclass, field

from kljn_spice.values.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Samples:
    """Some clock periods as the parties' instruments report them.

    `time`, in seconds, and the four probes, in volts and amperes, are arrays of (period, sample).
    `window` is the slice of samples that the parties measure. `alice_resistor` and `bob_resistor`
    hold each period's place in the design's bank, so 0 is L and 1 is H. A run is made of many short
    transients, and `follows` is true for a period that continues the one before it.
    `alice_generator` and `bob_generator` are the waveforms of the generators that are connected.
    With a skew, each party's samples are at that `time` by its own clock. `nets` holds
    the voltage on each net that was asked for, at the same instants and before any instrument.
    """

    time: Floats
    alice_voltage: Floats
    alice_current: Floats
    bob_voltage: Floats
    bob_current: Floats
    alice_resistor: Ints
    bob_resistor: Ints
    window: slice
    follows: Bools
    alice_generator: Floats | None = None
    bob_generator: Floats | None = None
    nets: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class NetWaveforms:
    """Some nets' voltages at each of the solver's time points, over a run's first periods.

    `resistors` is (period, party).
    """

    time: Floats
    nets: dict[str, Floats]
    resistors: Ints
