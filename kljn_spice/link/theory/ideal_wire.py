"""Ideal theory for every scheme and detector of a design."""

import itertools
from dataclasses import replace
from functools import lru_cache

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.design_file import DesignOrPath, as_design
from kljn_spice.link.protocol.custom_schemes import GivenSchemes, counted_schemes, with_schemes
from kljn_spice.link.protocol.detectors import BOTH, THRESHOLD_DETECTORS, check_protocol
from kljn_spice.link.protocol.readings import Expectation, expectations
from kljn_spice.link.results.result import Prediction
from kljn_spice.link.signals.ideal import ideal_gain, ideal_moments, signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.waveforms import PROBES, SIGNALS, VOLTAGE
from kljn_spice.link.theory.exact_outcomes import (
    likelihood_outcomes,
    reading_probabilities,
    threshold_outcomes,
)
from kljn_spice.link.theory.markov_chain import long_run_rates
from kljn_spice.link.theory.paper import misreading_probability, paper_ber, paper_mismatch
from kljn_spice.values.arrays import Floats


def theory(design: DesignOrPath, *, schemes: GivenSchemes = ()) -> tuple[Prediction, ...]:
    """Give the exact BER of an ideal wire, and the paper's approximation. It needs no ngspice.

    The design's resistors, samples, measurement noise and thresholds count. Its cable, switches and
    ADCs do not.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    schemes : classes, optional
        Custom schemes, as subclasses of `Scheme` or `Flip`.

    Returns
    -------
    tuple of Prediction
        One for each scheme and detector.

    Raises
    ------
    InputError
        If the design cannot be used.

    Examples
    --------
    >>> f"{theory(Design(scheme='flip', detector='jvcd'))[0].exact_ber:.2e}"
    '9.53e-11'
    """
    return ideal_predictions(with_schemes(as_design(design), schemes), BOTH)


@lru_cache(maxsize=1024)
def ideal_predictions(design: Design, parties: tuple[int, ...]) -> tuple[Prediction, ...]:
    check_protocol(design)
    instrument = Instrument.before_adc(design)
    expected = expectations(design, instrument.expected(ideal_moments(design)))
    outcomes = _outcomes(design, instrument, expected, parties)
    misreading = _paper(design, expected[0]) if parties == BOTH else None
    rows = []
    for scheme, detector in itertools.product(counted_schemes(design).values(), design.detector):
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
                paper_ber=paper_ber(scheme.name, misreading),
                paper_mismatch=paper_mismatch(scheme.name, misreading),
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
        joint = reading_probabilities(moments, noise[:2] ** 2, design.samples, expected)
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
    """The Flip-KLJN paper's probability that a party misreads the far resistor.

    None with instrument noise, more than two resistors, or a loop out of thermal equilibrium.
    """
    is_noisy = Instrument.before_adc(design).noise.any()
    if is_noisy or len(design.bank) > 2 or not design.is_equilibrium:
        return None
    beta, kappa = expected.thresholds[VOLTAGE, :, 0].tolist()
    return misreading_probability(
        alpha=design.alpha, samples=design.samples, beta=beta, kappa=kappa
    )
