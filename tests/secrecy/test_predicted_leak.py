import numpy as np
import pytest

from kljn_spice import Design
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.secrecy.prediction.sampling_eve import predicted_leak
from tests.support import K, normal_cdf, reference


@pytest.mark.parametrize("row", reference("leaks"), ids=lambda row: "/".join(row.values()))
def test_the_predicted_leak_is_that_of_the_exact_best_eve(row):
    values = {
        name: value
        for name, value in row.items()
        if name not in ("success", "doubt_per_mixed_period")
    }
    values["eve_snr"] = values["eve_snr"].replace("none", "80")
    design = Design(cable="ideal", wire_temperature=0, **values)
    leak = predicted_leak(design, measure_response(design))
    assert leak.success == pytest.approx(float(row["success"]), abs=0.007)
    assert leak.doubt == pytest.approx(float(row["doubt_per_mixed_period"]), abs=0.015)


def test_an_offset_leaks_as_two_means_in_normal_noise_do():
    design = Design(cable="ideal", dc_offset="0.5u", guard=0, eve_rate=1, eve_snr=80)
    rms = np.sqrt(4 * K * 300 * 1e6 * 1e4 / 11)
    distance = 0.5e-6 * (10 - 1) / 11 / rms * np.sqrt(100)
    leak = predicted_leak(design, measure_response(design))
    assert leak.success == pytest.approx(normal_cdf(distance / 2), abs=0.001)


def test_more_samples_average_her_noise_as_the_gaussian_divergence_says():
    """For a weak leak her log-odds are normal, and her success is Φ(√(D/2)) at a divergence D."""
    design = Design(cable="ideal", wire_resistance=200, temperature=1e12, samples=3000, eve_snr=5)
    levels = np.array([500, 1e4 / 11, 5000]), 1 / np.array([2e3, 11e3, 2e4])
    noise = np.diag([level.mean() / 10**0.5 / 4 for level in levels * 2])

    def covariance(a, b):
        current = np.array([np.sqrt(a), -np.sqrt(b)]) / (a + b + 200)
        alice = np.array([np.sqrt(a), 0]) - a * current
        gain = np.array([alice, current, alice - 200 * current, -current])
        return gain @ gain.T + noise

    divergence = (
        3004 * (np.trace(np.linalg.solve(covariance(1e3, 1e4), covariance(1e4, 1e3))) - 4) / 2
    )
    leak = predicted_leak(design, measure_response(design))
    assert leak.success == pytest.approx(normal_cdf(np.sqrt(divergence / 2)), abs=0.002)
