"""The statistics that each party measures per period, their expected values and thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.ideal import ideal_moments, signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import (
    CURRENT,
    OWN_SIGNALS,
    PROBES,
    VOLTAGE,
    Probes,
    Waveforms,
    by_probe,
)
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import InputError

# The quantity and the party's own resistor that each threshold is for.
NAMED_THRESHOLDS = {"beta": (VOLTAGE, 0), "kappa": (VOLTAGE, 1), "eta": (CURRENT, 1)}
NAMED_THRESHOLDS["xi"] = (CURRENT, 0)


@dataclass(frozen=True)
class Readings:
    """The parties' measured statistics for each period, in units of the lowest ideal levels.

    `mean_squares` has one value for each probe and period.

    `second_moments` is (period, party, i, j), the second moments of that party's voltage, current
    and own generator. It is None where no detector needs it.
    """

    mean_squares: Probes[Floats]
    second_moments: Floats | None = None

    @classmethod
    def join(cls, parts: Sequence[Self], order: Ints) -> Self:
        """Concatenate several `Readings`, and reorder their periods by the indices `order`."""
        squares = np.concatenate([part.mean_squares for part in parts], axis=1)
        second_moments = [part.second_moments for part in parts if part.second_moments is not None]
        return cls(
            Probes(*squares[:, order]),
            np.concatenate(second_moments)[order] if second_moments else None,
        )


def take_readings(waveforms: Waveforms, units: Floats, *, second_moments: bool) -> Readings:
    window = waveforms.measured
    probes, samples = window[: len(PROBES)], window.shape[-1]
    squares = np.einsum("ipn,ipn->pi", probes, probes) / (samples * units[: len(PROBES)] ** 2)
    return Readings(by_probe(squares), own_moments(window, units) if second_moments else None)


def own_moments(window: Floats, units: Floats) -> Floats:
    """The mean products of each party's voltage, current and generator, as (period, party, i, j).

    `window` is (signal, period, sample). Each signal is first divided by its entry in `units`.
    """
    own = np.stack([window[rows] / units[rows, None, None] for rows in OWN_SIGNALS])
    own = own.transpose(2, 0, 1, 3)
    return np.asarray(own @ own.swapaxes(-1, -2) / window.shape[-1])


@dataclass(frozen=True)
class Expectation:
    """One party's expected second moments and thresholds, in units of the lowest ideal levels.

    `second_moments` is (own resistor, far resistor, i, j), where i and j run over the party's
    voltage, current and generator. For each quantity (voltage or current) and own resistor, the
    ascending `thresholds` divide the mean square into intervals, or cells, and `far_by_cell` gives
    the far resistor that each cell stands for.
    """

    bank: Floats
    second_moments: Floats
    thresholds: Floats
    far_by_cell: Ints

    def levels(self, quantity: int) -> Floats:
        """The expected mean squares of a quantity, as (own resistor, far resistor)."""
        return self.second_moments[:, :, quantity, quantity]

    def classify(self, quantity: int, own: Ints, square: Floats) -> Ints:
        """The far resistor that each mean square points to."""
        cell = (square[:, None] > self.thresholds[quantity][own]).sum(axis=1)
        far: Ints = self.far_by_cell[quantity][own, cell]
        return far


def best_threshold(low: Floats, high: Floats) -> Floats:
    """The best threshold between the levels a = `low` and b = `high`: a b ln(b/a) / (b - a).

    The two chi-square densities cross there, whatever N.

    >>> best_threshold(np.array(1.0), np.array(20 / 11)).round(4).item()
    1.3285
    """
    gap = np.maximum(high / low - 1, 1e-12)
    threshold: Floats = high * np.log1p(gap) / gap
    return threshold


def expectations(design: Design, reported: Floats) -> tuple[Expectation, Expectation]:
    """Alice's and Bob's expected second moments, and the decision thresholds that follow.

    With `--thresholds calibrated` they come from `reported`, the second moments that the
    instruments give in this circuit. Otherwise they come from the ideal wire.
    """
    units = signal_units(design)
    moments = reported if design.thresholds == "calibrated" else ideal_moments(design)
    moments = moments / np.outer(units, units)
    alice, bob = (moments[..., rows, :][..., rows] for rows in OWN_SIGNALS)
    banks = np.array(design.banks) * units[CURRENT] / units[VOLTAGE]
    return _expect(design, banks[0], alice), _expect(design, banks[1], bob.swapaxes(0, 1))


def expectations_in(design: Design, response: Response) -> tuple[Expectation, Expectation]:
    """Alice's and Bob's expected second moments and thresholds, for a circuit's AC response.

    The instruments' gain errors are left out, since the parties do not know them.
    """
    return expectations(
        design, Instrument.as_calibrated(design, response).expected(response.moments)
    )


def _expect(design: Design, bank: Floats, second_moments: Floats) -> Expectation:
    levels = np.stack([second_moments[:, :, quantity, quantity] for quantity in (VOLTAGE, CURRENT)])
    rising = np.sort(levels)
    thresholds = best_threshold(rising[..., :-1], rising[..., 1:])
    by_hand = {n: getattr(design, n) for n in NAMED_THRESHOLDS if getattr(design, n) is not None}
    if by_hand and len(bank) > 2:
        raise InputError(f"--{min(by_hand)} is for two resistors, but the bank has {len(bank)}.")
    for name, value in by_hand.items():
        thresholds[NAMED_THRESHOLDS[name]] = value
    for names in (("beta", "kappa"), ("eta", "xi")):
        low, high = (thresholds[NAMED_THRESHOLDS[name]][0] for name in names)
        if low >= high and by_hand.keys() & names:
            raise InputError(
                f"The thresholds are out of order: --{names[0]} is {low:.5g}, but it must be "
                f"below --{names[1]}, which is {high:.5g}."
            )
    return Expectation(bank, second_moments, thresholds, np.argsort(levels))


def usual_levels(design: Design, reported: Floats, deviations: float = 1.5) -> Floats:
    """The range in which each measured level usually falls: ±`deviations` standard deviations.

    The result is (Alice's resistor, Bob's, party, voltage or current, lower or upper bound), in
    units of the lowest ideal levels. `reported` holds the second moments that the instruments give.
    """
    levels = levels_of(reported) / signal_units(design)[: len(PROBES)] ** 2
    scatter = np.exp(deviations * np.sqrt(2 / design.samples) * np.array([-1, 1]))
    return np.asarray(levels.reshape(*levels.shape[:2], 2, 2, 1) * scatter)
