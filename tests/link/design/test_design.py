import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import Design, InputError
from kljn_spice.link.design.presets import CABLES_PER_METRE
from tests.support import DATA


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--alpha 1", "R_H must exceed R_L"),
        ("--alpha nan", "not a number"),
        ("--samples 0", "limits are 1 to"),
        ("--samples 2.5", "whole number"),
        ("--samples 1e9", "limits are 1 to 100000"),
        ("--bits 0", "limits are 1 to"),
        ("--wire-capacitance -1p", "cannot be negative"),
        ("--length 100km", "ladder sections"),
        ("--cable rg85", "Did you mean rg5"),
        ("--detector jcvd", "Did you mean jvcd"),
        ("--beta 4 --kappa 2", "out of order"),
        ("--eta 5", "out of order"),
        ("--resistors 1k,3k,3k", "equal resistors"),
        ("--resistors 1k,4,7k", "must rise"),
        ("--resistors 1k,3k,10k --scheme flip", "only --scheme multi"),
        ("--resistors 1k,3k,10k --detector selective", "multi cannot use it"),
        ("--resistors 1k,3k,10k --beta 1.2", "is for two resistors"),
        ("--resistors 1k,30k --alpha 10", "--resistors makes it 30"),
        ("--bob-resistor-error 1%,2%,3%", "has 3 values"),
        ("--switch dg419 --switch-on-capacitance 1p", "below the off capacitance"),
        ("--break-time 1ms", "half the clock period"),
        ("--no-such-flag", "No such option"),
    ],
)
def test_impossible_designs_are_refused_before_ngspice_is_needed(cli, monkeypatch, flags, cause):
    monkeypatch.setenv("KLJN_NGSPICE", "absent")
    outcome = cli(f"run {flags}")
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


@pytest.mark.parametrize(
    ("cable", "impedance"), [("rg58", 50), ("rg174", 50), ("rg59", 75), ("cat5e", 100)]
)
def test_cable_presets_have_their_nominal_impedance(cable, impedance):
    wire = CABLES_PER_METRE[cable]
    assert math.sqrt(wire.inductance / wire.capacitance) == pytest.approx(impedance, rel=0.01)


def test_a_bank_sets_alpha_and_the_scheme():
    design = Design(alpha=5).replace(resistors="2k,6k,60k")
    assert (design.r_low, design.alpha, design.scheme) == (2000, 30, ("multi",))
    assert Design(**design.to_dict()) == design


CHOICES = {
    "generator_rms": [1, "0.3V", None, "none"],
    "resistors": [(), "1k,4k", np.array([2e3, 8e3]), np.array([1e3, 3e3, 1e4]), [500, 1e3, 2e3]],
    "bandwidth": [1e3, "2kHz"],
    "length": [1, 3],
}
CHANGES = st.fixed_dictionaries({}, optional={n: st.sampled_from(v) for n, v in CHOICES.items()})


@given(st.sampled_from([{}, {"scheme": "multi"}]), CHANGES, CHANGES, CHANGES)
def test_replace_gives_what_the_constructor_would(scheme, first, second, third):
    design = pickle.loads(pickle.dumps(Design(**scheme, **first))).replace(**second)
    assert design.replace(**third) == Design(**scheme | first | second | third)


def test_a_value_that_was_worked_out_goes_with_its_source():
    assert Design(generator_rms=1).replace(generator_rms=None).temperature == 300
    assert Design(resistors="1k,3k,10k").replace(resistors="1k,10k").scheme == ("flip", "classic")
    assert Design(resistors="2k,60k").replace(resistors=()).bank == (1e3, 1e4)
    party = Design(party_model=DATA / "parties" / "parallel.lib", bandwidth=1e3)
    assert party.replace(party_model=None) == Design(bandwidth=1e3)


def test_replace_names_the_nearest_parameter():
    with pytest.raises(InputError, match="Did you mean length"):
        Design().replace(lenght=1)


def test_a_flag_with_no_effect_is_pointed_out(cli):
    outcome = cli("run --cable ideal --length 5m --bits 10")
    assert "--length has no effect" in outcome.err


def test_a_copied_design_keeps_its_parts_and_shows_only_its_parameters():
    design = Design(switch="dg419", length="3m")
    copied = pickle.loads(pickle.dumps(design))
    assert copied == Design(**vars(design))
    assert copied.board.wire.capacitance == pytest.approx(303e-12, abs=0, rel=1e-9)
