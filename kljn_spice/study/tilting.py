"""Importance sampling: noise drawn from a mixture tilted towards the decision boundaries.

Each component reshapes the spectrum of the measured window, by way of the AC response. That
response only steers the draw. The weight is the exact likelihood ratio whatever the circuit does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.errors import InputError
from kljn_spice.protocol.expectation import Expectation
from kljn_spice.signals.arrays import Complexes, Floats, Ints
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.instrument import Instrument
from kljn_spice.signals.response import Response, bin_counts, levels_of
from kljn_spice.signals.saddle import find_saddle
from kljn_spice.signals.waveforms import OWN_SIGNALS, PROBES, SIGNALS
from kljn_spice.study.tilt_targets import Target, targets

# Untilted periods bound every weight by the inverse of their share.
_PLAIN_SHARE = 0.15
_FLAG_EFFORT, _LEAST_EFFORT = 0.25, 0.1
_MOST_BANDS = 64
# As a share of any probe's level.
_MOST_DC = 0.02

Aim = tuple[str, tuple[Expectation, Expectation]]


@dataclass(frozen=True)
class Tilt:
    """The density is the plain one times exp(Σ xᴴ form x - log_scale). `form` is by band."""

    form: Complexes
    log_scale: float
    log_chance: float

    def colouring(self) -> Complexes:
        shrink, basis = np.linalg.eigh(np.eye(self.form.shape[-1]) - 2 * self.form)
        root: Complexes = (basis / np.sqrt(shrink)[:, None]) @ basis.conj().swapaxes(1, 2)
        return root


@dataclass(frozen=True)
class Mixture:
    """For each pair, the tilts and their shares. The first of each is no tilt at all.

    The sources are the noise channels, then the four probes' measurement noise if there is any.
    """

    samples: int
    band_starts: Ints
    components: dict[tuple[int, int], tuple[list[Tilt], Floats]]

    @classmethod
    def aim(cls, design: Design, response: Response, aims: Sequence[Aim]) -> Self:
        if (
            response.offset[..., : len(PROBES)] ** 2 > _MOST_DC * levels_of(response.moments)
        ).any():
            raise InputError(
                "--rare tilts the noise's power and not its mean, so it would miss the errors that "
                "a --dc-offset this large causes. Count them with --engine linear instead."
            )
        bins = design.samples // 2 + 1
        # Neighbouring bins share a tilt. The two real bins at the ends stand alone.
        starts = np.unique([0, *np.linspace(1, bins - 1, _MOST_BANDS).astype(int)])
        starts = starts[starts < bins]
        counts = np.add.reduceat(bin_counts(design.samples), starts)
        gains = {pair: _gain(design, response, pair, starts) for pair in response.pairs}
        efforts: dict[tuple[int, int], list[tuple[Tilt, float]]] = {p: [] for p in gains}
        for detector, expected in aims:
            found = [
                (pair, target.is_error, tilt)
                for pair, gain in gains.items()
                for target in targets(detector, pair, expected)
                if (tilt := _tilt(target, gain, counts))
            ]
            for pair, is_error, tilt in found:
                likeliest = max(other.log_chance for _, kind, other in found if kind == is_error)
                effort = max(np.exp((tilt.log_chance - likeliest) / 2), _LEAST_EFFORT)
                efforts[pair].append((tilt, effort * (1 if is_error else _FLAG_EFFORT)))
        sources = gains[0, 0].shape[-1]
        plain = Tilt(np.zeros((len(starts), sources, sources), complex), 0.0, 0.0)
        return cls(design.samples, starts, {p: _shares(plain, e) for p, e in efforts.items()})

    def draw(self, resistors: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Noise as (period, source, sample), and each period's weight."""
        sources = self.components[0, 0][0][0].form.shape[-1]
        white = rng.standard_normal((len(resistors), sources, self.samples))
        spectrum = np.fft.rfft(white, norm="ortho").transpose(2, 0, 1).copy()
        band = np.searchsorted(self.band_starts, np.arange(len(spectrum)), side="right") - 1
        weights = np.empty(len(resistors))
        for pair, (tilts, shares) in self.components.items():
            members = np.flatnonzero((resistors == pair).all(axis=1))
            picks = rng.choice(len(tilts), len(members), p=shares)
            for number in np.unique(picks[picks > 0]):
                chosen = members[picks == number]
                colouring = tilts[number].colouring()[band]
                spectrum[:, chosen] = spectrum[:, chosen] @ colouring.swapaxes(1, 2)
            drawn = spectrum[:, members]
            weighted = drawn.conj() * bin_counts(self.samples)[:, None, None]
            ratios = [
                np.einsum("kpi,kpi->p", weighted @ tilt.form[band], drawn).real - tilt.log_scale
                for tilt in tilts
            ]
            weights[members] = np.exp(-np.logaddexp.reduce(np.log(shares)[:, None] + ratios))
        return np.fft.irfft(spectrum.transpose(1, 2, 0), self.samples, norm="ortho"), weights


def _gain(design: Design, response: Response, pair: tuple[int, int], starts: Ints) -> Complexes:
    """(band, signal, source) in the units of the readings."""
    middles = (starts + np.append(starts[1:] - 1, design.samples // 2)) / 2
    gain = response.at(pair, 2 * middles / design.samples)
    real = bin_counts(design.samples)[starts] == 1
    gain[real] = gain[real].real
    if design.snr is not None:
        noise = np.eye(len(SIGNALS), len(PROBES)) * Instrument.of_parties(design).noise
        gain = np.concatenate([gain, np.broadcast_to(noise, (len(gain), *noise.shape))], axis=-1)
    return gain / signal_units(design)[:, None]


def _tilt(target: Target, gain: Complexes, counts: Floats) -> Tilt | None:
    seen = [gain[:, OWN_SIGNALS[condition.side]] for condition in target.conditions]
    forms = np.array(
        [h.conj().swapaxes(1, 2) @ c.form @ h for h, c in zip(seen, target.conditions, strict=True)]
    )
    limits = counts.sum() * np.array([condition.limit for condition in target.conditions])
    saddle = find_saddle(forms, counts, limits)
    if saddle is None:
        return None
    log_chance = min(saddle.log_scale - float(saddle.theta @ limits), 0.0)
    return Tilt(np.tensordot(saddle.theta, forms, 1), saddle.log_scale, log_chance)


def _shares(plain: Tilt, efforts: list[tuple[Tilt, float]]) -> tuple[list[Tilt], Floats]:
    shares = np.array([effort for _, effort in efforts])
    shares = np.append(_PLAIN_SHARE, shares * (1 - _PLAIN_SHARE) / (shares.sum() or 1))
    return [plain, *(tilt for tilt, _ in efforts)], shares / shares.sum()
