"""The solver's step against the precision of a run, where a BER is very sensitive to the levels."""

import numpy as np
import pytest

from kljn_spice import Design, run
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.timestep.planning import plan_transient
from kljn_spice.link.theory.step_bias import step_biases
from tests.exact_theory import cat5e_current_ber

HOT = {"cable": "cat5e", "temperature": 1e15, "detector": "current", "scheme": "classic"}
SENSITIVE = Design(alpha=10, length=30, bandwidth="10k", samples=400, **HOT)


def true_ber(design, steps=None, prewarp=1.0):
    """With `steps` for each sample, it is that of the circuit as the trapezoidal rule has it."""

    def warp(band):
        return np.tan(band * np.pi / (2 * steps)) * 2 * steps / np.pi / prewarp if steps else band

    return cat5e_current_ber(design.alpha, design.length, design.bandwidth, design.samples, warp)


@pytest.mark.long
@pytest.mark.parametrize(
    "changes", [{"alpha": 3, "length": 50, "samples": 900}, {"alpha": 5, "samples": 600}], ids=str
)
def test_the_steps_bias_is_predicted_and_shrinks_as_a_run_grows(changes):
    design = SENSITIVE.replace(**changes)
    response, true = measure_response(design), true_ber(design)
    for bits in (300, 30_000):
        stepping = plan_transient([design], response, Settings(bits=bits, rare=True)).stepping
        bias = true_ber(design, stepping.oversample, stepping.prewarp) / true - 1
        (predicted,) = step_biases(design, response, stepping.oversample, stepping.prewarp).values()
        assert predicted == pytest.approx(bias, abs=0.01)
        # No estimate has a narrower interval than that of an error in every other period.
        assert abs(bias) < 1.96 / np.sqrt(bits / 2) / 2 + 0.01


@pytest.mark.long
def test_the_interval_holds_the_true_ber_where_three_steps_would_add_two_fifths():
    true = true_ber(SENSITIVE)
    assert true_ber(SENSITIVE, steps=3) / true == pytest.approx(1.41, abs=0.03)
    (row,) = run(SENSITIVE, rare=True, bits=2500).results
    reach = (row.ber_high - row.ber_low) / 2 / row.ber
    assert 1.5 * reach < 0.41 and abs(row.step_bias) < reach / 3
    assert abs(row.ber / true - 1) < 1.5 * reach


@pytest.mark.long
def test_a_given_step_is_kept_and_its_bias_is_named():
    result = run(SENSITIVE.replace(oversample=3), rare=True, bits=1500)
    assert result.engine["oversample"] == 3
    assert "predicted to move classic/current's BER by +4" in " ".join(result.warnings)
