"""What each party keeps of a period: mean squares, in units of the lowest ideal levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.waveforms import OWN_SIGNALS, PROBES, Waveforms


@dataclass(frozen=True)
class Readings:
    """`squares` is (period, probe).

    `products` is (period, party, i, j) over that party's voltage, current and own generator. It is
    None where no detector needs it.
    """

    squares: Floats
    products: Floats | None = None


def read(waveforms: Waveforms, units: Floats, *, products: bool) -> Readings:
    window = waveforms.measured
    probes, samples = window[: len(PROBES)], window.shape[-1]
    squares = np.einsum("ipn,ipn->pi", probes, probes) / (samples * units[: len(PROBES)] ** 2)
    if not products:
        return Readings(squares)
    own = np.stack([window[rows] / units[rows, None, None] for rows in OWN_SIGNALS])
    own = own.transpose(2, 0, 1, 3)
    return Readings(squares, own @ own.swapaxes(-1, -2) / samples)


def join(parts: Sequence[Readings], order: Ints) -> Readings:
    """The parts end to end, with their periods then taken in the given order."""
    products = [part.products for part in parts if part.products is not None]
    return Readings(
        np.concatenate([part.squares for part in parts])[order],
        np.concatenate(products)[order] if products else None,
    )
