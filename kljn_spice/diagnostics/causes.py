"""Findings that explain why a simulated circuit differs from ideal theory."""

import math

import numpy as np
from scipy import special

from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import DAC_PARAMETERS, PARAMETERS
from kljn_spice.link.protocol.readings import Expectation, expectations, expectations_in
from kljn_spice.link.run import Run
from kljn_spice.link.signals.instrument import ideal_levels, reported_moments
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.statistics.levels import measured_levels
from kljn_spice.values.formatting import times
from kljn_spice.values.units import HERTZ, OHM, format_quantity

_NOTABLE_SHIFT, _NOTABLE_LOSS, _NOTABLE_MISREADING = 0.02, 0.15, 1.5
_NOTHING = 1e-12


def shifted_levels(run: Run) -> Finding | None:
    """A finding on the level furthest from ideal and its likely cause, if the shift is notable."""
    assert run.total.levels is not None
    design, response = run.result.design, run.checks.response
    (levels, errors), ideal = measured_levels(design, run.total.levels), ideal_levels(design)
    # A coarse DAC can round a generator to nothing, which leaves a level of 0.
    levels = np.maximum(levels, _NOTHING * ideal)
    shift = np.where(abs(levels - ideal) > 4 * errors, levels / ideal - 1, 0)
    a, b, probe = (int(n) for n in np.unravel_index(abs(np.log1p(shift)).argmax(), shift.shape))
    if abs(shift[a, b, probe]) < _NOTABLE_SHIFT:
        return None
    whole = abs(math.log1p(shift[a, b, probe]))
    filtered = response.noise_covariance()[a, b, probe, probe]
    filtered /= (abs(response.gain[a, b, 0, probe]) ** 2).sum()
    by_filtering = abs(math.log(filtered)) > whole / 2
    corner = 1 / (2 * math.pi * max(response.delay, 1e-9) * design.sample_time)
    unpredicted = abs(math.log(levels_of(run.scorer.predicted)[a, b, probe] / levels[a, b, probe]))

    text = (
        f"The levels have shifted: {_probe_name(probe)} in {pair_name(design, a, b)} is "
        f"{round(1 + shift[a, b, probe], 9):.3g} times the ideal."
    )
    # A board's own coupling and filters delay its signals too, and their findings name the net.
    if not design.party_model and (by_filtering or corner < design.bandwidth):
        text += (
            f" The loop's RC (or L/R) corner is {format_quantity(corner, HERTZ, 3)}, against a "
            f"bandwidth of {format_quantity(design.bandwidth, HERTZ, 3)}."
        )
    if unpredicted > whole / 2:
        text += " The AC response does not account for the shift."
    elif not by_filtering and (suspects := _suspects(design)):
        text += f" Look to {', '.join(suspects)}."
    return Finding("shifted_level", text, "levels")


def _suspects(design: Design) -> list[str]:
    """The design's options and parts, other than RC or L/R filtering, that can shift a level."""
    names = [name for name in PARAMETERS if name.endswith(("_error", "_offset", "_model"))]
    names += ["injection", "adc_bits", "probe_resistance", "hum", "clock_skew", *DAC_PARAMETERS]
    suspects = [PARAMETERS[name].flag for name in names if getattr(design, name)]
    if (series := design.board.series_resistance) > _NOTABLE_SHIFT * design.r_low:
        suspects.append(f"the {format_quantity(series, OHM, 3)} of the wire, switches and shunts")
    return suspects


def fewer_samples(design: Design, response: Response) -> Finding | None:
    fractions = {pair: response.independent_fraction(pair) for pair in response.pairs}
    pair = min(fractions, key=lambda p: float(fractions[p].min()))
    if fractions[pair].min() > 1 - _NOTABLE_LOSS:
        return None
    independent = max(fractions[pair].min() * design.samples, 1)
    return Finding(
        "fewer_samples",
        f"There are fewer independent samples than N: {_probe_name(int(fractions[pair].argmin()))} "
        f"in {pair_name(design, *pair)} has about {independent:.0f} of {design.samples}. Lower "
        "--bandwidth, or raise --samples.",
        "samples",
    )


def outlier_periods(fraction: float) -> Finding | None:
    """A warning that a `fraction` of the periods strayed far from the circuit's linear behaviour.

    A model that latches up is one cause. Returns None if the fraction is 0.
    """
    # Importance sampling can meet periods that are far too rare for a percentage.
    often = f"{times(100 * fraction)}% of the" if fraction > 1e-4 else "some very rare"
    message = (
        f"In {often} periods, the circuit was far from the state that the "
        "AC analysis describes: a model latched, or its offset or switching transient swamped the "
        "signal. Those periods are in the counts. `--out` draws the waveforms."
    )
    return Finding("outliers", message) if fraction else None


def misplaced_thresholds(design: Design, response: Response) -> Finding | None:
    """A finding if the thresholds in use misread notably more often than calibrated ones would."""
    if design.thresholds == "calibrated":
        return None
    by_hand = dict.fromkeys(("beta", "kappa", "eta", "xi"))
    calibrated = design.replace(thresholds="calibrated", **by_hand)
    real = expectations(calibrated, reported_moments(design, response))
    now, least = (
        sum(_misreading(e, true, design.samples) for e, true in zip(option, real, strict=True))
        for option in (expectations_in(design, response), expectations_in(calibrated, response))
    )
    if now <= _NOTABLE_MISREADING * least or now < 1e-15:
        return None
    given = any(getattr(design, name) is not None for name in by_hand)
    start = f"The {'given' if given else 'nominal'} thresholds fit the real levels badly"
    message = (
        f"{start}: a voltage or current is misread in about {now / 2:.2g} of readings, where "
        f"--thresholds calibrated would give {least / 2:.2g}."
    )
    if design.dc_offset or design.hum:
        # With a steady part the readings are not chi-square, so the figures would mislead.
        message = f"{start}. Try --thresholds calibrated."
    return Finding("misplaced_thresholds", message, "thresholds")


def _misreading(used: Expectation, true: Expectation, samples: int) -> float:
    """The mean probability that a level, of `samples` samples, falls on a threshold's wrong side.

    The thresholds come from `used`. Each level is chi-square distributed, with the mean in `true`.
    """
    levels = np.stack([true.levels(0), true.levels(1)])
    levels = np.take_along_axis(levels, used.far_by_cell, axis=-1)
    below = special.chdtr(samples, samples * used.thresholds / levels[..., 1:])
    above = special.chdtrc(samples, samples * used.thresholds / levels[..., :-1])
    return float((below.sum() + above.sum()) / levels.size)


def _probe_name(probe: int) -> str:
    party, quantity = PROBES[probe].split("_")
    return f"{party.capitalize()}'s {quantity}"
