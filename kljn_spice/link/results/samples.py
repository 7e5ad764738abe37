"""The sampled waveforms of a run, in the form that is passed to a user's code."""

from dataclasses import dataclass, field

from kljn_spice.values.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Samples:
    """The sampled voltages and currents of some clock periods, as the instruments report them.

    `time`, in seconds, and the four probes, in volts and amperes, are arrays of (period, sample).
    `window` is the slice of samples that the parties measure. `alice_resistor` and `bob_resistor`
    hold each period's index in the design's bank, so 0 is L and 1 is H. A run is made of many short
    transients, and `follows` is true for a period that continues the one before it.
    `alice_generator` and `bob_generator` are the waveforms of the generators that are connected.
    With a clock skew, `time` is measured by each party's own clock. `nets` holds the voltage on
    each net that was asked for, at the same instants and before any instrument.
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
