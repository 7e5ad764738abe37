"""What each party keeps of a period: mean squares, in units of the lowest ideal levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.probes import PROBES, Probes, by_probe
from kljn_spice.signals.waveforms import OWN_SIGNALS, Waveforms


@dataclass(frozen=True)
class Readings:
    """`mean_squares` has one value for each period.

    `products` is (period, party, i, j), the mean products of that party's voltage, current and own
    generator. It is None where no detector needs it.
    """

    mean_squares: Probes[Floats]
    products: Floats | None = None

    @classmethod
    def join(cls, parts: Sequence[Self], order: Ints) -> Self:
        """The parts end to end, with their periods then taken in the given order."""
        squares = np.concatenate([part.mean_squares for part in parts], axis=1)
        products = [part.products for part in parts if part.products is not None]
        return cls(
            Probes(*squares[:, order]), np.concatenate(products)[order] if products else None
        )


def take_readings(waveforms: Waveforms, units: Floats, *, products: bool) -> Readings:
    window = waveforms.measured
    probes, samples = window[: len(PROBES)], window.shape[-1]
    squares = np.einsum("ipn,ipn->pi", probes, probes) / (samples * units[: len(PROBES)] ** 2)
    if not products:
        return Readings(by_probe(squares))
    own = np.stack([window[rows] / units[rows, None, None] for rows in OWN_SIGNALS])
    own = own.transpose(2, 0, 1, 3)
    return Readings(by_probe(squares), own @ own.swapaxes(-1, -2) / samples)
