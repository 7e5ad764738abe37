import pytest

from kljn_spice import attack, load_design, run
from tests.support import CIRCUITS

LINK = CIRCUITS / "demonstrator" / "link.toml"
LEAST_RATE, MOST_LEAK, MOST_BER = 5, 0.55, 1e-6


def test_the_switches_drop_out_of_the_resistances_and_the_predictions_meet_the_targets():
    r3, r4, r5, r6, switch = 787, 100e3, 102, 10, 120
    # The force switch's drop is divided by R4 and the sense switch, and the loop removes the rest.
    low_branch = r5 + switch * switch / (r4 + 2 * switch)
    by_hand = [low_branch * r3 / (low_branch + r3) + r6, r3 + r6]

    design = load_design(LINK)
    assert (design.cable, design.length, design.eve_floor) == ("cat5e", 100, 60)
    assert design.dac_bits == 16
    assert (design.clock_skew, design.dc_offset, design.hum) == pytest.approx((2e-6, 100e-6, 50e-6))

    result = attack(design, attacks=["wire-resistance"], engine="linear", bits=100)
    for party in result.to_dict()["parts"]["parties"].values():
        assert party["resistances"] == pytest.approx(by_hand, abs=0.01)
        (low_drive, _), (high_drive, _) = party["drives"]["noise_l"], party["drives"]["noise_h"]
        # Peaks of 5 sigma fit the DACs' ±5.5 V, which is 13.75 V after the gain of 2.5.
        assert 5 * max(low_drive, high_drive) <= 5.5
    assert result.secrecy.state == "holds"
    assert result.margin.held.success < MOST_LEAK and result.margin.held.secret_rate > LEAST_RATE
    assert result.row("classic", "jvcd").predicted_ber < MOST_BER


@pytest.mark.long
def test_ngspice_confirms_the_secret_rate_the_leak_and_the_ber():
    attacked = attack(LINK, attacks=["optimal"], bits=400)
    (eve,), (key,) = attacked.attacks, attacked.keys
    assert attacked.agrees_with_circuit and attacked.secrecy.state == "holds"
    assert key.secret_rate > LEAST_RATE
    # 200 mixed periods show only a gross leak. The wide-band Eve's success is a prediction.
    assert eve.success_low < MOST_LEAK and attacked.margin.held.success < MOST_LEAK

    row = run(LINK, rare=True, bits=1200).row("classic", "jvcd")
    assert row.ber_high < MOST_BER and row.agrees_with_circuit
