import math

import pytest

from kljn_spice import Design, run
from tests.support import CIRCUITS, PROBES, near_count, reference_cables


@pytest.mark.parametrize(("cable", "levels"), reference_cables())
def test_filtered_noise_has_the_levels_of_the_uniform_line(cable, levels):
    result = run(Design(**cable), engine="linear", bits=100_000)
    for pair, expected in levels.items():
        for probe, level in zip(PROBES, expected, strict=True):
            assert (
                abs(result.levels[pair][probe] - level)
                < 5e-4 * level + 4 * result.level_errors[pair][probe]
            )


@pytest.mark.parametrize(
    "cable",
    [
        {"cable": "rg58", "length": "50cm"},
        {"cable": "cat5e", "length": "1km", "bandwidth": "1kHz", "dc_offset": "50nV"},
        {"cable": "rg174", "length": "20m", "bandwidth": "20kHz", "snr": 15},
        {"cable_model": CIRCUITS / "models" / "rc-ladder.lib", "bandwidth": "100kHz"},
    ],
    ids=["rg58", "cat5e", "rg174", "subcircuit"],
)
@pytest.mark.long
def test_the_two_engines_agree(cable):
    design = Design(samples=20, **cable)
    slow, fast = run(design, bits=4000), run(design, engine="linear", bits=400_000)
    for pair, levels in fast.levels.items():
        for probe, level in levels.items():
            error = math.hypot(slow.level_errors[pair][probe], fast.level_errors[pair][probe])
            assert abs(slow.levels[pair][probe] - level) < 0.005 * level + 4 * error
    for ours, theirs in zip(slow.results, fast.results, strict=True):
        assert near_count(ours.ber, theirs.ber, ours.decisions, 6 if ours.scheme == "flip" else 2)
        assert near_count(ours.discarded, theirs.discarded, slow.bits)


def test_it_says_what_it_leaves_out_and_warns_of_a_short_guard(cli):
    outcome = cli("run --engine linear --switch dg419 --bits 100")
    assert "settled small-signal circuit" in outcome.out
    assert "outlasts the guard" in outcome.err
    assert not cli("run --engine linear --bits 100").err


def test_calibration_rescues_a_metre_of_rg58():
    design = Design(length="1m", scheme="classic", detector="voltage")
    nominal, calibrated = (
        run(design.replace(thresholds=name), engine="linear", bits=200_000)
        for name in ("nominal", "calibrated")
    )
    assert nominal.results[0].ber == pytest.approx(0.12, abs=0.005)
    assert calibrated.results[0].ber == pytest.approx(0.017, abs=0.001)
    assert "--thresholds calibrated" in nominal.diagnosis["thresholds"]
    assert "thresholds" not in calibrated.diagnosis
