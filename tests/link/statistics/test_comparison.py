"""When counts are taken to agree with a prediction, on chi-square readings of an ideal wire."""

from dataclasses import replace

import pytest

from kljn_spice.link.design.design import Design
from kljn_spice.link.statistics.comparison import compare_rows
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
