"""Monte Carlo yield: the fraction of boards that meet the targets, given a part tolerance."""

from typing import Any

import numpy as np

from kljn_spice.designing.assessor import Assessor, required
from kljn_spice.designing.party_parts import party_parts, with_errors
from kljn_spice.designing.targets import Targets
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.signals.random_streams import Purpose, stream
from kljn_spice.link.statistics.counting import CountedRate, EventCounts, with_interval
from kljn_spice.sweeps.options import RunOptions

_ERRORS = [f"{party}_{part}_error" for party in PARTIES for part in ("resistor", "temperature")]
_BATCH = 50


def board_yield(
    design: Design,
    targets: Targets,
    seed: int,
    assessor: Assessor,
    options: RunOptions,
    *,
    counts_leak: bool,
) -> dict[str, Any]:
    """Estimate the fraction of boards that meet the targets, with parts drawn within tolerance.

    Returns the yield, its interval and the counts of misses, as keyword arguments for `Budget`. The
    dict is empty if `targets` has no tolerance. A leak fails a board only if `counts_leak`.
    """
    if targets.tolerance is None:
        return {}
    rng = stream(seed, 0, Purpose.BOARDS)
    # Predicting the leak takes most of a board's time, so a party model skips it unless it counts.
    with_leak = counts_leak or not design.party_model
    own = required(assessor.assess([(design, None)])[0]).only_row
    least, misses = targets.least_key_rate(design, own.key_rate), []
    for start in range(0, targets.boards, _BATCH):
        options.on_step(f"Assessing boards: {start:,} of {targets.boards:,} done")
        count = min(_BATCH, targets.boards - start)
        boards = [(draw_board(design, targets.tolerance, rng), None) for _ in range(count)]
        for outcome in assessor.assess(boards, with_leak=with_leak):
            row = required(outcome).only_row
            misses.append(
                (
                    row.ber > targets.target_ber,
                    row.key_rate < least,
                    with_leak and row.success > targets.max_leak,
                )
            )
    over_ber, under_key_rate, over_leak = np.sum(misses, axis=0).tolist()
    good = sum(not (ber or key or (leak and counts_leak)) for ber, key, leak in misses)
    share = CountedRate(EventCounts(good, len(misses)))
    return {
        "tolerance": targets.tolerance,
        "boards": len(misses),
        **with_interval("board_yield", share),
        "boards_over_ber": over_ber,
        "boards_over_leak": over_leak,
        "boards_under_key_rate": under_key_rate,
        "min_key_rate": least,
    }


def draw_board(design: Design, tolerance: float, rng: np.random.Generator) -> Design:
    """A copy of the design with random errors in its resistors and its generators' powers.

    Each relative error is uniform within ±`tolerance`, on top of any that the design already has.
    With a user's SPICE model of a party, only that model's resistors and capacitors vary.
    """
    if parts := party_parts(design):
        drawn_parts = rng.uniform(-tolerance, tolerance, len(parts)).tolist()
        return with_errors(design, dict(zip(parts, drawn_parts, strict=True)))
    drawn = rng.uniform(-tolerance, tolerance, (len(_ERRORS), len(design.bank)))
    own = (np.array(getattr(design, name) or 0.0) for name in _ERRORS)
    errors = (
        np.clip((1 + old) * (1 + new) - 1, -0.9, 0.9) for old, new in zip(own, drawn, strict=True)
    )
    return design.replace(**{name: e.tolist() for name, e in zip(_ERRORS, errors, strict=True)})
