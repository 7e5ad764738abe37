"""Importance sampling of circuits that their AC response does not describe."""

import math

import pytest

from kljn_spice import Design, run, sweep
from tests.support import DATA, MANY_SEEDS, reference

RARE = DATA / "rare"
LINK = "--cable ideal --bandwidth 1kHz --generator-rms 0.3V"
IDEAL = Design(cable="ideal", bandwidth="1k", generator_rms=0.3, scheme="flip", detector="jvcd")
CASES = {f"{row['flags']} {row['row']}": row for row in reference("rare/expected")}
# The others differ from one of these by a value alone, and run with the many seeds.
IN_CI = ("adc", "rail=0.9", "0.1V", "3ms", "selective")


def sampled_row(cli, case, options):
    words = (RARE / word if word.endswith(".lib") else word for word in case["flags"].split())
    scheme, detector = case["row"].split("/")
    command = f"run {LINK} --scheme {scheme} --detector {detector} {options} --json"
    return cli(command, *words).json["results"][0]


def holds(row, true, slack=1.0):
    """Whether the truth is within twice the interval's reach, which fails once in 10,000."""
    reach = row["rare_ber_high"] / row["rare_ber_low"]
    return abs(math.log(row["rare_ber"] / true)) < math.log(reach * slack)


def test_a_clipping_adc_is_measured(cli):
    case = CASES["--adc-bits 8 --adc-range 1 flip/jvcd"]
    row = sampled_row(cli, case, "--engine linear --bits 1000")
    assert holds(row, float(case["ber"])) and row["rare_ber_high"] < 2 * row["rare_ber_low"]


@pytest.mark.long
@pytest.mark.parametrize("name", [n for n in CASES if MANY_SEEDS or any(w in n for w in IN_CI)])
def test_a_plain_run_holds_the_true_ber(cli, name):
    case = CASES[name]
    row, true = sampled_row(cli, case, "--bits 1000"), float(case["ber"])
    if row["rare_ber"] is None:
        assert "--adc-bits 4" in name or ("overload" in name and "jvcd" in name)
        assert row["rare_reason"] and row["rare_ber_high"] > true
    else:
        assert holds(row, true, slack=4 if "overload" in name else 1)
        assert row["rare_ber_high"] < 4 * row["rare_ber_low"]


SHORT = IDEAL.replace(samples=24, scheme="classic")
COUNTABLE = {
    "charge": {"wire_capacitance": "100p", "charge_injection": "300p", "guard": 0}
    | {"bandwidth": "100k", "generator_rms": "1mV", "samples": 14},
    "skew": {"clock_skew": "1.5ms"},
    "dac": {"dac_range": 1.0, "samples": 12},
    "slew": {"generator_model": RARE / "slew.lib", "model_param": {"slew": "2k"}, "samples": 8},
}


@pytest.mark.long
@pytest.mark.parametrize("name", [n for n in COUNTABLE if MANY_SEEDS or n != "slew"])
def test_in_a_short_window_it_agrees_with_counting_on_ngspice(name):
    design = SHORT.replace(**COUNTABLE[name])
    (counted,) = run(design, bits=200_000, max_errors=100).results
    result = run(design, rare=True, bits=3000)
    (sampled,) = result.results
    assert result.engine["pilot_periods"] > 0 and counted.ber_high < 2 * counted.ber_low
    assert sampled.ber_low < counted.ber_high and counted.ber_low < sampled.ber_high


@pytest.mark.long
def test_hum_is_measured_at_its_own_phase():
    """At 40 Hz the window holds two whole cycles, so the hum acts as DC of the same rms does."""
    true = float(CASES["--dc-offset 0.2V flip/jvcd"]["ber"])
    (row,) = run(IDEAL.replace(hum=0.2, hum_frequency=40), rare=True, bits=5000).results
    assert abs(math.log(row.ber / true)) < math.log(row.ber_high / row.ber_low) < math.log(2)


@pytest.mark.long
def test_a_driver_that_sticks_for_several_periods_gets_a_bound_and_no_figure(tmp_path):
    model = tmp_path / "latch.lib"
    model.write_text((RARE / "overload.lib").read_text().replace("144.27k", "1meg"))
    design = IDEAL.replace(generator_model=model, bandwidth="100k", generator_rms=0.88, samples=60)
    result = run(design, rare=True, bits=500)
    (row,) = result.results
    assert row.ber is None and row.rare_reason == "long_memory" and row.rare_ber_high > 1e-3
    assert row.discarded is None and "over a clock period old" in result.verdict
    assert "has no measured bit error rate" in " ".join(str(result).split())


@pytest.mark.long
def test_what_is_learnt_depends_on_the_seed_alone(tmp_path):
    design, store = IDEAL.replace(samples=60), tmp_path / "store.sqlite"
    options = {"engine": "linear", "rare": "auto", "bits": 1000, "seed": 3}
    vary = {"dc_offset": [0.1, 0.12]}
    alone = [run(design.replace(dc_offset=v), jobs=1, **options) for v in vary["dc_offset"]]
    assert all(result.results[0].rare_ber and result.engine["pilot_periods"] for result in alone)
    for _ in ("simulated", "stored"):
        swept = sweep(design, vary, jobs=3, store=store, **options)
        assert [point.results for point in swept.completed] == [r.results for r in alone]
