"""A party's own parts as variables, against plain ngspice and Ohm's law."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, InputError, budget, load_design, predict, sweep, waveforms
from kljn_spice.designing.board_yield import draw_board
from tests import plain_board
from tests.exact_theory import best_thresholds, tail, window_powers
from tests.support import MANY_SEEDS, PAIRS

LINK = plain_board.BOARDS / "link.toml"
BOARDS = 20 if MANY_SEEDS else 4
PARTY = """* a party
.param r2=10k
R1 noise_l a 1k
R2 noise_h b {r2}
S1 a t l_on 0 contact
S2 b t h_on 0 contact
R5 t line 100
X1 line load
E1 current 0 t line 5
E2 voltage 0 line 0 2
.subckt load n
R1 n 0 1g
.ends
.model contact sw (vt=2.5 ron=20 roff=1e12)
"""


def party(**more):
    Path("party.cir").write_text(PARTY)
    return Design(party_model="party.cir", generator_rms=0.3, bandwidth=1e3, cable="ideal", **more)


@pytest.mark.long
def test_a_designator_sets_its_part_and_no_part_of_a_subcircuit():
    swept = sweep(party(detector="voltage"), {"model.R5": [47, 200]}, engine="ac")
    assert [p.design.bank[0] for p in swept.points] == pytest.approx([1067, 1220], rel=1e-5)
    changed = party(model_param={"R1": 500, "bob.R2": "20k"})
    assert np.array(changed.banks) == pytest.approx(
        np.array([[620, 10120], [620, 20120]]), rel=1e-4
    )


def test_a_parameter_wins_over_a_part_of_the_same_name():
    Path("party.cir").write_text(PARTY.replace("{r2}", "{2 * r2}"))
    Path("cable.lib").write_text(".subckt c a b g params: r5=1\nRw a b {r5}\n.ends\n")
    design = Design(
        party_model="party.cir", cable_model="cable.lib", model_param={"r2": 3e3, "r5": 7}
    )
    assert design.bank == pytest.approx((1120, 6120), rel=1e-4)


@pytest.mark.parametrize(
    ("values", "cause"), [({"R9": 1}, "Theirs are: r1"), ({"R5": -1}, "negative")]
)
def test_a_part_that_cannot_be_set_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        party(model_param=values)


@pytest.mark.long
def test_a_full_scale_in_volts_is_divided_by_each_sense_gain():
    (samples,) = waveforms(party(adc_bits=3, adc_full_scale="0.2V"), bits=50, engine="linear")
    top = 0.2 * 7 / 8
    assert samples.alice_voltage.max() == pytest.approx(top / 2, rel=1e-4)
    assert samples.bob_current.max() == pytest.approx(top / 500, rel=1e-4)
    with pytest.raises(InputError, match="both set"):
        party(adc_full_scale=1, adc_range=3)
    with pytest.raises(InputError, match="no --party-model"):
        Design(adc_bits=8, adc_full_scale=1)


def plain_levels(values, pair, end):
    """The spectra of one party's voltage and current, by the designed gains."""
    found = plain_board.spectra(pair, ["/VOLTAGE", "/CURRENT"], values, end)
    return found["/VOLTAGE"], found["/CURRENT"] / 1000**2


@pytest.mark.long
def test_drawn_boards_have_the_levels_of_plain_ngspice_with_the_designed_drives():
    design, rng = (
        load_design(LINK).replace(scheme="classic", detector="voltage"),
        np.random.default_rng(0),
    )
    for number in range(BOARDS):
        board = draw_board(design, 0.01, rng)
        values = {(n[0], n.partition(".")[2].upper()): v for n, v in board.model_values.items()}
        assert len(values) == 2 * 15 and 99 <= values["a", "R5"] != values["b", "R5"] <= 101
        levels, (end, name) = (
            predict(board).predicted_levels,
            (("a", "alice"), ("b", "bob"))[number % 2],
        )
        for pair in PAIRS:
            found = [levels[pair][f"{name}_{quantity}"] for quantity in ("voltage", "current")]
            assert found == pytest.approx(
                [s.mean() for s in plain_levels(values, pair, end)], rel=1e-3
            )


def selective_ber(values):
    """The classic BER, with the thresholds of the ideal wire between the designed resistors."""
    low, high = 1113, 11113
    units, cut = (0.3**2 / 2, 0.3**2 / (2 * low * high)), best_thresholds(high / low)[1]
    wrong = 0
    for pair, states in PAIRS.items():
        for end, own in zip("ab", states, strict=True):
            spectrum = plain_levels(values, pair, end)[1 - own] / units[1 - own]
            wrong += tail(window_powers(spectrum, 70), cut) / 8
    return wrong


@pytest.mark.long
def test_the_parts_are_ranked_as_when_each_is_changed_by_hand(cli):
    found = cli("budget --scheme classic --detector selective --engine ac --json", LINK).json[
        "parts"
    ]
    nominal = {c.split()[0]: c.split()[-1] for c in plain_board.CARDS if c[0] in "RC"}
    scales = {"k": "e3", "u": "e-6", "n": "e-9"}
    own, by_hand = selective_ber({}), {}
    for part, text in nominal.items():
        value = float(text.translate(str.maketrans(scales)))
        by_hand[part] = max(selective_ber({("a", part): value * k}) for k in (0.99, 1.01)) / own
    assert {part["name"]: part["ber_factor"] for part in found} == pytest.approx(by_hand, rel=0.02)
    ranked = [by_hand[part["name"]] for part in found]
    assert all(first > 0.99 * second for first, second in itertools.pairwise(ranked))


@pytest.mark.long
def test_a_tolerance_draws_the_partys_parts_and_names_the_costliest():
    design = party(scheme="classic", detector="selective")
    found = budget(design, tolerance="10%", boards=6, target_ber=1e-7, engine="ac")
    assert {part.name for part in found.parts} == {"R1", "R2", "R5"}
    assert 0 < found.boards_over_ber < 6
    assert f"10% in {found.parts[0].name} costs most" in " ".join(str(found).split())
