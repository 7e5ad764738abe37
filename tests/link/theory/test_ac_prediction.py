"""The BER that the AC response predicts, against theory, simulation and a separate calculation."""

import re

import numpy as np
import pytest
from scipy import integrate, linalg

from kljn_spice import Design, run, theory
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.theory.ac_prediction import predicted_rates
from tests.support import near_count

DETECTORS = "voltage,jvcd,current,selective,ml,intelligent"
CABLES = {
    "rg58": Design(length="40cm"),
    "rg174": Design(cable="rg174", length=30, bandwidth="10k", thresholds="calibrated"),
    "rg59": Design(cable="rg59", length=30, r_low=75, alpha=30, bandwidth="200k", samples=40),
    "cat5e": Design(cable="cat5e", length="1km", bandwidth=300, temperature=1e16, snr=20),
    "awg24": Design(cable="awg24", length=2, thresholds="calibrated"),
}


def predicted(design):
    return predicted_rates(design, measure_response(design))


@pytest.mark.parametrize(
    "changes",
    [{"samples": 10}, {"samples": 50}, {"samples": 120}, {"samples": 1000}, {"snr": 12}],
    ids=str,
)
def test_on_an_ideal_wire_it_is_exact_theory_at_any_depth(changes):
    design = Design(cable="ideal", detector=DETECTORS, **changes)
    rates = predicted(design)
    for row in theory(design):
        found = rates[row.scheme, row.detector]
        assert found.ber / row.exact_ber == pytest.approx(1, rel=0.03)
        assert found.discarded == pytest.approx(row.exact_discarded, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("cable", ["ideal", "rg58"])
def test_a_change_in_a_resistors_twelfth_digit_does_not_move_it(cable):
    design = Design(cable=cable, scheme="flip", detector="jvcd")
    variants = [design.replace(r_low=1000 + step * 1e-9) for step in range(4)]
    bers = [predicted(variant)["flip", "jvcd"].ber for variant in variants]
    assert max(bers) / min(bers) < 1 + 1e-4


@pytest.mark.parametrize(("farads", "samples"), [(60e-12, 150), (300e-12, 16)])
def test_a_shunt_capacitance_gives_the_tails_of_its_toeplitz_covariance(farads, samples):
    """Imhof's integral over the eigenvalues of an RC-filtered window, for the voltage detector."""
    design = Design(cable="ideal", wire_capacitance=farads, samples=samples, beta=0.9, kappa=1.1)
    design = design.replace(**{"beta": None, "kappa": None} if samples > 100 else {})

    def below(parallel, threshold):
        corner = 1 / (2 * np.pi * parallel * farads * 1e6)
        band = (np.arange(4000) + 0.5) / 4000
        spectrum = parallel / 500 / (1 + (band / corner) ** 2)
        lags = np.cos(np.pi * np.outer(np.arange(samples), band)) @ spectrum / len(band)
        powers = linalg.eigvalsh(linalg.toeplitz(lags)) / samples

        def term(u):
            angle = (np.arctan(powers * u).sum() - threshold * u) / 2
            return np.sin(angle) / u / np.exp(np.log1p((powers * u) ** 2).sum() / 4)

        return 0.5 - integrate.quad(term, 0, 600, limit=2000)[0] / np.pi

    beta, kappa, mixed = design.beta or 1.3285, design.kappa or 3.7883, 1e4 / 11
    wrong = 1 - below(500, beta) + below(mixed, beta) + 1 - below(mixed, kappa) + below(5000, kappa)
    assert predicted(design)["classic", "voltage"].ber == pytest.approx(wrong / 4, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("cable", CABLES)
def test_on_a_real_cable_it_is_within_a_tenth_of_a_long_rare_run(cable):
    for row in run(CABLES[cable], engine="linear", rare=True, bits=75_000).results:
        assert row.predicted_ber / row.ber == pytest.approx(1, rel=0.1)


@pytest.mark.long
def test_a_dc_offset_gives_the_errors_that_are_counted():
    design = Design(dc_offset="4u", samples=30, thresholds="calibrated", detector="voltage,ml")
    for row in run(design, engine="linear", bits=200_000).results:
        assert near_count(row.ber, row.predicted_ber, row.decisions, dispersion=6)


def test_there_is_no_prediction_for_an_adc_that_clips():
    result = run(Design(adc_bits=8, adc_range=1.5), engine="linear", bits=500)
    assert (result.results[0].predicted_ber, result.agrees_with_circuit) == (None, None)
    assert "converters are too far from linear" in result.verdict


@pytest.mark.long
def test_a_real_cable_fails_against_the_ideal_and_passes_against_the_circuit(cli):
    command = "run --length 1m --samples 30 --bits 1000 --check"
    assert cli(command).code == 1
    outcome = cli(f"{command} --against circuit --json")
    row = outcome.json["results"][1]
    factor = re.match(r"flip/jvcd's BER is (\S+) times", outcome.json["verdict"])[1]
    assert float(factor.replace(",", "")) == pytest.approx(row["predicted_ber"] / 3.0e-4, rel=0.06)


@pytest.mark.long
def test_a_guard_that_is_far_too_short_fails_against_the_circuit(cli):
    command = (
        "run --switch dg419 --bandwidth 200k --samples 20 --bits 300 --check --against circuit"
    )
    outcome = cli(f"{command} --guard 0")
    assert outcome.code == 1
    assert "FAIL: The AC prediction does not hold" in outcome.err
    assert cli(f"{command} --guard 8").code == 0
