"""Lets a user's function take the place of the generators' Gaussian noise."""

from dataclasses import dataclass

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.signals.noise_sources import draw_noise
from kljn_spice.link.signals.sampling import sample_times
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.user_code import Function, UserFunction, user_functions

_TRIAL_SAMPLES = 2**16
# The largest peak, in multiples of the rms. A larger waveform would not fit the solver's table.
_LOUDEST = 30


@dataclass(frozen=True, eq=False)
class NoiseSource:
    """The argument of a custom generator: one party's noise source for one of its resistors.

    `noise` is the Gaussian noise to replace, as (period, sample) in volts, and `rms` its rms value.
    `time` is each sample's time in seconds. `party` is "alice" or "bob", and `resistor` an index
    into the bank. Draw from `rng`, so that a seed decides the run. The function returns volts in
    the shape of `noise`, which are then interpolated, faded and played.
    """

    noise: Floats
    rms: float
    party: str
    resistor: int
    rng: np.random.Generator
    time: Floats
    design: Design


def custom_generator(given: Function | str | None) -> tuple[UserFunction, ...]:
    """Wrap the user's noise generator function for a run's settings, as a tuple of 0 or 1 item."""
    return user_functions("generator", [] if given is None else [given], (), _trial)


def with_custom_noise(
    generator: UserFunction,
    design: Design,
    drawn: Floats,
    resistors: Ints,
    first: int,
    rng: np.random.Generator,
) -> Floats:
    """A copy of the Gaussian noise `drawn`, with the generators' part replaced by `generator`'s.

    `drawn` is (channel, period, drawn sample), for consecutive periods from number `first` on. Any
    extra samples that a generator drew beyond a period's length become 0, so none stays Gaussian.
    """
    period, board = design.period_samples, design.board
    numbers = first + np.arange(len(resistors))
    time = np.add.outer(numbers * period, sample_times(period)) * design.sample_time
    replaced = drawn.copy()
    replaced[board.generators] = 0
    for side, party in enumerate(board.parties):
        for state in range(len(party.bank)):
            drive = party.drives[state if len(party.drives) > 1 else 0]
            channel, rms = board.channels.index(drive.channels[state]), drive.rms[state]
            noise = drawn[channel, :, :period] * rms
            source = NoiseSource(noise, rms, PARTIES[side], state, rng, time.copy(), design)
            volts = generator(source, len(resistors))
            if volts.shape != time.shape:
                raise generator.refuse(f"the shape {volts.shape}, where noise has {time.shape}")
            if abs(volts).max() > _LOUDEST * rms:
                raise generator.refuse(f"over {_LOUDEST} times the rms. Raise the design's own")
            # A waveform that serves a whole bank carries that of the resistor in use.
            is_shared = board.sides.count(side) == 1
            chosen = resistors[:, side] == state if is_shared else slice(None)
            replaced[channel, chosen, :period] = volts[chosen] / rms
    return replaced


def _trial(generator: UserFunction, design: Design) -> Floats:
    """Fingerprint a custom generator by its output for a fixed seed, as (channel, drawn sample).

    The output is summed over many periods, so that even a rare spike changes it.
    """
    rng, periods = np.random.default_rng(0), max(_TRIAL_SAMPLES // design.period_samples, 16)
    (drawn,) = draw_noise(design, rng, periods)
    resistors = rng.integers(len(design.bank), size=(periods, 2))
    sums: Floats = with_custom_noise(generator, design, drawn, resistors, 0, rng).sum(axis=1)
    return sums
