"""Ideal theory for every scheme and detector of a design."""

import itertools
import math
from dataclasses import replace

import numpy as np

from kljn_spice.link.analytic.exact_outcomes import (
    likelihood_outcomes,
    reading_chances,
    threshold_outcomes,
)
from kljn_spice.link.analytic.markov_chain import long_run_rates
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.design_file import DesignOrPath, as_design
from kljn_spice.link.protocol.detectors import BOTH, THRESHOLD_DETECTORS, check_protocol
from kljn_spice.link.protocol.readings import Expectation, expectations
from kljn_spice.link.protocol.schemes import schemes_of
from kljn_spice.link.results.result import Prediction
from kljn_spice.link.signals.arrays import Floats
from kljn_spice.link.signals.ideal import ideal_gain, ideal_moments, signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.waveforms import PROBES, SIGNALS, VOLTAGE


def theory(design: DesignOrPath) -> tuple[Prediction, ...]:
    """The ideal wire with the design's resistors, samples, measurement noise and thresholds.

    >>> f"{theory(Design(scheme='flip', detector='jvcd'))[0].exact_ber:.2e}"
    '9.53e-11'
    """
    return ideal_predictions(as_design(design), BOTH)


def ideal_predictions(design: Design, parties: tuple[int, ...]) -> tuple[Prediction, ...]:
    check_protocol(design)
    instrument = Instrument.before_adc(design)
    expected = expectations(design, instrument.expected(ideal_moments(design)))
    outcomes = _outcomes(design, instrument, expected, parties)
    misreading = _paper(design, expected[0]) if parties == BOTH else None
    rows = []
    for scheme, detector in itertools.product(schemes_of(design), design.detector):
        row = Prediction(scheme.name, detector, None, None, None)
        if (table := outcomes[detector]) is not None:
            exact = long_run_rates(table, scheme, design.on_flag, parties)
            row = replace(
                row,
                exact_ber=exact.ber,
                exact_discarded=exact.discarded,
                exact_mismatch=exact.mismatch,
            )
        if detector == "voltage" and misreading is not None:
            row = replace(
                row,
                paper_ber=scheme.paper_ber(misreading),
                paper_mismatch=scheme.paper_mismatch(misreading),
            )
        rows.append(row)
    return tuple(rows)


def _outcomes(
    design: Design,
    instrument: Instrument,
    expected: tuple[Expectation, Expectation],
    parties: tuple[int, ...],
) -> dict[str, Floats | None]:
    units = signal_units(design)
    noise = instrument.noise / units[: len(PROBES)]
    tables: dict[str, Floats | None] = dict.fromkeys(design.detector)
    if by_threshold := tables.keys() & THRESHOLD_DETECTORS.keys():
        moments = (ideal_moments(design) / np.outer(units, units))[..., :2, :2]
        joint = reading_chances(moments, noise[:2] ** 2, design.samples, expected)
        if joint is not None:
            tables |= {name: threshold_outcomes(name, joint, parties) for name in by_threshold}
    if len(design.bank) == 2:
        gain = ideal_gain(design) / units[:, None]
        if noise.any():
            added = np.broadcast_to(np.eye(len(SIGNALS), len(PROBES)) * noise, (*gain.shape[:3], 4))
            gain = np.concatenate([gain, added], axis=-1)
        for name in tables.keys() - by_threshold:
            tables[name] = likelihood_outcomes(
                name, gain, design.samples, expected, symmetric=design.is_equilibrium
            )
    return tables


def _paper(design: Design, expected: Expectation) -> float | None:
    """The paper's chance of a misreading, for a design that its formula covers."""
    is_noisy = Instrument.before_adc(design).noise.any()
    if is_noisy or len(design.bank) > 2 or not design.is_equilibrium:
        return None
    beta, kappa = expected.thresholds[VOLTAGE, :, 0].tolist()
    return paper_misreading(alpha=design.alpha, samples=design.samples, beta=beta, kappa=kappa)


def paper_misreading(*, alpha: float, samples: int, beta: float, kappa: float) -> float:
    """The chance that a party misreads the voltage, by the paper's Gaussian approximation.

    >>> f"{paper_misreading(alpha=10, samples=100, beta=1.3285, kappa=3.7883):.2e}"
    '9.63e-03'
    """
    mixed = 2 * alpha / (1 + alpha)
    margins = (beta - 1, kappa / mixed - 1, 1 - beta / mixed, 1 - kappa / alpha)
    return sum(math.erfc(margin * math.sqrt(samples) / 2) / 2 for margin in margins) / 4
