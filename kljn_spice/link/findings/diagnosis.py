"""Why a circuit misses theory, with figures from its simulation."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import DAC_PARAMETERS, PARAMETERS
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.protocol.readings import Expectation, expectations
from kljn_spice.link.report.numbers import times
from kljn_spice.link.scoring.levels import stray_share
from kljn_spice.link.scoring.tally import LevelSums
from kljn_spice.link.signals.arrays import Floats
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.units import HERTZ, OHM, format_quantity

_NOTABLE_SHIFT, _NOTABLE_LOSS, _NOTABLE_MISREADING = 0.02, 0.15, 1.5


@dataclass(frozen=True)
class ShiftedLevel(Finding):
    """The level that is furthest from the ideal one, by a `ratio`.

    `corner` is the loop's, in hertz, where that matters. `suspects` names parameters, and `series`
    is the loop's own resistance where that is a suspect too.
    """

    cause = "levels"
    probe: int
    pair: str
    ratio: float
    corner: float | None
    bandwidth: float
    is_predicted: bool
    suspects: tuple[str, ...] = ()
    series: float | None = None

    def words(self) -> str:
        text = (
            f"The levels have shifted: {_probe_name(self.probe)} in {self.pair} is "
            f"{self.ratio:.3g} times the ideal."
        )
        if self.corner:
            text += (
                f" The loop's RC (or L/R) corner is {format_quantity(self.corner, HERTZ, 3)}, "
                f"against a bandwidth of {format_quantity(self.bandwidth, HERTZ, 3)}."
            )
        if not self.is_predicted:
            return f"{text} The settled, linear circuit does not account for the shift."
        suspects = [PARAMETERS[name].flag for name in self.suspects]
        if self.series:
            ohms = format_quantity(self.series, OHM, 3)
            suspects.append(f"the {ohms} of the wire, switches and shunts")
        return f"{text} Look to {', '.join(suspects)}." if suspects else text


def shifted_levels(
    design: Design,
    response: Response,
    measured: tuple[Floats, Floats],
    ideal: Floats,
    predicted: Floats,
) -> ShiftedLevel | None:
    """The worst shift of a level, if any. `measured` holds the levels and their errors."""
    levels, errors = measured
    shift = np.where(abs(levels - ideal) > 4 * errors, levels / ideal - 1, 0)
    a, b, probe = (int(n) for n in np.unravel_index(abs(np.log1p(shift)).argmax(), shift.shape))
    if abs(shift[a, b, probe]) < _NOTABLE_SHIFT:
        return None
    whole = abs(math.log1p(shift[a, b, probe]))
    filtered = response.noise_covariance()[a, b, probe, probe]
    filtered /= (abs(response.gain[a, b, 0, probe]) ** 2).sum()
    by_filtering = abs(math.log(filtered)) > whole / 2
    corner = 1 / (2 * math.pi * max(response.delay, 1e-9) * design.sample_time)
    shifted = ShiftedLevel(
        probe,
        pair_name(design, a, b),
        ratio=1 + shift[a, b, probe],
        corner=corner if by_filtering or corner < design.bandwidth else None,
        bandwidth=design.bandwidth,
        is_predicted=abs(math.log(predicted[a, b, probe] / levels[a, b, probe])) <= whole / 2,
    )
    if by_filtering:
        return shifted
    series = design.board.series_resistance
    is_notable = series > _NOTABLE_SHIFT * design.r_low
    return replace(shifted, suspects=_suspects(design), series=series if is_notable else None)


def _suspects(design: Design) -> tuple[str, ...]:
    """The design's parameters that move a settled level, apart from RC or L/R filtering."""
    names = [name for name in PARAMETERS if name.endswith(("_error", "_offset", "_model"))]
    names += ["injection", "adc_bits", "probe_resistance", "hum", "clock_skew", *DAC_PARAMETERS]
    return tuple(name for name in names if getattr(design, name))


@dataclass(frozen=True)
class FewerSamples(Finding):
    cause = "samples"
    probe: int
    pair: str
    independent: float
    samples: int

    def words(self) -> str:
        return (
            f"There are fewer independent samples than N: {_probe_name(self.probe)} in {self.pair} "
            f"has about {self.independent:.0f} of {self.samples}. Lower --bandwidth, or raise "
            "--samples."
        )


def fewer_samples(design: Design, response: Response) -> FewerSamples | None:
    shares = {pair: response.independent_share(pair) for pair in response.pairs}
    pair = min(shares, key=lambda p: float(shares[p].min()))
    if shares[pair].min() > 1 - _NOTABLE_LOSS:
        return None
    independent = max(shares[pair].min() * design.samples, 1)
    return FewerSamples(
        int(shares[pair].argmin()), pair_name(design, *pair), independent, design.samples
    )


@dataclass(frozen=True)
class StrayPeriods(Finding):
    share: float

    def words(self) -> str:
        return (
            f"In {times(100 * self.share)}% of the periods, the circuit was far from the state "
            "that the AC analysis describes: a model latched, or its offset or switching transient "
            "swamped the signal. Those periods are in the counts. `--out` draws the waveforms."
        )


def stray_periods(design: Design, response: Response, sums: LevelSums) -> StrayPeriods | None:
    """The periods in which a model had left the state that the AC analysis describes."""
    independent = min(response.independent_share(pair).min() for pair in response.pairs)
    share = stray_share(design, sums, max(independent * design.samples, 1))
    return StrayPeriods(share) if share else None


@dataclass(frozen=True)
class MisplacedThresholds(Finding):
    """Thresholds that fit the real levels badly.

    `misread` is the share of wrong readings, now and if calibrated, where that is known.
    """

    cause = "thresholds"
    are_given: bool
    misread: tuple[float, float] | None

    def words(self) -> str:
        start = (
            f"The {'given' if self.are_given else 'nominal'} thresholds fit the real levels badly"
        )
        if self.misread is None:
            return f"{start}. Try --thresholds calibrated."
        now, least = self.misread
        return (
            f"{start}: a voltage or current is misread in about {now:.2g} of readings, where "
            f"--thresholds calibrated would give {least:.2g}."
        )


def misplaced_thresholds(design: Design, predicted: Floats) -> MisplacedThresholds | None:
    """Compares single misreadings under the thresholds in use and under calibrated ones."""
    if design.thresholds == "calibrated":
        return None
    by_hand = dict.fromkeys(("beta", "kappa", "eta", "xi"))
    best = expectations(design.replace(thresholds="calibrated", **by_hand), predicted)
    used = expectations(design, predicted)
    now, least = (
        sum(_misreading(e, true, design.samples) for e, true in zip(option, best, strict=True))
        for option in (used, best)
    )
    if now <= _NOTABLE_MISREADING * least or now < 1e-15:
        return None
    given = any(getattr(design, name) is not None for name in by_hand)
    # With a steady part the readings are not chi-square, so the figures would mislead.
    return MisplacedThresholds(
        given, None if design.dc_offset or design.hum else (now / 2, least / 2)
    )


def _misreading(used: Expectation, true: Expectation, samples: int) -> float:
    """The mean chance that a chi-square mean square falls outside its own cell."""
    levels = np.stack([true.levels(0), true.levels(1)])
    levels = np.take_along_axis(levels, used.far_by_cell, axis=-1)
    below = special.chdtr(samples, samples * used.thresholds / levels[..., 1:])
    above = special.chdtrc(samples, samples * used.thresholds / levels[..., :-1])
    return float((below.sum() + above.sum()) / levels.size)


def _probe_name(probe: int) -> str:
    party, quantity = PROBES[probe].split("_")
    return f"{party.capitalize()}'s {quantity}"
