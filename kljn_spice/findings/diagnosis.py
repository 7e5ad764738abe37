"""Why a circuit misses theory, with figures from its simulation."""

import math

import numpy as np
from scipy import special

from kljn_spice.design.board import models_of, pair_name
from kljn_spice.design.design import Design
from kljn_spice.design.parameters import PARAMETERS
from kljn_spice.engines.edge_steps import EdgePlan
from kljn_spice.engines.trials import LONGEST, TOLERATED, Settling
from kljn_spice.parsing.units import HERTZ, OHM, format_quantity
from kljn_spice.protocol.readings import Expectation, expectations
from kljn_spice.scoring.levels import stray_share
from kljn_spice.scoring.tally import LevelSums
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.response import Response
from kljn_spice.signals.waveforms import PROBES

_NOTABLE_SHIFT, _NOTABLE_LOSS, _NOTABLE_MISFIT = 0.02, 0.15, 1.5


def shifted_levels(
    design: Design,
    response: Response,
    measured: tuple[Floats, Floats],
    ideal: Floats,
    predicted: Floats,
) -> str | None:
    levels, errors = measured
    shift = np.where(abs(levels - ideal) > 4 * errors, levels / ideal - 1, 0)
    a, b, probe = (int(n) for n in np.unravel_index(abs(np.log1p(shift)).argmax(), shift.shape))
    if abs(shift[a, b, probe]) < _NOTABLE_SHIFT:
        return None
    text = (
        f"The levels have shifted: {_probe_name(probe)} in {pair_name(design, a, b)} is "
        f"{1 + shift[a, b, probe]:.3g} times the ideal."
    )
    whole = abs(math.log1p(shift[a, b, probe]))
    filtered = response.noise_covariance()[a, b, probe, probe]
    filtered /= (abs(response.gain[a, b, 0, probe]) ** 2).sum()
    corner = 1 / (2 * math.pi * max(response.delay, 1e-9) * design.sample_time)
    if (by_filtering := abs(math.log(filtered)) > whole / 2) or corner < design.bandwidth:
        text += (
            f" The loop's RC (or L/R) corner is {format_quantity(corner, HERTZ, 3)}, against a "
            f"bandwidth of {format_quantity(design.bandwidth, HERTZ, 3)}."
        )
    if abs(math.log(predicted[a, b, probe] / levels[a, b, probe])) > whole / 2:
        return f"{text} The settled, linear circuit does not account for the shift."
    suspects = [] if by_filtering else _suspects(design)
    return f"{text} Look to {', '.join(suspects)}." if suspects else text


def _suspects(design: Design) -> list[str]:
    """What the design has that moves a settled level, apart from RC or L/R filtering."""
    names = [name for name in PARAMETERS if name.endswith(("_error", "_offset", "_model"))]
    others = ("injection", "adc_bits", "probe_resistance")
    found = [PARAMETERS[n].flag for n in (*names, *others) if getattr(design, n)]
    series = design.board.series_resistance
    if series > _NOTABLE_SHIFT * design.r_low:
        found.append(f"the {format_quantity(series, OHM, 3)} of the wire, switches and shunts")
    return found


def fewer_samples(design: Design, response: Response) -> str | None:
    shares = {pair: response.independent_share(pair) for pair in response.pairs}
    pair = min(shares, key=lambda p: float(shares[p].min()))
    if shares[pair].min() > 1 - _NOTABLE_LOSS:
        return None
    return (
        f"There are fewer independent samples than N: {_probe_name(int(shares[pair].argmin()))} "
        f"in {pair_name(design, *pair)} has about {max(shares[pair].min() * design.samples, 1):.0f}"
        f" of {design.samples}. Lower --bandwidth, or raise --samples."
    )


def stray_periods(design: Design, response: Response, sums: LevelSums) -> list[str]:
    """A warning, if a model has left the state that the AC analysis describes."""
    independent = min(response.independent_share(pair).min() for pair in response.pairs)
    share = stray_share(design, sums, max(independent * design.samples, 1))
    if not share:
        return []
    return [
        f"In {100 * share:.2g}% of the periods, the circuit was far from the state that the AC "
        "analysis describes: a model latched, or its offset or switching transient swamped the "
        "signal. Those periods are in the counts. `--out` draws the waveforms."
    ]


def long_transient(design: Design, settling: Settling) -> str | None:
    if settling.excess <= TOLERATED:
        return None
    advice = f"--guard {settling.guard} would do."
    if settling.guard is None:
        advice = f"It has not died away after {LONGEST} samples; lower --bandwidth."
    return (
        f"The switching transient outlasts the guard of {design.guard} samples: in the measured "
        f"window it carries {_of(settling.excess)} the settled level. {advice}"
    )


def fast_ringing(design: Design, plan: EdgePlan) -> list[str]:
    """What the solver did about ringing that lasts into the measured window."""
    notes = []
    if ringing := plan.damped:
        rings = "may ring" if models_of(design) else "rings"
        notes.append(
            f"After each switching edge the cable {rings} at "
            f"{format_quantity(ringing.hertz, HERTZ, 2)}, and still has {_of(ringing.size)} the "
            "signal's rms when the guard ends. That is too fast for the solver's step, so it is "
            "damped, as an instrument's filter would damp it. Unfiltered instruments need "
            f"--guard {ringing.guard}."
        )
    if plan.residue:
        notes.append(
            "The solver can neither follow nor fully damp the ringing after each switching edge, "
            f"so a measured sample may be wrong by {_of(plan.residue)} the signal's rms. Raise "
            "--guard or --temperature, or lower --bandwidth."
        )
    return notes


def _of(share: float) -> str:
    return f"{share:.1%} of" if share < 1 else f"{share:.3g} times"


def misplaced_thresholds(design: Design, predicted: Floats) -> str | None:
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
    if now <= _NOTABLE_MISFIT * least or now < 1e-15:
        return None
    given = any(getattr(design, name) is not None for name in by_hand)
    start = f"The {'given' if given else 'nominal'} thresholds fit the real levels badly"
    if design.dc_offset:
        # With a steady part the readings are not chi-square, so the figures would mislead.
        return f"{start}. Try --thresholds calibrated."
    return (
        f"{start}: a voltage or current is misread in about {now / 2:.2g} of readings, where "
        f"--thresholds calibrated would give {least / 2:.2g}."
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
