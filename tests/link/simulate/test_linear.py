import pytest

from kljn_spice import Design, run
from tests.support import PROBES, reference_cables


@pytest.mark.parametrize(("cable", "levels"), reference_cables())
@pytest.mark.long
def test_filtered_noise_has_the_levels_of_the_uniform_line(cable, levels):
    result = run(Design(**cable), engine="linear", bits=100_000)
    for pair, expected in levels.items():
        for probe, level in zip(PROBES, expected, strict=True):
            assert (
                abs(result.levels[pair][probe] - level)
                < 5e-4 * level + 4 * result.level_errors[pair][probe]
            )


@pytest.mark.long
def test_it_says_what_it_leaves_out_and_warns_of_a_short_guard(cli):
    outcome = cli("run --engine linear --switch dg419 --bits 100")
    assert "linear engine, which has no switching transients" in " ".join(outcome.out.split())
    assert "outlasts the guard" in outcome.err
    assert not cli("run --engine linear --bits 100").err


@pytest.mark.long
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
