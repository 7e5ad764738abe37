"""The paper's tables and chances, against the paper's own text."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from kljn_spice.link.theory.paper import gaussian_optimum
from kljn_spice.paper.state_machine import faultless_steps, measure_state_machine
from tests.exact_theory import best_thresholds
from tests.support import near_count


def test_unequal_states_meet_again_as_the_papers_table_has_it():
    meetings = {
        (step.states, step.bits): step.following
        for step in faultless_steps()
        if len(set(step.states)) > len(set(step.following))
    }
    assert meetings == {
        ((0, 1), (0, 0)): (0, 0),
        ((0, 1), (1, 1)): (1, 1),
        ((1, 0), (1, 1)): (0, 0),
        ((1, 0), (0, 0)): (1, 1),
    }


@pytest.mark.long
def test_the_eight_chances_are_the_tails_that_the_paper_names():
    (beta, kappa), mixed = best_thresholds(10), 20 / 11
    first, second = (stats.chi2.sf(100 * x, 100) for x in (beta, kappa / mixed))
    fifth, sixth = (stats.chi2.cdf(100 * x, 100) for x in (beta / mixed, kappa / 10))
    machine = measure_state_machine(6000, 0, None)
    expected = [first, second, second, first, fifth, sixth, sixth, fifth]
    assert [p.exact for p in machine.partings] == pytest.approx(expected, rel=1e-6, abs=0)
    assert all(near_count(p.measured, p.exact, 6000 / 8) for p in machine.partings)
    assert sum(p.paper for p in machine.partings) / 4 == pytest.approx(2 * 9.63e-3, rel=1e-3)


def test_the_formulas_own_thresholds_balance_two_gaussian_densities():
    beta = gaussian_optimum(10, 100)["beta"]
    low, mixed = (stats.norm(level, level * 0.02**0.5).pdf(beta) for level in (1, 20 / 11))
    assert low == pytest.approx(mixed, rel=0.01)


@pytest.mark.long
def test_the_command_writes_one_page_and_resumes(cli, monkeypatch):
    outcome = cli("paper --quick --out out")
    page = html.unescape(Path(outcome.out.strip()).read_text())
    assert page.count("<img") == 5 and len(list(Path("out").glob("paper-*.png"))) == 5
    assert "p₈" in page and "9 of 9" in outcome.err
    assert re.search(r"1\.4 times at 200, where the paper stops\. At the formula's own best", page)
    assert "62.5% over all pairs" in page and "alpha = 5, 10, 15 give" in page
    monkeypatch.setattr("kljn_spice.sweeps.collector.simulate_chunk", None)
    assert cli("paper --quick --out out").code == 0
    assert re.findall("<td>.*</td>", page) == re.findall(
        "<td>.*</td>", html.unescape(Path("out/paper.html").read_text())
    )


def test_eve_gets_five_eighths_of_all_the_xors_of_neighbouring_bits():
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(100_000, 2))
    flips = (bits == (1, 0)).all(axis=1)
    resistors = bits ^ (np.cumsum(flips) - flips)[:, None] % 2
    mixed = resistors[:, 0] != resistors[:, 1]
    seen, xors = np.where(mixed, 2, resistors[:, 0]), bits[1:, 0] ^ bits[:-1, 0]
    # For each pair of levels, she guesses whichever XOR is commoner.
    counts = np.zeros((3, 3, 2))
    np.add.at(counts, (seen[:-1], seen[1:], xors), 1)
    assert counts[:2, :2].max(axis=-1).sum() == counts[:2, :2].sum()
    assert near_count(counts.max(axis=-1).sum() / len(xors), 0.625, len(xors))
