import pytest

from kljn_spice import Design, InputError, run
from kljn_spice.link.signals.response import Response
from tests.support import PROBES, first_is_quick, reference_cables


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


def test_a_dac_with_too_many_values_is_refused():
    with pytest.raises(InputError, match=r"5\.4e\+08 values in a period.* Lower --dac-rate"):
        run(Design(samples=100_000, dac_rate="10GHz"), engine="linear")


@pytest.mark.long
def test_a_skew_needs_no_finer_grid_and_no_new_gains_for_each_long_period(monkeypatch):
    lengths, transfer = [], Response.transfer

    def counted(response, pair, band, *order):
        lengths.extend([len(band)] if order else [])
        return transfer(response, pair, band, *order)

    monkeypatch.setattr(Response, "transfer", counted)
    design = Design(cable="ideal", samples=40_000, clock_skew="1us")
    result = run(design, engine="linear", bits=40, jobs=1)
    assert len(lengths) <= 4 and max(lengths) < design.samples
    assert result.agrees_with_circuit is not False and result.results[0].errors == 0


@pytest.mark.long
@pytest.mark.parametrize("engine", first_is_quick(["linear", "ngspice"]))
def test_a_dac_that_rounds_a_generator_to_nothing_is_diagnosed(engine):
    result = run(Design(dac_bits=3, alpha=100, samples=20), engine=engine, bits=200)
    assert result.agrees is False and "The levels have shifted" in result.diagnosis["levels"]
