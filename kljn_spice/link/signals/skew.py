"""The effect of clock skew on the samples that the parties measure.

The later party reads its probes late by the skew. The earlier party's first samples, and the later
party's last, are then *non-overlapping*: the other party measures none at that time, its generator
may be fading, and it may even hold the resistor of a neighbouring period.
"""

import itertools

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.noise_sources import envelope
from kljn_spice.link.signals.waveforms import OWN_SIGNALS, SIGNALS
from kljn_spice.values.arrays import Floats

# A resistor of each party: the later one's in the period before, and the earlier one's in the next.
Neighbours = tuple[int, int]


def later_party(design: Design) -> int:
    return int(design.clock_skew > 0)


def non_overlapping_samples(design: Design) -> int:
    """How many samples each party measures outside the other's window, because of clock skew."""
    return round(max(design.delays))


def hears_neighbours(design: Design) -> bool:
    """Whether the skew makes one party measure while the other is in a neighbouring period."""
    return max(design.delays) > design.ramp + 0.5


def late_outputs(design: Design, rate: int) -> int:
    return round(max(design.delays) * rate)


def on_own_clocks(design: Design, signals: Floats, rate: int) -> Floats:
    """Advances the late party's signals by the clock skew, so each party's are on its own clock.

    `signals` is (signal, ..., time), with `rate` points per sample.
    """
    if not (late := late_outputs(design, rate)):
        return signals
    rows, shifted = OWN_SIGNALS[later_party(design)], signals.copy()
    shifted[rows] = np.roll(signals[rows], -late, axis=-1)
    return shifted


def all_neighbours(design: Design) -> list[Neighbours]:
    """The equally likely resistors of neighbouring periods that a clock skew lets a party see.

    Each is (the later party's previous resistor, the earlier party's next). If the skew is too
    short for them to matter, the list is just [(0, 0)].
    """
    choices = range(len(design.bank) if hears_neighbours(design) else 1)
    return list(itertools.product(choices, choices))


def with_resistor(pair: tuple[int, int], side: int, resistor: int) -> tuple[int, int]:
    return (pair[0], resistor) if side else (resistor, pair[1])


def non_overlapping_covariances(
    design: Design, by_source: Floats, pair: tuple[int, int], neighbours: Neighbours
) -> Floats:
    """The signals' covariance at each sample that clock skew puts outside the other party's window.

    The result is (sample, signal, signal), with 0 for the party that is not measuring. `by_source`
    is (source, Alice's resistor, Bob's, signal, signal): the steady-state covariances that come
    from Alice's generators, from Bob's, and from all else.
    """
    late, delay, period = later_party(design), max(design.delays), design.period_samples
    steps = np.arange(non_overlapping_samples(design)) + 0.5
    found = []
    for side, own_times, lead, neighbour in (
        (1 - late, design.window.start + steps, -delay, neighbours[0]),
        (late, design.window.stop - steps, delay, neighbours[1]),
    ):
        mask = np.isin(np.arange(len(SIGNALS)), OWN_SIGNALS[side])
        for time in own_times:
            held = pair if 0 <= time + lead <= period else with_resistor(pair, 1 - side, neighbour)
            powers = np.ones(len(by_source))
            powers[[side, 1 - side]] = envelope(design, np.mod([time, time + lead], period)) ** 2
            found.append(np.tensordot(powers, by_source[:, *held], 1) * np.outer(mask, mask))
    return np.reshape(found, (-1, len(SIGNALS), len(SIGNALS)))


def shift_of_moments(design: Design, by_source: Floats) -> Floats:
    """The mean change that clock skew makes to the second moments measured in a window.

    The result is (Alice's resistor, Bob's, signal, signal). `by_source` holds the steady-state
    covariances in the same form, after a first axis: Alice's generators, Bob's, and all else.
    """
    shift = np.zeros(by_source.shape[1:])
    cases = all_neighbours(design)
    own = sum(np.outer(*[np.isin(np.arange(len(SIGNALS)), rows)] * 2) for rows in OWN_SIGNALS)
    for a, b in np.ndindex(shift.shape[:2]):
        non_overlapping = sum(
            non_overlapping_covariances(design, by_source, (a, b), c).sum(axis=0) for c in cases
        )
        shift[a, b] = (
            non_overlapping / len(cases)
            - non_overlapping_samples(design) * by_source[:, a, b].sum(0) * own
        )
    return shift / design.samples
