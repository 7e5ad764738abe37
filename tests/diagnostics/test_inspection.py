"""A party's nets, against a deck that was written by hand, and a designer's usual mistakes."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, InputError, inspect_party, load_design, waveforms
from tests import plain_board
from tests.plain_board import BOARDS, NETS
from tests.support import PAIRS, first_is_quick

LINK = BOARDS / "link.toml"
LIMITED = """* a driver with no supplies, which limits at 0.9 V above and 2 V below
Bdrive Drive 0 v=min(max(v(noise_l), -2), 0.9)
R1 Drive a 1k
R2 noise_h b 10k
S1 a line l_on 0 contact
S2 b line h_on 0 contact
E1 Voltage 0 line 0 -2
.model contact sw (vt=2.5 ron=20 roff=1e12)
"""
SMALL = {"party_model": "party.cir", "generator_rms": 0.3, "bandwidth": 1e3, "cable": "ideal"}
SMALL_OPTIONS = "--party-model party.cir --generator-rms 0.3 --bandwidth 1k --cable ideal"


def edited(*changes):
    """Writes board.cir with these replacements, and gives the arguments that run it."""
    text = (BOARDS / "board.cir").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("edited.cir").write_text(text)
    shutil.copy(BOARDS / "parts.lib", ".")
    return LINK, "--party-model", "edited.cir"


@pytest.mark.long
def test_every_net_has_the_dc_the_rms_and_the_clipping_of_a_deck_by_hand():
    found = inspect_party(LINK)
    assert sorted(found.nets) == NETS and found.refusal is None and not found.warnings
    for state in "LH":
        for net, volts in plain_board.dc_voltages(2 * state).items():
            assert found.nets[net].dc[state] == pytest.approx(volts, rel=0.01, abs=1e-6)
    rms = {p: {n: s.mean() ** 0.5 for n, s in plain_board.spectra(p, NETS).items()} for p in PAIRS}
    for pair, net in ((pair, net) for pair in PAIRS for net in NETS):
        assert found.nets[net].rms[pair] == pytest.approx(rms[pair][net], rel=0.01, abs=1e-9)
    limit = plain_board.amplifier_limit()
    for net in ("/DRV_L", "/DRV_H", "/MBUF", "/VBUF", "/ISENSE"):
        loudest = max(rms[pair][net] for pair in PAIRS)
        assert found.nets[net].clips_at == pytest.approx(limit / loudest, rel=0.1)
    assert found.nets["/NOISE_H"].clips_at is None and found.nets["+5V"].clips_at is None


@pytest.mark.long
def test_a_limit_on_one_side_is_found_and_named(cli):
    Path("party.cir").write_text(LIMITED)
    found = cli(f"inspect {SMALL_OPTIONS} --json").json
    assert found["nets"]["Drive"]["clips_at"] == pytest.approx(0.9 / 0.3, rel=0.02)
    assert found["nets"]["Voltage"]["rms"]["LL"] == pytest.approx(2 * 0.3 / 2**0.5, rel=1e-3)
    assert found["nets"]["l_on"]["dc"] == {"L": 5, "H": 0}
    assert any(text.startswith("Drive clips at 3 standard") for text in found["warnings"])


@pytest.mark.long
def test_bobs_nets_follow_where_his_board_differs_and_the_figure_is_drawn(cli):
    Path("party.cir").write_text(LIMITED)
    found = cli(f"inspect {SMALL_OPTIONS} --model-param bob.R1=4060 --json --out out").json
    # Four times the resistance takes twice the drive.
    assert found["nets"]["bob.Drive"]["clips_at"] == pytest.approx(0.9 / 0.6, rel=0.02)
    assert "sense gain of the net voltage" in Path("out/inspection.svg").read_text()


def test_a_board_with_no_loop_still_shows_its_dc():
    Path("party.cir").write_text(LIMITED.replace("R2 noise_h b 10k", "R2 noise_h c 10k\nV1 b 0 3"))
    with pytest.raises(InputError) as refusal:
        Design(**SMALL)
    assert ", line " not in str(refusal.value)
    found = inspect_party(Design(), **SMALL)
    assert found.refusal == str(refusal.value) and found.design is None
    assert found.nets["line"].dc["H"] == pytest.approx(3) and found.nets["line"].rms["HH"] is None
    assert "would refuse" in str(found) and found.plot()


def test_a_design_with_no_party_has_nothing_to_inspect(cli):
    assert "no --party-model" in cli("inspect").err


MISTAKES = [
    (
        [("V2 GND -5V DC 5\n", "")],
        r"-5V has no source",
    ),
    (
        [("GND 100k\nR11", "GND 3.3meg\nR11"), ("/ISENSE 100k", "/ISENSE 3.3meg")],
        r"Next: /ISENSE clips at 0\.9\d standard deviations",
    ),
    (
        [("/CURRENT GND 10n", "/CURRENT GND 100n")],
        r"Next: The filter at /CURRENT passes about 480 Hz",
    ),
    (
        [("R1 Net-_U1-+_ GND 100k", "R1 Net-_U1-+_ GND 1M")],
        r"line 6: 1M is in milliohms.* Next: The drive of noise_l is impossible.* R1",
    ),
    (
        [("R10 Net-_U4-+_ GND 100k", "R10 Net-_U4-+_ GND 95k")],
        r"Next: /CURRENT also follows the line's voltage",
    ),
    (
        [("/CURRENT", "/I_ADC")],
        r"no current net, so an ideal ammeter is used. /I_ADC follows",
    ),
    (
        [("XU4 Net-_U4-+_ Net-_U4--_", "XU4 Net-_U4--_ Net-_U4-+_")],
        r"edited.cir: [^:]* /ISENSE is (unstable|at a rail)",
    ),
    (
        [("R12 Net-_U4--_ /ISENSE 100k\n", "")],
        r"The stage at /ISENSE passes about 10 Hz",
    ),
]


@pytest.mark.parametrize(("changes", "cause"), first_is_quick(MISTAKES))
def test_a_mistake_is_named_by_its_net(cli, changes, cause):
    arguments = edited(*changes)
    outcome = cli("run --bits 20" if "95k" in changes[0][1] else "run --engine ac", *arguments)
    said = " ".join(f"{outcome.err} {outcome.out}".split())
    assert re.search(cause, said), said
    assert not re.search(r"--bandwidth|--thresholds|corner|Check that label|line 3", said)
    inspected = cli("inspect", *arguments)
    assert inspected.code == 0 and "/ISENSE" in inspected.out
    assert re.search(
        cause.rpartition("Next: ")[2], " ".join(f"{inspected.err} {inspected.out}".split())
    )


@pytest.mark.long
def test_a_saved_net_loads_in_plain_ngspice_and_holds_the_scored_samples(cli):
    command = "run --bits 12 --seed 3 --save isense --save bob./MUX --save select --out out"
    assert cli(command, LINK).code == 0
    vectors = "v(voltage) v(isense) v(select)"
    columns = plain_board.ngspice([], ["load out/waveforms.raw", f"wrdata out.txt {vectors}"])
    (samples,) = waveforms(load_design(LINK), bits=12, seed=3, nets=["/ISENSE", "bob.voltage"])
    times = samples.time[samples.time[:, -1] < columns[-1, 0]]
    voltage, sensed, select = (np.interp(times, columns[:, 0], c) for c in columns.T[1:])
    assert len(times) >= 4
    assert voltage == pytest.approx(samples.alice_voltage[: len(times)], abs=1e-4)
    assert sensed == pytest.approx(samples.nets["/ISENSE"][: len(times)], abs=1e-4)
    assert select[:, 0] == pytest.approx(5 * samples.alice_resistor[: len(times)], abs=1e-3)
    assert samples.nets["bob.voltage"] == pytest.approx(samples.bob_voltage, abs=1e-4)
    scored = np.genfromtxt("out/periods.csv", delimiter=",", names=True)["alice_voltage"]
    squares = (voltage[:, samples.window] ** 2).mean(axis=1)
    assert squares == pytest.approx(scored[: len(times)], rel=1e-3)
    assert "bob./MUX" in Path("out/waveforms.svg").read_text()


@pytest.mark.parametrize("rate", first_is_quick([1, 4]))
def test_a_net_is_given_before_its_gain_is_divided_out(rate):
    Path("party.cir").write_text(LIMITED)
    (samples,) = waveforms(Design(**SMALL, samples=10), bits=9, nets="VOLTAGE", rate=rate)
    assert samples.nets["VOLTAGE"] == pytest.approx(-2 * samples.alice_voltage, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (f"{SMALL_OPTIONS} --save drv", "no top-level net drv. It has: Drive"),
        (f"{SMALL_OPTIONS} --save a --engine linear", "needs the engine ngspice"),
        ("--save line", "needs a --party-model"),
    ],
)
def test_a_net_that_cannot_be_saved_is_refused_before_the_run(cli, options, cause):
    Path("party.cir").write_text(LIMITED)
    outcome = cli(f"run {options} --out out")
    assert outcome.code == 2 and cause in outcome.err and not outcome.out
