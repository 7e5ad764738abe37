import subprocess
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import analyse, attack, load_design, run, write_stimulus
from kljn_spice.spice.process import find_ngspice
from tests.support import CIRCUITS

LINK = CIRCUITS / "demonstrator" / "link.toml"
LEAST_RATE, MOST_LEAK, MOST_BER = 5, 0.55, 1e-6
PROBES = {
    "alice-voltage": "v(alice)",
    "alice-current": "i(v.xalice.vmeter)",
    "bob-voltage": "v(bob)",
    "bob-current": "i(v.xbob.vmeter)",
}


@pytest.mark.long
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


BOARD = """
.subckt board line low high on
* The amplifiers are ideal here, and the switches, which sit inside a feedback loop, add 0.14 ohm.
Ehigh h 0 high 0 2.5
R3 h sum 787
Elow l 0 low 0 1
Slow l s on 0 switch
R5 s sum 102
R6 sum shunt 10
Vmeter shunt line 0
.model switch sw (vt=2.5 ron=0.14 roff=1e12)
.ends
"""


def play_by_hand(design, periods):
    """The stimulus through a deck that has each DAC's filter, the boards, the cable and the DC."""
    cards = ["The demonstrator", BOARD]
    for node in {path.stem for path in Path().glob("*.csv")} - {"sequence"}:
        # Straight lines between the values, since ngspice's steps would miss a staircase's edges.
        _, _, rows = Path(f"{node}.csv").read_text().partition("\n")
        Path(f"{node}.pwl").write_text(rows.replace(",", " "))
        cards.append(f"A{node} %v([{node}]) {node}")
        cards.append(f'.model {node} filesource (file="{node}.pwl" amploffset=[0] amplscale=[1])')
    omega = 2 * np.pi * 4e3
    for party in ("alice", "bob"):
        for name in (f"{party}_noise_l", f"{party}_noise_h"):
            # A fourth-order Butterworth, as two buffered sections of R, L and C.
            for n, damping in enumerate((1.8478, 0.7654)):
                source = f"{name}_out0" if n else name
                cards.append(f"R{name}{n} {source} {name}_mid{n} {1e3 * damping}")
                cards.append(f"L{name}{n} {name}_mid{n} {name}_cap{n} {1e3 / omega}")
                cards.append(f"C{name}{n} {name}_cap{n} 0 {1e-3 / omega}")
                cards.append(f"E{name}{n} {name}_out{n} 0 {name}_cap{n} 0 1")
        drives = f"{party}_noise_l_out1 {party}_noise_h_out1 {party}_l_on"
        cards += [f"X{party} {party}_board {drives} board", f"C{party} {party} 0 2.6n"]
    cards += ["Vdc alice_board lifted -100u", "Ehum alice lifted hum 0 1", "Vbob bob_board bob 0"]
    cards += [
        "Rwire alice middle 18.8",
        "Lwire middle bob 52.5u",
        f".save {' '.join(PROBES.values())}",
    ]
    step = 1 / 38_400 / 2
    cards += [
        ".options method=gear",
        f".tran {step} {periods * design.clock_period} 0 {step}",
        ".end",
    ]
    Path("deck.cir").write_text("\n".join(cards))
    subprocess.run(
        [find_ngspice(), "-b", "-r", "out.raw", "deck.cir"], check=True, capture_output=True
    )


@pytest.mark.long
@pytest.mark.parametrize("skew", [2e-6, 26e-6])
def test_a_capture_is_passed_until_its_skew_leaks(skew):
    design = load_design(LINK)
    write_stimulus(design.replace(clock_skew=skew), ".", bits=300, format="csv")
    play_by_hand(design, 300)
    analysis = analyse("out.raw", design, sequence="sequence.csv", probes=PROBES, attacks="learned")
    rate = analysis.keys[0].secret_rate
    if skew == design.clock_skew:
        assert analysis.fitted == {} and analysis.agrees_with_circuit and not analysis.leaks_more
        assert rate > LEAST_RATE
    else:
        assert analysis.fitted == {"clock_skew": pytest.approx(skew, rel=0.2)}
        assert analysis.leaks_more and analysis.margin.held.success > 0.6
