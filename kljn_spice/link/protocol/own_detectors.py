"""Lets a user's function read the far resistor, from what one party knows and nothing else."""

from dataclasses import dataclass, replace

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.protocol.detectors import FLAG, Decisions
from kljn_spice.link.signals.arrays import Floats, Ints
from kljn_spice.link.signals.ideal import ideal_gain
from kljn_spice.link.signals.waveforms import OWN_SIGNALS
from kljn_spice.values.user_code import UserFunction

_TRIAL_SAMPLES = 2**18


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


def own_decisions(
    detector: UserFunction, design: Design, windows: Floats, by_selective: Decisions
) -> Decisions:
    """The decisions of a user's detector, for both parties.

    `windows` is (signal, period, sample). The selective reading serves where there is a flag.
    """
    resistors, far = by_selective.resistors, by_selective.far.copy()
    flagged = np.zeros(len(far), bool)
    for side in by_selective.parties:
        # Copies, so that no array leads to the far party's signals or resistors.
        voltage, current, generator = (windows[row].astype(float) for row in OWN_SIGNALS[side])
        own = Own(voltage, current, generator, resistors[:, side].copy(), design, PARTIES[side])
        read = detector(own, len(far))
        if read.ndim > 1 or not np.isin(read, [FLAG, *range(len(design.bank))]).all():
            raise detector.refuse(
                f"something else than one of 0 to {len(design.bank) - 1} or FLAG for each period"
            )
        far[:, side] = np.where(read == FLAG, far[:, side], read)
        flagged |= read == FLAG
    return replace(by_selective, far=far, flagged=flagged)


def detector_trial(detector: UserFunction, design: Design) -> Floats:
    """A detector's readings of an ideal loop, and of one whose levels are off by any factor."""
    rng, periods = np.random.default_rng(0), max(_TRIAL_SAMPLES // design.samples, 64)
    resistors = rng.integers(len(design.bank), size=(periods, 2))
    noise = rng.standard_normal((periods, len(PARTIES), design.samples))
    windows = (ideal_gain(design)[tuple(resistors.T)] @ noise).swapaxes(0, 1)
    windows[:, ::2] *= np.exp(rng.normal(-0.2, 0.5, windows[:, ::2, :1].shape))
    decided = own_decisions(detector, design, windows, Decisions.faultless(resistors))
    return np.column_stack([decided.far, decided.flagged]).astype(float)
