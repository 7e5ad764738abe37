"""A design's BER, leak and secret rate from its AC response alone, in a fraction of a second."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from kljn_spice.analytic.settled_outcomes import predicted_rates
from kljn_spice.design.design import Design, simulated_circuit
from kljn_spice.engines.ac_analysis import measure_response
from kljn_spice.engines.modes import natural_modes
from kljn_spice.errors import InputError
from kljn_spice.eve.predicted_leak import Leak, predicted_leak
from kljn_spice.eve.secrecy import binary_entropy, key_doubt
from kljn_spice.protocol.detectors import check_protocol
from kljn_spice.results.designing import Performance
from kljn_spice.scoring.tally import row_name
from kljn_spice.signals.instrument import Instrument

MOST_RAMP = 64
# Periods over which her doubt after XOR rounds is averaged.
_XOR_PERIODS = 2**12


@dataclass(frozen=True)
class Assessment:
    """`rows` is by `row_name`. `transient` bounds what an edge adds to a level, as a share.

    Where the ADCs are not `linear`, the BER is only a rough guide.
    """

    rows: dict[str, Performance]
    doubt: float
    transient: float
    linear: bool


def check_assessable(design: Design) -> None:
    check_protocol(design)
    if design.injection:
        raise InputError(
            "--injection is an active attack, but this command counts only what a passive Eve "
            "learns. Remove it, and try the result with `attack`."
        )
    if design.ramp > MOST_RAMP:
        raise InputError(f"--ramp is {design.ramp}, but this command's limit is {MOST_RAMP}.")


def assess(design: Design, samples: float | None = None) -> Assessment:
    """`samples` stands for N, and may be a fraction, so that a search can vary it smoothly."""
    response = measure_response(simulated_circuit(design))
    leak = predicted_leak(design, response.on_line, samples)
    seconds = (
        design.clock_period + ((samples or design.samples) - design.samples) * design.sample_time
    )
    rows = {}
    for (scheme, detector), rates in predicted_rates(design, response, samples).items():
        secret = net_secret_bits(design, scheme, leak, rates.kept, rates.hidden, rates.key_ber or 0)
        ber = 0.5 if rates.ber is None else rates.ber
        rows[row_name(scheme, detector)] = Performance(ber, leak.success, secret / seconds)
    transient = natural_modes(design).excess(design.window.start, design.samples)
    linear = Instrument.of_parties(design).is_linear(response.moments)
    return Assessment(rows, leak.doubt, transient, linear)


def net_secret_bits(
    design: Design, scheme: str, leak: Leak, kept: float, hidden: float, key_ber: float
) -> float:
    """Per period. `kept` is the share of periods in the key, and `hidden` that of mixed ones in it.

    Errors are charged as if they were independent, which is a little too much for Flip's bursts.
    """
    combined, doubt = 2**design.xor_rounds, leak.doubt * hidden / (kept or 1)
    if design.xor_rounds:
        doubt = _doubt_after_xor(design, scheme, leak, hidden / (kept or 1))
    wrong = (1 - (1 - 2 * min(key_ber, 0.5)) ** combined) / 2
    return max(kept * (doubt - binary_entropy(wrong)) / combined, 0.0)


def _doubt_after_xor(design: Design, scheme: str, leak: Leak, mixed_share: float) -> float:
    """Her log-odds are taken as normal, with the spread that gives her success."""
    rng = np.random.default_rng(0)
    spread = 2 * special.ndtri(min(leak.success, 1 - 1e-12))
    mixed = rng.permutation(_XOR_PERIODS) < mixed_share * _XOR_PERIODS
    normals = special.ndtri((rng.permutation(_XOR_PERIODS) + 0.5) / _XOR_PERIODS)
    chances = np.maximum(special.expit(spread**2 / 2 + spread * normals), 1e-9)[:, None]
    doubt = key_doubt(chances, mixed, flips=scheme == "flip", rounds=design.xor_rounds)
    return min(float(doubt.mean()), 1.0)
