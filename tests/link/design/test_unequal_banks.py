import re
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, InputError, attack, run, theory
from tests.support import near_count

BANKS = {"resistors": "1k,10k", "bob_resistors": "5k,9k", "cable": "ideal"}


@pytest.mark.parametrize(
    ("wire", "volts"), [(0, (2.1794, 0.8165, 1.1863)), (200, (2.1482, 0.8138, 1.1732))]
)
def test_vmgs_rule_gives_the_independently_computed_generators(wire, volts):
    banks = Design(**BANKS, wire_resistance=wire, generator_rms=1, vmg=True).board.banks
    assert [r.rms for bank in banks for r in bank] == pytest.approx([1, *volts], abs=5e-5)


@pytest.mark.parametrize("vmg", [True, False])
@pytest.mark.parametrize("bits", [2000, 20_000])
@pytest.mark.long
def test_unequal_banks_leak_unless_they_follow_vmgs_rule(vmg, bits):
    link = {"wire_resistance": 200, "generator_rms": 1, "bandwidth": 1e3, "ramp": 4, "samples": 24}
    engine = "ngspice" if bits == 2000 else "linear"
    design = Design(**BANKS, **link, guard=0, vmg=vmg)
    (row,) = attack(design, attacks="optimal", bits=bits if vmg else 2000, engine=engine).attacks
    assert near_count(row.success, 0.5, row.trials) if vmg else row.success_low > 0.8


@pytest.mark.long
@pytest.mark.parametrize("snr", [None, 8])
def test_exact_theory_allows_for_the_power_that_flows(snr):
    """Against periods drawn here, with the thresholds where two chi-square densities cross."""
    alice, bob = np.array([[1e3, 1e4], [3e3, 2e4]])
    volts = np.array([[1.0, 4.0], [0.4, 0.9]])
    design = Design(
        resistors=alice, bob_resistors=bob, alice_generators=volts[0], bob_generators=volts[1],
        samples=12, snr=snr, scheme="classic", detector="voltage,current,jvcd",
    )  # fmt: skip
    rng, count = np.random.default_rng(0), 200_000
    a, b = np.meshgrid(alice, bob, indexing="ij")
    ua, ub = np.meshgrid(*volts, indexing="ij")
    gains = np.array([[ua * b, ub * a], [ua, -ub]]) / (a + b)
    levels = (gains**2).sum(axis=1)
    distinct = (levels[:, 0, 0] + (levels[:, 0, 1] + levels[:, 1, 0]) / 2 + levels[:, 1, 1]) / 3
    noise = np.sqrt(distinct * (0 if snr is None else 10 ** (-snr / 10)))
    held = rng.integers(2, size=(2, count))
    signals = np.einsum("qgp,gpn->qpn", gains[:, :, *held], rng.standard_normal((2, count, 12)))
    wrong = []
    for side in (0, 1):
        squares = ((signals + noise[:, None, None] * rng.standard_normal(signals.shape)) ** 2).mean(
            2
        )
        first, second = np.moveaxis(
            (levels.swapaxes(1, 2) if side else levels)[:, held[side]], 2, 0
        )
        threshold = first * second * np.log(second / first) / (second - first)
        wrong.append(((squares > threshold) == (second > first)) != held[1 - side])
    wrong = np.array(wrong)
    kept = (wrong[:, 0] == wrong[:, 1]).all(axis=0)
    counted = [wrong[:, 0].mean(), wrong[:, 1].mean(), wrong[:, 0, kept].mean()]
    for row, share, trials in zip(theory(design), counted, (count, count, kept.sum()), strict=True):
        assert near_count(share, row.exact_ber, trials)


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"engine": "linear", "rare": True}], ids=str)
def test_an_ideal_wire_with_unequal_banks_agrees_with_theory(options):
    detectors = "voltage,jvcd,selective,ml,intelligent"
    design = Design(**BANKS, generator_rms=1, vmg=True, samples=30, snr=20, detector=detectors)
    result = run(design, bits=3000, **options)
    assert (result.agrees, result.agrees_with_circuit) == (True, True)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"bob_resistors": "1k,2k,3k"}, "each party's bank has 2"),
        ({"alice_generators": "1"}, "--alice-generators has 1"),
        ({"bob_resistors": "2k,1k"}, "--bob-resistors .* must rise"),
        ({"bob_resistors": "2k,1k", "vmg": True}, "no solution"),
        ({"resistors": "1k,2k,3k", "vmg": True}, "for two resistors"),
        ({"vmg": True, "bob_generators": "1,2"}, "both set the generators"),
        ({"generator_rms": 1, "alice_generators": "1,2"}, "both set the generators"),
        ({"temperature": 9, "alice_generators": "1,2", "bob_generators": "1,2"}, "both set"),
        ({"temperature_offset": True, "bob_resistors": "2k,5k"}, "give --vmg"),
    ],
)
def test_banks_that_cannot_be_built_are_refused_by_their_cause(values, cause):
    with pytest.raises(InputError, match=cause):
        Design(**values)


def test_generators_that_do_not_balance_get_a_warning_whose_values_mend_it():
    """The values are those of the independent calculation above."""
    link = {**BANKS, "wire_resistance": 200, "samples": 8}
    (warning,) = run(Design(**link, generator_rms=1), bits=10, engine="linear").warnings
    alice, bob = re.search(
        r"--alice-generators (\S+) --bob-generators (\S+), in place", warning
    ).groups()
    volts = [float(x) for x in f"{alice},{bob}".split(",")]
    assert volts == pytest.approx([1, 2.1482, 0.8138, 1.1732], abs=5e-5)
    for balanced in ({"alice_generators": alice, "bob_generators": bob}, {"vmg": True}):
        assert not run(Design(**link, **balanced), bits=10, engine="linear").warnings


@pytest.mark.long
def test_vmg_says_how_to_allow_for_a_terminals_resistance():
    Path("r.lib").write_text(".subckt t a b g\nR1 a b 100\n.ends")
    design = Design(**BANKS, samples=8, generator_rms=1, vmg=True, terminal_model="r.lib")
    (warning,) = run(design, bits=10, engine="linear").warnings
    assert re.search(r"^--vmg allows only.* 1,2\.148\d* .* 0\.813\d*,1\.173", warning)
    Path("slight.lib").write_text(".subckt t a b g\nR1 a b 1\n.ends")
    (warning,) = run(design.replace(terminal_model="slight.lib"), bits=10, engine="linear").warnings
    assert warning.startswith("--vmg allows only")
