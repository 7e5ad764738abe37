"""Finds hum in a capture, and separates hum in the loop from hum in the recording instrument.

The line is nearly silent around each edge, so a tone far weaker than the signal shows there. Each
ramp's readings are weighted by their inverse covariance, and the periodograms are summed over
blocks of about two seconds, within which the mains keeps its phase. A tone in the loop is divided
by the resistors, whereas an instrument's tone is the same for every resistor pair.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, special

from kljn_spice.bench.captures.periods import CapturedPeriods, Tone
from kljn_spice.bench.captures.ramps import faded_noise, least_noise, ramp_times
from kljn_spice.bench.captures.silence import DITHER, GAIN_ERROR, Measured
from kljn_spice.bench.captures.spectra import generator_gains
from kljn_spice.bench.captures.traces import noise_gain
from kljn_spice.link.signals.noise_sources import envelope
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Complexes, Floats, Ints

_MOST_TONES, _SEARCHED_BLOCKS = 4, 24
_BLOCK_SECONDS, _FEWEST_PERIODS, _MOST_POINTS = 2.0, 32, 2**18
# A peak's least ratio to the periodogram around it, and its greatest false-alarm probability.
_LEAST_PEAK, _PROBABILITY = 3.0, 1e-9
# In standard errors.
_CERTAIN_MAINS, _SURE = 4.5, 8.0
_MOST_ALIASES = 100

_NOTABLE_DITHER = 1e-3
_MAINS = (50, 60, 100, 120, 150, 180)
# In samples: how far a ramp may be from where the clock has it.
_SHIFTS = (-0.1, 0.0, 0.1)


@dataclass(frozen=True)
class Hum:
    """One measured hum tone, split into a part in the loop and a part added by the instrument.

    `in_loop` is the first part's rms in volts, and `phases` its phase at each clock edge, in
    radians of a cosine. `on_probes` is the second part's rms on each probe, in V or A. `whole` and
    `instrument` are waveforms to subtract from the traces: the entire tone, and the second part.
    """

    hertz: float
    in_loop: Measured
    on_probes: dict[str, Measured]
    phases: Floats
    whole: Tone
    instrument: Tone


@dataclass(frozen=True)
class _Ramps:
    """One probe's readings during the rising and falling ramps, where hum is easiest to see.

    `values` is (period, instant). `whitening` holds, for each resistor pair, the matrix that makes
    a period's noise uncorrelated and of unit variance.
    """

    values: Floats
    whitening: Floats


class _Phasors(NamedTuple):
    """The least-squares fit of a hum tone to one probe, over a block of consecutive periods.

    `explained` is the reduction in χ². The arrays are by resistor pair: the complex `amplitudes`,
    their inverse-variance `weights`, the power `left` at the output of the tone's matched filter
    once the tone is subtracted, and the power `expected` there from the noise model.
    """

    amplitudes: Complexes
    weights: Floats
    explained: float
    left: Floats
    expected: Floats


class HumSearch:
    """Searches the readings in a capture's ramps for hum tones, one tone at a time."""

    def __init__(
        self, periods: CapturedPeriods, resistors: Ints, response: Response, noise: Floats
    ) -> None:
        design = self._design = periods.design
        self._periods, self._response, self._noise = periods, response, noise
        self._pairs = resistors @ (len(design.bank), 1)
        self._times = ramp_times(design, periods, clear=3 * min(response.delay, 0.3))
        # A converter that sticks on one code in the silence would hide the hum there.
        mixed = np.sqrt(levels_of(response.moments)[0, -1])
        least = DITHER * (noise / mixed)[periods.present].max()
        if least > _NOTABLE_DITHER:
            self._times = self._times[envelope(design, self._times) >= min(least, 0.5)]
        self._instants = np.concatenate([self._times, design.period_samples - self._times])
        most = max(_MOST_POINTS // (design.period_samples * periods.fine_rate), 8)
        length = min(max(round(_BLOCK_SECONDS / design.clock_period), _FEWEST_PERIODS), most)
        rows = np.arange(1, len(resistors) - 1)
        self._blocks = np.array_split(rows, max(len(rows) // length, 1))
        self._searched = self._blocks[:: math.ceil(len(self._blocks) / _SEARCHED_BLOCKS)]
        self._ramps = {probe: self._read(probe) for probe in periods.traces}

    def tones(self) -> list[Hum]:
        """Finds the prominent tones at any frequency, and then any fainter mains tone."""
        found: list[Hum] = []

        def is_new(cycles: float) -> bool:
            apart = 0.05 / self._design.period_samples
            return all(abs(cycles - each.whole.cycles) > apart for each in found)

        def take(hum: Hum) -> None:
            # A strong tone biases the DC that was subtracted, so it is measured again.
            for _ in range(2):
                self._ramps = {probe: self._read(probe, hum.whole) for probe in self._ramps}
                hum = self._measure(hum.whole.cycles)
            found.append(hum)
            self._periods = replace(self._periods, tones=(*self._periods.tones, hum.whole))
            self._ramps = {probe: self._read(probe) for probe in self._ramps}

        while len(found) < _MOST_TONES and (cycles := self._strongest()) and is_new(cycles):
            take(self._measure(cycles))
        if mains := self.likeliest_mains():
            sizes = (mains.in_loop, *mains.on_probes.values())
            if is_new(mains.whole.cycles) and any(size.exceeds(_CERTAIN_MAINS) for size in sizes):
                take(mains)
        return found

    def likeliest_mains(self) -> Hum | None:
        """The strongest remaining loop hum at 50 Hz, 60 Hz or the design's `hum_frequency`.

        It is returned however faint it is. None if the capture resolves none of these frequencies.
        """
        design, longest = self._design, len(self._blocks[0]) * self._design.period_samples
        tried = (hertz * design.sample_time for hertz in {design.hum_frequency, *_MAINS[:2]})
        # A slower tone cannot be told from DC within a block.
        resolved = [
            cycles for cycles in tried if 1 / longest < cycles < self._periods.fine_rate / 2
        ]
        return max(map(self._measure, resolved), key=lambda hum: hum.in_loop.value, default=None)

    def _read(self, probe: str, tone: Tone | None = None) -> _Ramps:
        """Reads a probe during the ramps of every period, and subtracts each resistor pair's DC.

        A known hum `tone` is left in the readings, but is kept from biasing the estimate of the DC.
        """
        periods, index = self._periods, PROBES.index(probe)
        values = np.concatenate(
            [
                periods.read(probe, periods.numbers[chunk], self._instants, periods.fine_rate)
                for chunk in periods.chunks()
            ]
        )
        own = self._noise[index] * noise_gain(periods.step, periods.fine_rate)
        whitening, quiet = [], values
        if tone:
            hum = tone.at(probe, periods.numbers, self._instants, self._design.period_samples)
            quiet = values - periods.gains[probe] * hum
        for pair, level in enumerate(levels_of(self._response.moments)[..., index].ravel()):
            noise = faded_noise(
                self._design, self._times, least_noise(periods, own / math.sqrt(level))
            )
            one = np.mean([noise.at(n, has_baseline=probe in periods.corners) for n in _SHIFTS], 0)
            both = np.kron(np.eye(2), np.linalg.inv(np.linalg.cholesky(level * one)))
            whitening.append(both)
            if (rows := self._pairs == pair).any():
                steady = both.T @ both.sum(axis=1)
                values[rows] -= quiet[rows].mean(axis=0) @ steady / steady.sum()
        return _Ramps(values, np.array(whitening))

    def _strongest(self) -> float | None:
        """The frequency of the clearest tone that is left, in cycles per sample."""
        period, rate = self._design.period_samples, self._periods.fine_rate
        length = fft.next_fast_len(2 * max(map(len, self._searched)) * period * rate, real=True)
        peaks = [(*self._peak(ramps, length), probe) for probe, ramps in self._ramps.items()]
        height, place, probe = max(peaks)
        if height < 1:
            return None

        def fit(cycles: float) -> float:
            return -sum(self._phasors(probe, rows, cycles).explained for rows in self._searched)

        def refined(cycles: float) -> float:
            bounds = (cycles - rate / length, cycles + rate / length)
            best = optimize.minimize_scalar(
                fit, bounds=bounds, options={"xatol": 1e-3 * rate / length}
            )
            return float(best.x)

        # The silences come once in a period, so tones a clock rate apart look much alike.
        peak, count = refined(place * rate / length), period * rate // 2
        stride = math.ceil(count / _MOST_ALIASES)
        tried = [
            (way * peak) % (1 / period) + n / period
            for way in (1, -1)
            for n in range(0, count, stride)
        ]
        fits = {cycles: fit(cycles) for cycles in tried if cycles > rate / length}
        best = min(fits, key=fits.__getitem__)
        near = (best + n / period for n in range(1 - stride, stride))
        fits |= {cycles: fit(cycles) for cycles in near if cycles > rate / length}
        least = min(fits.values())
        alike = [
            cycles for cycles in sorted(fits, key=fits.__getitem__) if fits[cycles] <= 0.99 * least
        ]
        hertz = np.array(alike)[:, None] / self._design.sample_time
        is_mains = (abs(hertz / _MAINS - 1) < 0.005).any(axis=1)
        return refined(alike[int(is_mains.argmax())])

    def _peak(self, ramps: _Ramps, length: int) -> tuple[float, int]:
        """Finds the highest peak in the periodogram, of FFT size `length`, of a probe's ramps.

        Returns the peak's height divided by the detection threshold, and its FFT bin.
        """
        period, rate = self._design.period_samples, self._periods.fine_rate
        places, total, terms = (self._instants * rate).astype(int), np.zeros(length // 2 + 1), 0
        for pair, whitening in enumerate(ramps.whitening):
            power = np.zeros(len(total))
            for rows in self._searched:
                own = rows[self._pairs[rows] == pair]
                series = np.zeros((len(rows), period * rate))
                series[np.ix_(own - rows[0], places)] = ramps.values[own] @ whitening.T @ whitening
                power += abs(fft.rfft(series.ravel(), length)) ** 2 / max(len(own), 1)
                terms += len(own) > 0
            # The background is smooth over a few clock rates.
            coarse = ndimage.median_filter(
                power[::2], 3 * length // (2 * period * rate) + 1, mode="mirror"
            )
            total += power / (np.repeat(coarse, 2)[: len(power)] + 1e-300) / len(ramps.whitening)
        total[:4] = 0
        by_chance = special.gammainccinv(max(terms, 1), _PROBABILITY) / max(terms - 1.3, 0.7)
        return float(total.max() / max(by_chance, _LEAST_PEAK)), int(total.argmax())

    def _phasors(self, probe: str, rows: Ints, cycles: float) -> "_Phasors":
        ramps, pairs = self._ramps[probe], self._pairs[rows]
        turns = np.exp(2j * np.pi * cycles * self._design.period_samples * rows)
        waves = ramps.whitening @ np.exp(2j * np.pi * cycles * self._instants)
        matched = np.einsum("pij,pi->pj", ramps.whitening, waves)
        members = np.eye(len(waves))[pairs].T
        each = (np.einsum("kj,kj->k", ramps.values[rows], matched[pairs]) * turns).conj()
        power, images = (
            (abs(waves) ** 2).sum(axis=1),
            (turns**2 * (waves**2).sum(axis=1)[pairs]).conj(),
        )
        sums, direct = members @ each, members.sum(axis=1) * power * (1 + 1e-6) + 1e-300
        # The least squares of a real wave Re(A z), whose mirror image need not average out.
        mirrored = members @ images / direct
        weights = direct * (1 - abs(mirrored) ** 2) / 4
        amplitudes = (sums - mirrored * sums.conj()) / (2 * weights)
        left = each - ((amplitudes * power)[pairs] + amplitudes.conj()[pairs] * images) / 2
        explained = float((amplitudes.conj() * sums).real.sum())
        expected = np.maximum(members.sum(axis=1) - 2, 0) * power
        return _Phasors(amplitudes, weights, explained, members @ abs(left) ** 2, expected)

    def _measure(self, cycles: float) -> Hum:
        """Measures the tone at `cycles` per sample, whether or not it is significant."""
        design, periods = self._design, self._periods
        banks, count = design.board.banks, len(self._pairs)
        per_volt = np.array(
            [
                generator_gains(design, self._response, pair, np.array([2 * cycles]))[0, :, 0]
                / banks[0][pair[0]].rms
                for pair in self._response.pairs
            ]
        )
        if design.generator_model:
            # The loop's hum does not pass that model, so V + RI at Alice's end gives its size.
            own_ohms = np.repeat(
                [r.resistance + design.board.switch.resistance for r in banks[0]], len(banks[1])
            )
            per_volt /= (per_volt[:, 0] + own_ohms * per_volt[:, 1])[:, None]
        turns = np.exp(2j * np.pi * cycles * design.period_samples * np.arange(count))
        blocks = np.searchsorted([rows[0] for rows in self._blocks[1:]], np.arange(count), "right")
        whole, instrument, loops, own = {}, {}, {}, {}
        for probe in periods.traces:
            found = [self._phasors(probe, rows, cycles) for rows in self._blocks]
            phasors, weights, _, left, expected = map(np.array, zip(*found, strict=True))
            # The whitening only guesses at the noise, so each pair's own scatter sets its weight.
            weights *= expected.sum(axis=0) / (left.sum(axis=0) + 1e-300)
            parts, variances = _split(phasors, weights, per_volt[:, PROBES.index(probe)])
            loops[probe], own[probe] = zip(parts.T, variances.T, strict=True)
            whole[probe] = phasors[blocks, self._pairs] * turns / periods.gains[probe]
            instrument[probe] = own[probe][0][blocks] * turns / periods.gains[probe]
        loop = loops[min(loops, key=lambda probe: not probe.endswith("voltage"))]
        first = int(periods.numbers[0])
        return Hum(
            cycles / design.sample_time,
            _in_loop(*loop),
            {probe: _rms(*each) for probe, each in own.items()},
            np.angle(loop[0][blocks] * turns),
            Tone(cycles, first, whole),
            Tone(cycles, first, instrument),
        )


def _split(phasors: Complexes, weights: Floats, per_volt: Complexes) -> tuple[Complexes, Floats]:
    """Separates hum in the loop, which depends on the resistors, from the instrument's own hum.

    `phasors` are one probe's amplitudes, as (block of periods, pair), and `per_volt` is each pair's
    gain from the loop. Returns complex amplitudes and their variances, each as (block, part), where
    the parts are the loop's, in volts, and the instrument's, in the probe's unit.
    """
    terms = np.column_stack([per_volt / abs(per_volt).max(), np.ones(len(per_volt))])
    normal = np.einsum("pi,bp,pj->bij", terms.conj(), weights, terms)
    inverse = np.linalg.pinv(normal, 1e-12)
    parts = np.einsum("bij,pj,bp->bi", inverse, terms.conj(), weights * phasors)
    scales = np.array([1 / abs(per_volt).max(), 1])
    # A loop that does not divide the tone quite as designed adds to the errors.
    chi_square = (weights * abs(phasors - parts @ terms.T) ** 2).sum()
    freedom = max((weights > 1e-200).sum() - parts.size, 1)
    return parts * scales, max(chi_square / freedom, 1) * np.einsum(
        "bii->bi", inverse
    ).real * scales**2


def _rms(phasors: Complexes, variances: Floats) -> Measured:
    """A tone's rms and its standard error, from its complex amplitude in each block of periods.

    The powers are averaged, less the noise `variances`, so the phase may differ between blocks.
    """
    weights = 1 / (variances + 1e-300)
    weights = weights / weights.sum()
    noise, spread = float(weights @ variances) + 1e-300, 2 * float(weights @ weights)
    power = max(float(weights @ abs(phasors) ** 2) - noise, 0.0)
    scatter = math.sqrt(spread * noise * (power + noise))
    rms = math.sqrt(power / 2)
    above = (math.sqrt((power + 2 * scatter) / 2) - rms) / 2
    # A faint tone's significance comes from the cube root of its power, which is nearly normal.
    certainty = 3 * (math.cbrt(1 + power / noise) - 1) / math.sqrt(spread)
    return Measured(rms, max(above, rms / max(certainty, 2)) if certainty < _SURE else above)


def _in_loop(phasors: Complexes, variances: Floats) -> Measured:
    """The loop hum's rms and standard error, from its complex amplitude in each block of periods.

    A faint tone is also summed coherently, which detects it better if its phase holds over blocks.
    """
    found, weights = _rms(phasors, variances), 1 / (variances + 1e-300)
    if found.exceeds(_SURE):
        return Measured(found.value, math.hypot(found.error, GAIN_ERROR * found.value))
    noise = 1 / float(weights.sum())
    power = float(abs(fft.fft(noise * weights * phasors, 8 * len(weights))).max()) ** 2
    by_chance = min(2 * len(weights) * math.exp(-0.8 * power / noise), 1.0)
    certainty = min(-float(special.ndtri(max(by_chance, 1e-300) / 2)), _SURE)
    if certainty < 2 or found.exceeds(certainty):
        return found
    rms = max(math.sqrt((power - noise) / 2), found.value)
    return Measured(rms, rms / certainty)
