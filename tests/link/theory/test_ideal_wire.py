import numpy as np
import pytest
from scipy import optimize, stats

from kljn_spice import Design, theory
from tests.support import reference


@pytest.mark.parametrize(
    "row", reference("ideal_ber"), ids=lambda row: "-".join(list(row.values())[:7])
)
def test_theory_matches_the_reference_table(row):
    names = ("alpha", "samples", "scheme", "detector", "on_flag", "thresholds")
    (found,) = theory(Design(**{name: row[name] for name in names}, snr=row["snr_db"] or None))
    assert found.exact_ber == pytest.approx(float(row["exact_ber"]), rel=2e-5, abs=0)
    assert found.exact_discarded == pytest.approx(float(row["discarded"]), abs=1e-6)
    paper = pytest.approx(float(row["paper_ber"]), rel=2e-6) if row["paper_ber"] else None
    assert found.paper_ber == paper


@pytest.mark.parametrize(("samples", "ber"), [(25, 9.831e-4), (50, 5.585e-6), (100, 2.421e-10)])
def test_ml_matches_its_reference_and_intelligent_equals_it_without_noise(samples, ber):
    rows = theory(Design(samples=samples, scheme="classic", detector="ml,intelligent"))
    assert [row.exact_ber for row in rows] == pytest.approx([ber, ber], rel=3e-4, abs=0)


@pytest.mark.long
def test_knowing_ones_own_noise_helps_under_measurement_noise():
    design = Design(scheme="classic", detector="ml,intelligent", snr=0, thresholds="calibrated")
    ml, intelligent = theory(design)
    assert intelligent.exact_ber < ml.exact_ber / 5


@pytest.mark.parametrize(("samples", "snr"), [(1, -20), (7, 3), (300, 40), (2000, 10), (100, 90)])
def test_a_noisy_reading_alone_is_still_chi_square(samples, snr):
    design = Design(
        samples=samples, snr=snr, scheme="classic", detector="voltage", beta=1.7, kappa=4
    )
    low, mixed, high = np.array([1, 20 / 11, 10]) + (1 + 20 / 11 + 10) / 3 / 10 ** (snr / 10)
    chi = stats.chi2(samples, scale=1 / samples)
    expected = (
        chi.sf(1.7 / low) + chi.cdf(1.7 / mixed) + chi.sf(4 / mixed) + chi.cdf(4 / high)
    ) / 4
    assert theory(design)[0].exact_ber == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("samples", [10, 40])
def test_a_search_finds_the_nominal_thresholds_for_classic(samples):
    design = Design(scheme="classic", detector="voltage", samples=samples)

    def ber(thresholds):
        return theory(design.replace(beta=thresholds[0], kappa=thresholds[1]))[0].exact_ber

    best = optimize.minimize(ber, [1.5, 3.2], method="Nelder-Mead", options={"fatol": 1e-12})
    assert best.x == pytest.approx([1.3285, 3.7883], rel=1e-4)
    assert theory(design)[0].exact_ber == pytest.approx(best.fun, rel=5e-8)


def test_a_search_finds_the_nominal_threshold_for_flip_once_errors_are_rare():
    """Where two errors can meet and cancel, Flip's optimum moves by a little."""
    design = Design(scheme="flip", detector="voltage", samples=400)
    best = optimize.minimize_scalar(
        lambda beta: np.log(theory(design.replace(beta=beta))[0].exact_ber), bounds=(1.1, 1.7)
    )
    assert best.x == pytest.approx(1.3285, rel=1e-4)
