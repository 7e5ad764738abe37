"""The AC prediction: each outcome's probability in the circuit's steady state, and the rates."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.protocol.custom_schemes import counted_schemes
from kljn_spice.link.protocol.detectors import (
    BOTH,
    THRESHOLD_DETECTORS,
    negative_log_likelihood,
    outcome_shape,
)
from kljn_spice.link.protocol.rare_events import RareEvent, rare_events
from kljn_spice.link.protocol.readings import Expectation, expectations_in, usual_levels
from kljn_spice.link.signals.instrument import Instrument, reported_moments
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import CURRENT, OWN_SIGNALS, SIGNALS, VOLTAGE
from kljn_spice.link.theory.exact_outcomes import threshold_outcomes
from kljn_spice.link.theory.markov_chain import Rates, long_run_rates
from kljn_spice.link.theory.quadrature import weighted_points
from kljn_spice.link.theory.window import Window
from kljn_spice.values.arrays import Floats, Ints

# Quadrature points per bias and resistor pair, for two resistors. Larger banks use fewer.
_POINTS, _FEWEST_POINTS = 8192, 1024
Expectations = tuple[Expectation, Expectation]


@lru_cache(maxsize=16)
def rates_if_linear(
    design: Design, response: Response, parties: tuple[int, ...]
) -> dict[tuple[str, str], Rates]:
    """The predicted error and discard rates, by (scheme, detector).

    The dict is empty if the ADCs or DACs distort the signals too much for a linear prediction.
    """
    is_linear = has_linear_converters(design, response)
    return predicted_rates(design, response, None, parties) if is_linear else {}


def has_linear_converters(design: Design, response: Response) -> bool:
    dac = design.board.dac
    return Instrument.of_parties(design, response).is_linear(response.moments) and (
        not dac or dac.is_linear
    )


def predicted_rates(
    design: Design,
    response: Response,
    samples: float | None = None,
    parties: tuple[int, ...] = BOTH,
    calibration: Response | None = None,
) -> dict[tuple[str, str], Rates]:
    """The error and discard rates of the circuit in its steady state, by (scheme, detector).

    `samples`, if given, replaces the design's N, and need not be whole. `calibration`, if given,
    replaces `response` as the circuit on which the parties calibrate their thresholds.
    """
    expected = expectations_in(design, calibration or response)
    levels = usual_levels(design, reported_moments(design, response))
    size, tables = len(design.bank), {}
    samples = samples or design.samples
    windows = {pair: Window.cases(design, response, pair, samples) for pair in response.pairs}
    count = max(4 * _POINTS // size**2, _FEWEST_POINTS)
    mirrored = _mirrored_pairs(windows, expected)
    if names := [name for name in design.detector if name in THRESHOLD_DETECTORS]:
        joint = np.zeros((size,) * 6)
        for pair, cases in windows.items():
            if pair in mirrored:
                joint[pair] = joint[pair[::-1]].transpose(1, 0, 3, 2)
                continue
            events = [e for name in names for e in rare_events(name, pair, expected, levels[pair])]
            found = [_threshold_readings(events, pair, w, expected, count) for w in cases]
            joint[pair] = np.mean(found, axis=0)
        tables = {name: threshold_outcomes(name, joint, parties) for name in names}
    for name in set(design.detector) - set(names):
        tables[name] = np.zeros(outcome_shape(size))
        unflagged = tables[name][..., 0]
        for pair, cases in windows.items():
            if pair in mirrored:
                unflagged[pair] = unflagged[pair[::-1]].T
                continue
            events = rare_events(name, pair, expected, levels[pair])
            found = [_likelihood_readings(name, events, pair, w, expected, count) for w in cases]
            unflagged[pair] = np.mean(found, axis=0) / size**2
    return {
        (scheme.name, name): long_run_rates(tables[name], scheme, design.on_flag, parties)
        for scheme, name in itertools.product(counted_schemes(design).values(), design.detector)
    }


def _mirrored_pairs(
    windows: dict[tuple[int, int], list[Window]], expected: Expectations
) -> list[tuple[int, int]]:
    """The resistor pairs that equal another with the parties swapped, as HL may equal LH."""
    alice, bob = (vars(each).values() for each in expected)
    if not all(map(partial(np.allclose, rtol=1e-7, atol=1e-9), alice, bob)):
        return []
    return [(a, b) for a, b in windows if a > b and windows[a, b][0].mirrors(windows[b, a][0])]


def _threshold_readings(
    events: list[RareEvent],
    pair: tuple[int, int],
    window: Window,
    expected: Expectations,
    count: int,
) -> Floats:
    """The joint probabilities of the parties' readings of the far resistor, for one true pair.

    The axes are (Alice's reading by voltage, Bob's, Alice's reading by current, Bob's).
    """
    probes = list(itertools.product((VOLTAGE, CURRENT), range(len(PARTIES))))
    forms = np.array([_on_all_signals(side, np.diag(np.eye(3)[q])) for q, side in probes])
    squares, weights = weighted_points(window, forms, _in_terms_of(forms, events), count)
    readings = [
        expected[side].far_by_cell[q, pair[side]][
            np.searchsorted(expected[side].thresholds[q, pair[side]], square)
        ]
        for (q, side), square in zip(probes, squares, strict=True)
    ]
    return _table(readings, weights, len(expected[0].bank))


def _likelihood_readings(
    detector: str,
    events: list[RareEvent],
    pair: tuple[int, int],
    window: Window,
    expected: Expectations,
    count: int,
) -> Floats:
    """A likelihood detector's joint probabilities, as (Alice's reading, Bob's reading).

    Only the resistors next to the true one in the bank are considered as wrong readings.
    """
    size, forms, rivals = len(expected[0].bank), [], []
    for side, (own, far) in enumerate((pair, pair[::-1])):
        form, constant = (part[own] for part in negative_log_likelihood(detector, expected[side]))
        for rival in (n for n in (far - 1, far + 1) if 0 <= n < size):
            forms.append(_on_all_signals(side, form[far] - form[rival]))
            rivals.append((side, rival, constant[rival] - constant[far]))
    regions = _in_terms_of(np.array(forms), events)
    statistics, weights = weighted_points(window, np.array(forms), regions, count)
    leads = np.full((len(PARTIES), size, len(weights)), -np.inf)
    leads[[0, 1], pair[::-1]] = 0
    for (side, rival, limit), statistic in zip(rivals, statistics, strict=True):
        leads[side, rival] = statistic - limit
    return _table(list(leads.argmax(axis=1)), weights, size)


def _on_all_signals(side: int, form: Floats) -> Floats:
    """Pad the 3 by 3 matrix of a quadratic form with zeros, so that it acts on all `SIGNALS`.

    `form` acts on the voltage, current and generator of the party `side` (0 is Alice).
    """
    whole = np.zeros((len(SIGNALS), len(SIGNALS)))
    whole[np.ix_(OWN_SIGNALS[side], OWN_SIGNALS[side])] = form
    return whole


def _in_terms_of(forms: Floats, events: Sequence[RareEvent]) -> list[tuple[Floats, Floats]]:
    """Rewrite each distinct event as (coefficients, limits), with a row for each condition.

    A condition holds when its linear combination of the quadratic `forms` exceeds its limit.
    """
    inverse = np.linalg.pinv(forms.reshape(len(forms), -1))
    distinct = {}
    for event in events:
        own = np.array([_on_all_signals(c.side, c.form).ravel() for c in event.conditions])
        limits = np.array([condition.limit for condition in event.conditions])
        distinct[own.tobytes(), limits.tobytes()] = own @ inverse, limits
    return list(distinct.values())


def _table(readings: list[Ints], weights: Floats, size: int) -> Floats:
    shape = (size,) * len(readings)
    cells = np.bincount(np.ravel_multi_index(readings, shape), weights, math.prod(shape))
    return cells.astype(float).reshape(shape)
