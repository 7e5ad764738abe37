"""When counts are taken to agree with a prediction, on chi-square readings of an ideal wire."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.detectors import Decisions
from kljn_spice.link.statistics.bit_errors import tally_outcomes
from kljn_spice.link.statistics.comparison import (
    compare_rows,
    unmeasured_rows,
    with_predicted_interval,
    with_rare_ber,
)
from kljn_spice.link.theory.ideal_wire import theory
from kljn_spice.link.theory.markov_chain import Rates
from tests.support import ideal_runs

# The exact BER of classic KLJN with the voltage detector at N = 25, from tests/data/ideal_ber.csv.
TRUE_BER = 7.457604e-2


@pytest.mark.parametrize(
    ("factor", "agrees"), [(1, True), (0.97, True), (1.03, True), (0.85, False), (1.15, False)]
)
def test_a_long_count_allows_a_prediction_a_few_percent_and_no_more(factor, agrees):
    design = Design(samples=25, scheme="classic", detector="voltage")
    (total,) = ideal_runs(design, 400_000, 1)
    total = replace(total, periods=400_000)
    discarded = theory(design)[0].exact_discarded
    predicted = Rates(factor * TRUE_BER, discarded, None, read=1, kept=0.5, hidden=0.5)
    (compared,) = compare_rows(
        design, total, theory(design), {("classic", "voltage"): predicted}, 0
    )
    assert compared.row.agrees is True
    assert compared.row.agrees_with_circuit is agrees
    assert compared.off_circuit == ([] if agrees else ["BER"])


@pytest.mark.parametrize(("factor", "reason"), [(1, None), (0.1, "off_count")])
def test_a_sampled_ber_that_the_count_contradicts_is_withheld(factor, reason):
    design = Design(samples=25, scheme="classic", detector="voltage")
    (counted,) = ideal_runs(design, 20_000, 1)
    resistors = np.resize([(0, 0), (0, 1), (1, 0), (1, 1)], (8000, 2))
    # In half the periods both parties misread, and those are weighted down to the wanted BER.
    wrong = np.arange(8000) < 4000
    decided = Decisions(resistors, resistors[:, ::-1] ^ wrong[:, None], np.zeros(8000, bool))
    weights = np.where(wrong, 2 * factor * TRUE_BER, 2)
    sampled = tally_outcomes(design, {"voltage": decided}, weights)
    sampled = replace(sampled, periods=8000, levels=SimpleNamespace(periods=np.full((2, 2), 2e3)))
    (row,) = unmeasured_rows(design, theory(design), {})
    row = with_rare_ber(row, design, replace(counted, periods=20_000), sampled, 0)
    assert row.rare_reason == reason
    assert row.rare_ber == (None if reason else pytest.approx(TRUE_BER))


def test_a_predicted_interval_allows_for_the_predictions_own_error():
    (row, *_) = unmeasured_rows(Design(), theory(Design()), {})
    row = with_predicted_interval(replace(row, predicted_ber=1e-6), (0.9, 1.2))
    assert (row.predicted_ber_low, row.predicted_ber_high) == pytest.approx(
        (0.9e-6 / 1.05, 1.2e-6 * 1.05)
    )
