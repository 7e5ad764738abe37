"""Runs a custom detector: a user's function that reads the far resistor from one party's data."""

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
# The bisection's first step, in ln of a signal's scale, and its number of halvings.
_TRIAL_REACH, _TRIAL_HALVINGS = 2.5, 16
# Which of a party's voltage, current and generator are scaled together.
_TRIAL_SIGNALS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1))


@dataclass(frozen=True, eq=False)
class Own:
    """The argument of a custom detector: one party's measured signals and its own resistor.

    `voltage`, `current` and `generator` are arrays of (period, sample) over the measured window, in
    volts and amperes. A capture has NaN for what it lacks. `resistor` is the index of the party's
    resistor in its bank in each period, and `party` is "alice" or "bob". The detector returns the
    index of the far party's resistor for each period, or `FLAG`.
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
    """Run a custom detector for both parties, and return their decisions.

    `windows` is (signal, period, sample). A flagged reading is replaced by the selective
    detector's, from `by_selective`.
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
    """Call a custom detector on one party's (signal, period, sample), and check what it returns."""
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
    """Fingerprint a custom detector by its readings of a seeded ideal loop, near its thresholds.

    Each period's signals are scaled up or down, by bisection, to where the reading changes. Random
    periods alone would miss a threshold moved by 1%, which at a large N can change the BER tenfold.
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
