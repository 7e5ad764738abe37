"""Lets a user's function read the far resistor, from what one party knows and nothing else."""

from dataclasses import dataclass, replace

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.protocol.detectors import FLAG, Decisions
from kljn_spice.link.signals.ideal import ideal_gain
from kljn_spice.link.signals.waveforms import OWN_SIGNALS
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.user_code import UserFunction

_TRIAL_PERIODS = 128
# A trial first scales a signal by e to this power, and then halves that step so many times.
_TRIAL_REACH, _TRIAL_HALVINGS = 2.5, 16
# What it scales together, of a party's voltage, current and generator.
_TRIAL_SIGNALS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1))


@dataclass(frozen=True, eq=False)
class Own:
    """What one party knows, as a detector of your own is given it.

    `voltage`, `current` and `generator` are arrays of (period, sample) over the measured window, in
    volts and amperes. A capture has NaN for what it lacks. `resistor` is the party's own place in
    its bank in each period, and `party` is "alice" or "bob". The detector returns the far party's
    place for each period, or `FLAG`.
    """

    voltage: Floats
    current: Floats
    generator: Floats
    resistor: Ints
    design: Design
    party: str


def custom_decisions(
    detector: UserFunction, design: Design, windows: Floats, by_selective: Decisions
) -> Decisions:
    """The decisions of a user's detector, for both parties.

    `windows` is (signal, period, sample). The selective reading serves where there is a flag.
    """
    resistors, far = by_selective.resistors, by_selective.far.copy()
    flagged = np.zeros(len(far), bool)
    for side in by_selective.parties:
        read = _read(detector, design, side, windows[OWN_SIGNALS[side]], resistors[:, side])
        far[:, side] = np.where(read == FLAG, far[:, side], read)
        flagged |= read == FLAG
    return replace(by_selective, far=far, flagged=flagged)


def _read(
    detector: UserFunction, design: Design, side: int, signals: Floats, resistor: Ints
) -> Floats:
    """One party's readings, from its own (signal, period, sample)."""
    # Copies, so that no array leads to the far party's signals or resistors.
    voltage, current, generator = (signal.astype(float) for signal in signals)
    own = Own(voltage, current, generator, resistor.copy(), design, PARTIES[side])
    read = detector(own, len(resistor))
    if read.ndim > 1 or not np.isin(read, [FLAG, *range(len(design.bank))]).all():
        raise detector.refuse(
            f"something else than one of 0 to {len(design.bank) - 1} or FLAG for each period"
        )
    return read


def detector_trial(detector: UserFunction, design: Design) -> Floats:
    """A detector's readings of an ideal loop, and on the way to where each reading changes.

    One signal of each period is scaled up or down, by bisection. Random periods alone would miss a
    threshold that has moved by 1%, although at a large N that can change the BER tenfold.
    """
    rng = np.random.default_rng(0)
    resistors = rng.integers(len(design.bank), size=(_TRIAL_PERIODS, 2))
    noise = rng.standard_normal((_TRIAL_PERIODS, len(PARTIES), design.samples))
    windows = (ideal_gain(design)[tuple(resistors.T)] @ noise).swapaxes(0, 1)
    directions = np.concatenate([_TRIAL_SIGNALS, np.negative(_TRIAL_SIGNALS)])
    direction = np.resize(directions, (_TRIAL_PERIODS, 3)).T[..., None]
    readings = []
    for side, rows in enumerate(OWN_SIGNALS):
        signals, resistor = windows[rows], resistors[:, side]
        unscaled = _read(detector, design, side, signals, resistor)
        readings.append(unscaled)
        unchanged_to = np.zeros(_TRIAL_PERIODS)
        for halving in range(_TRIAL_HALVINGS):
            exponent = unchanged_to + _TRIAL_REACH / 2**halving
            scaled = signals * np.exp(direction * exponent[:, None])
            readings.append(_read(detector, design, side, scaled, resistor))
            unchanged_to = np.where(readings[-1] == unscaled, exponent, unchanged_to)
    return np.column_stack(readings)
