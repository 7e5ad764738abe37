import math
import re

import pytest

from kljn_spice import Design, run


@pytest.mark.long
def test_charge_injection_fails_a_short_guard_and_recovers_with_the_suggested_one():
    design = Design(
        cable="ideal", wire_capacitance="100p", charge_injection="60p", bandwidth="100k", guard=0
    )
    short = run(design, bits=500)
    assert short.agrees is False
    assert "samples" not in short.diagnosis
    assert f"--guard {short.suggested_guard} would do" in short.diagnosis["transient"]
    # 0.6 V decays with 0.5 µs: 4 mV at the first sample, 0.2 µV at the second. The noise is 3 µV.
    assert short.suggested_guard == 1
    recovered = run(design.replace(guard=short.suggested_guard), bits=1500)
    assert (recovered.agrees, recovered.diagnosis) == (True, {})


@pytest.mark.long
def test_a_long_cable_is_blamed_with_its_corner_and_its_independent_samples():
    diagnosis = run(Design(length="1m"), bits=400).diagnosis
    assert "transient" not in diagnosis
    assert f"corner is {1e-3 / (2 * math.pi * 5e3 * 101e-12):.0f} kHz" in diagnosis["levels"]
    # (∫S)² / ∫S² for a first-order low-pass cut off at x times its corner.
    x = 2 * math.pi * 1e6 * 5e3 * 101e-12
    share = math.atan(x) ** 2 / (x * (math.atan(x) + x / (1 + x**2)) / 2)
    found = re.search(r"has about (\d+) of 100", diagnosis["samples"])
    assert int(found[1]) == pytest.approx(100 * share, abs=1)


@pytest.mark.long
def test_check_sets_the_exit_code(cli):
    assert cli("run --cable ideal --bits 500 --check").code == 0
    outcome = cli("run --length 1m --bits 200 --check")
    assert outcome.code == 1
    assert "does not agree" in " ".join(outcome.out.split())


@pytest.mark.long
def test_a_shift_that_is_not_the_cables_doing_is_not_blamed_on_its_corner():
    text = run(Design(dc_offset="1mV"), bits=200).diagnosis["levels"]
    assert "--dc-offset" in text
    assert "corner" not in text


def test_a_few_periods_do_not_pass_the_check(cli):
    assert cli("run --length 1m --bits 1 --check").code == 1
