"""The records that report on a party model net by net: DC voltage, noise and clipping."""

from dataclasses import dataclass

from kljn_spice.link.design.design import Design
from kljn_spice.link.results.record import Plottable


@dataclass(frozen=True)
class Net:
    """The DC voltage, noise and clipping level of one net of a party's circuit. Voltages are in V.

    `dc` is by the party's state, L or H, with the far party in the same state. `rms` is the
    generators' noise on the net, by Alice's and Bob's resistors: LL, LH, HL and HH. `clips_at` is
    the number of standard deviations at which the net clips, or None if no clipping was seen.
    """

    dc: dict[str, float]
    rms: dict[str, float | None]
    clips_at: float | None


@dataclass(frozen=True, repr=False)
class Inspection(Plottable):
    """A net-by-net report on a party's circuit in the loop, made without simulating a BER.

    `nets` holds each top-level net of Alice's, spelt as in the file. If Bob's board differs, his
    nets follow as bob.NET. Clipping was sought up to `highest_peak` standard deviations.

    `refusal` says why `run` would refuse the board, and is None if it would not. If no loop can be
    built, `design` and each rms are None, and the DC voltages are those with the line open.

    `impedance`, `drive_gains` (noise input to line) and `sense_gains` (line to voltage or current
    output) are Alice's, with her line open. Each holds magnitudes at the `frequencies`, under a
    name such as "L" or "noise_l in L".
    """

    design: Design | None
    nets: dict[str, Net]
    highest_peak: float
    refusal: str | None
    warnings: tuple[str, ...]
    bandwidth: float
    frequencies: list[float]
    impedance: dict[str, list[float]]
    drive_gains: dict[str, list[float]]
    sense_gains: dict[str, list[float]]
