"""A part that heats itself, which neither the AC response nor a short transient shows."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import Design, assert_near_ideal, run
from kljn_spice.link.simulate.drift import extrapolated_drift, slow_drift
from tests.support import first_is_quick

# 20 Ω when cold, and 5% more for each kelvin, at 4000 K/W.
THERMISTOR = """* a PTC thermistor protects the line
.param tau=60
Rlow noise_l a 80
Rhigh noise_h b 980
S1 a p l_on 0 contact
S2 b p h_on 0 contact
Bptc p line i=v(p,line)/(20*(1+0.05*v(kelvin)))
Bheat 0 kelvin i=v(p,line)*v(p,line)/(20*(1+0.05*v(kelvin)))
Rth kelvin 0 4000
Cth kelvin 0 {tau/4000}
.model contact sw (vt=2.5 ron=1m roff=1e12)
"""


def heated(rms, tau=60, **more):
    Path("ptc.cir").write_text(THERMISTOR)
    values = {"cable": "ideal", "bandwidth": 1e3, "model_param": {"tau": tau}} | more
    return Design(party_model="ptc.cir", generator_rms=rms, **values)


@pytest.mark.parametrize("tau", first_is_quick([60, 2, 1000]))
def test_the_drift_has_the_size_and_the_time_constant_of_the_heating(tau):
    # In LL each thermistor takes 0.5² / (2 × 100²) × 20 Ω = 0.25 mW, and so gains 1 K and 1 Ω. The
    # current's level goes as 1 / R², and falls by 2%.
    drift = slow_drift(heated(0.5, tau))
    assert drift.change == pytest.approx(0.02, rel=0.1)
    assert drift.time_constant == pytest.approx(tau, rel=0.1)


@pytest.mark.long
@pytest.mark.parametrize("options", ["", "--rare", "--engine linear", "--detector voltage"])
def test_a_circuit_that_drifts_gets_no_tight_ber_and_no_pass(cli, options):
    heated(3)
    link = "run --party-model ptc.cir --cable ideal --bandwidth 1k --generator-rms 3 --bits 1000"
    outcome = cli(f"{link} {options} --check --within 10")
    said = " ".join(outcome.out.split())
    assert outcome.code == 1 and "FAIL" in outcome.err and "time constant of 60 s" in outcome.err
    assert "long-run BER is not known" in said and "e-10" not in said and "*" not in said


@pytest.mark.long
def test_a_signal_too_small_to_heat_it_passes():
    assert_near_ideal(run(heated(0.05), bits=200), within=2)


@given(st.integers(0, 2**32), st.floats(1e-12, 1e-3))
def test_scatter_alone_is_no_drift(seed, size):
    levels = 1 + size * np.random.default_rng(seed).standard_normal(10)
    assert extrapolated_drift(levels, 1.0).change < 0.005
