import numpy as np
import pytest

from kljn_spice import Design, run
from kljn_spice.link.protocol.detectors import DETECTORS, decide
from kljn_spice.link.protocol.readings import Readings, expectations
from kljn_spice.link.signals.ideal import ideal_moments
from kljn_spice.link.signals.waveforms import by_probe
from kljn_spice.link.simulate.ac_analysis import measure_response
from tests.support import first_is_quick, near_count, reference


@pytest.mark.parametrize(
    ("detector", "own", "voltage", "current", "far"),
    [
        *[("voltage", 0, 1.19, 0, 0), ("voltage", 0, 1.21, 0, 1)],
        *[("voltage", 1, 2.99, 0, 0), ("voltage", 1, 3.01, 0, 1)],
        *[("current", 1, 0, 1.49, 1), ("current", 1, 0, 1.51, 0)],
        *[("current", 0, 0, 4.99, 1), ("current", 0, 0, 5.01, 0)],
        *[("selective", 0, 9, 5.01, 0), ("selective", 1, 3.01, 9, 1)],
        *[("jvcd", 0, 1, 10, 0), ("jvcd", 0, 1.21, 10, None), ("jvcd", 1, 10, 1.51, None)],
    ],
)
def test_each_threshold_acts_where_the_paper_puts_it(detector, own, voltage, current, far):
    design = Design(beta=1.2, kappa=3, eta=1.5, xi=5)
    readings = Readings(by_probe(np.array([[voltage, current] * 2])))
    found = decide(
        detector, np.array([[own, own]]), readings, expectations(design, ideal_moments(design))
    )
    assert (None if found.flagged[0] else found.far[0].tolist()) == (
        None if far is None else [far] * 2
    )


@pytest.mark.long
def test_ngspice_on_an_ideal_wire_gives_the_reference_rates():
    rows = [row for row in reference("ideal_ber") if row["alpha"] == "5"]
    for on_flag in ("hold", "follow"):
        design = Design(
            cable="ideal", alpha=5, samples=50, detector="voltage,jvcd,selective", on_flag=on_flag
        )
        result = run(design, bits=30_000 if on_flag == "hold" else 10_000)
        for expected in (row for row in rows if row["on_flag"] == on_flag):
            row = result.row(expected["scheme"], expected["detector"])
            dispersion = 6 if row.scheme == "flip" else 2
            assert row.errors > 0
            assert near_count(row.ber, float(expected["exact_ber"]), row.decisions, dispersion)
            assert near_count(row.discarded, float(expected["discarded"]), result.bits)
            assert row.key_rate == pytest.approx((1 - row.discarded) * 2e6 / 54)


@pytest.mark.parametrize(
    ("engine", "bits"), first_is_quick([("ngspice", 20_000), ("linear", 300_000)])
)
@pytest.mark.parametrize(
    "changes",
    first_is_quick(
        [
            {},
            {"snr": 6, "thresholds": "calibrated"},
            {"snr": 12, "on_flag": "follow"},
            {"resistors": "1k,3k,10k,30k", "detector": "voltage,current,jvcd", "snr": 20},
        ]
    ),
    ids=["clean", "calibrated", "nominal", "multi"],
)
def test_every_detector_agrees_with_its_theory(engine, bits, changes):
    scheme = "multi" if "resistors" in changes else "flip,classic,keyed"
    design = Design(
        **{"cable": "ideal", "samples": 10, "guard": 0, "detector": DETECTORS, "scheme": scheme}
        | changes
    )
    result = run(design, engine=engine, bits=bits)
    for row in result.results:
        assert row.errors > 50
        assert near_count(row.ber, row.exact_ber, row.decisions, 6 if row.scheme == "flip" else 2)
        assert near_count(row.discarded, row.exact_discarded, bits)
    assert result.agrees


def test_each_party_calibrates_to_its_own_end():
    """An error in Bob's resistors makes the two ends differ, by the plain divider law."""
    wire = {"cable": "ideal", "wire_resistance": 1000, "wire_temperature": 0}
    design = Design(**wire, bob_resistor_error="50%", thresholds="calibrated")
    alice, bob = expectations(design, measure_response(design).moments)
    for expected, own, far in ((alice, 1000, (1500, 15_000)), (bob, 1500, (1000, 10_000))):
        low, high = (
            (own * (r + 1000) ** 2 + r * own**2) / (own + r + 1000) ** 2 / 500 for r in far
        )
        assert expected.thresholds[0, 0, 0] == pytest.approx(
            low * high * np.log(high / low) / (high - low), rel=1e-4
        )
