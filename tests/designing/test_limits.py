import csv
import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import chi2

from kljn_spice import Design, InputError, attack, limits, load_design, optimise, run
from kljn_spice.designing.assessment import Metrics, assess
from kljn_spice.designing.limits.imperfections import Imperfection, imperfections_of
from kljn_spice.designing.limits.search import find_limit
from kljn_spice.designing.limits.trials import Trial
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.values.parameter import Count, Number, Parameter
from kljn_spice.values.units import OHM
from tests.exact_theory import flip_rates, jvcd_probabilities
from tests.support import DATA

SLOW = DATA / "slow.toml"
PLAIN = Design(cable="ideal", samples=40, scheme="classic", detector="voltage", generator_rms=1)
SERIES = ".subckt front bank line gnd params: r=10 idle=1\nR1 bank line {r}\n.ends\n"


def figures(design):
    """The BER and the leak, by `attack` and not by the code that found the limits."""
    result = attack(design, attacks=["wire-resistance"], engine="linear", bits=20)
    row = result.row("flip", "jvcd")
    ber, key_rate = row.predicted_ber, row.predicted_key_rate
    if ber is None:
        row = run(design, rare=True, engine="linear", bits=50_000, seed=5).row("flip", "jvcd")
        ber, key_rate = row.ber, row.key_rate
    # A detector that flags every period has no BER, and meets no target.
    ber = 0.5 if ber is None else ber
    return {"ber": ber, "leak": result.margin.held.success, "key_rate": key_rate}


def quick_figures(design):
    """The same by one prediction, where that holds."""
    if design.adc_bits:
        return figures(design)
    metrics = assess(design).only_row
    return {"ber": metrics.ber, "leak": metrics.success, "key_rate": metrics.key_rate}


@pytest.mark.long
def test_each_limit_is_on_its_target_and_matches_the_reference(cli, tmp_path):
    done = cli(f"limits {SLOW} --max-leak 60% --target-ber 1e-4 --json --out spec")
    rows = {row["name"]: row for row in done.json["limits"]}
    for expected in csv.DictReader((DATA / "limits.csv").open()):
        tolerance = {"abs": 1} if expected["name"] == "dac_bits" else {"rel": 0.2}
        assert rows[expected["name"]]["limit"] == pytest.approx(
            float(expected["limit"]), **tolerance
        )

    design = load_design(SLOW).replace(scheme="flip", detector="jvcd")
    least = quick_figures(design)["key_rate"] / 2
    assert [name for name, row in rows.items() if row["limit"] is None] == [
        "wire_temperature",
        "break_time",
    ]
    for name, row in rows.items():
        if row["limit"] is None:
            continue
        is_whole, worse = isinstance(PARAMETERS[name].kind, Count), PARAMETERS[name].worse
        past = row["limit"] + worse if is_whole else row["limit"] * (1 + 0.05 * worse)
        on, beyond = (quick_figures(design.replace(**{name: v})) for v in (row["limit"], past))
        assert on["ber"] <= 1e-4 and on["leak"] <= 0.6 and on["key_rate"] >= least, name
        missed = {"ber": beyond["ber"] > 1e-4, "leak": beyond["leak"] > 0.6}
        assert (missed | {"key_rate": beyond["key_rate"] < least})[row["set_by"]], name
        if not is_whole:
            assert on["ber"] > 0.8e-4 or on["leak"] > 0.595 or on["key_rate"] < 1.05 * least, name

    together = {name: row["together"] for name, row in rows.items() if row["together"] is not None}
    assert len(together) > 18
    for each in (design.replace(**together), load_design(tmp_path / "spec/worst-case.toml")):
        found = figures(each)
        assert found["ber"] < 1e-4 and 0.56 < found["leak"] < 0.6
    confirmed = done.json["confirmed"]
    assert confirmed["measured"] and 0 < confirmed["ber_low"] < 1e-4
    assert "Limit 30 of 30" in done.err and "clock-skew ±5" in done.err
    assert (tmp_path / "spec/specification.html").read_text().count("<img") == 3


@pytest.mark.long
def test_the_limit_of_a_series_resistance_is_that_of_the_chi_squared_law():

    n, low, high = 40, 1e3, 1e4

    def ber(series):
        # The link is symmetric, so Alice's errors stand for the two.
        def level(own, far):
            return (own * (far + series) ** 2 + far * own**2) / (own + far + series) ** 2

        def threshold(lower, upper):
            return math.log(upper / lower) / (1 / lower - 1 / upper)

        mixed = low * high / (low + high)
        beta, kappa = threshold(low / 2, mixed), threshold(mixed, high / 2)
        return (
            chi2.sf(n * beta / level(low, low), n)
            + chi2.cdf(n * beta / level(low, high), n)
            + chi2.sf(n * kappa / level(high, low), n)
            + chi2.cdf(n * kappa / level(high, high), n)
        ) / 4

    design = PLAIN.replace(scheme="keyed")
    assert ber(0) == pytest.approx(run(design, bits=1).results[0].exact_ber, rel=0.02)
    spec = limits(design, target_ber=0.1, only="wire_resistance", bits=300)
    row = spec.limit("wire-resistance")
    assert row.limit == pytest.approx(brentq(lambda r: ber(r) - 0.1, 0, 1e4), rel=0.03)
    assert (row.set_by, row.value, spec.max_leak) == ("ber", 0, None)
    assert 0 < row.together < row.limit and spec.confirmed.measured
    assert "secrecy not assessed" in " ".join(str(spec).split()) and "Eve" not in str(spec)


@pytest.mark.long
def test_the_snr_is_limited_by_the_key_rate_where_jvcd_discards_its_errors():
    def kept(snr):
        return sum(table.sum() for table in jvcd_probabilities(snr=snr).values()) / 4

    design = Design(cable="ideal", scheme="flip", detector="jvcd")
    spec = limits(design, only="snr", curves=True)
    (row,) = spec.limits
    half = brentq(lambda snr: kept(snr) - kept(None) / 2, 5, 10, xtol=0.01)
    assert half == pytest.approx(6.2, abs=0.1) and row.limit == pytest.approx(half, abs=0.15)
    assert (row.set_by, spec.confirmation) == ("key_rate", "measured")
    assert spec.confirmed.key_rate > spec.min_key_rate == pytest.approx(9.35e3, rel=0.01)
    for point in row.curve:
        exact = flip_rates(jvcd_probabilities(snr=point.value))[0]
        assert point.ber == pytest.approx(exact, rel=0.05)
    assert len(row.curve) > 6 and len(spec.plot().axes) == 1

    demanding = limits(design, only="snr", min_key_rate="17kbit/s", engine="ac")
    assert kept(demanding.limits[0].limit) * 2e6 / 104 == pytest.approx(17e3, rel=0.005)
    assert (demanding.confirmation, demanding.confirmed) == ("none", None)
    assert "No transient has checked" in " ".join(str(demanding).split())
    assert limits(design, only="snr", min_key_rate="1meg", engine="ac").missed == ("key_rate",)


def test_a_limit_that_nothing_could_reach_is_sought_only_if_it_is_named():
    design = PLAIN.replace(wire_resistance=10)
    named, listed = (imperfections_of(design, only=only) for only in (["wire_temperature"], ()))
    (usual,) = (each for each in listed if each.name == "wire_temperature")
    assert (named[0].at(1e15, 1), usual.at(1e15, 1)) == (1e15, 1000)


@pytest.mark.long
def test_a_parameter_that_can_err_both_ways_has_two_ends_in_the_set(tmp_path):
    (tmp_path / "gain.lib").write_text(
        ".subckt amp in out g params: k=1\nE1 out g in g {k}\n.ends\n"
    )
    design = PLAIN.replace(generator_model=tmp_path / "gain.lib")
    spec = limits(design, only="model.k", target_ber=0.1, engine="ac")
    (row,) = spec.limits
    low, high = sorted([row.limit, row.opposite])
    inner_low, inner_high = sorted([row.together, row.together_opposite])
    assert low < inner_low < 1 < inner_high < high
    assert f"{1000 * inner_low:g} m to {inner_high:g}" in str(spec)


@pytest.mark.long
def test_a_models_parameter_has_the_limit_of_the_part_that_it_stands_for(cli, tmp_path):
    (tmp_path / "front.lib").write_text(SERIES)
    link = "limits --cable ideal --samples 40 --generator-rms 1 --detector voltage --bits 100"
    link += " --scheme keyed --target-ber 0.1 --json"
    (own,) = cli(f"{link} --terminal-model front.lib --only model.r").json["limits"]
    (wire,) = cli(f"{link} --only wire-resistance").json["limits"]
    assert own["value"] == 10 and 2 * own["limit"] == pytest.approx(wire["limit"], rel=0.03)
    assert own["opposite"] is None


@pytest.mark.long
def test_a_design_with_no_room_is_told_which_part_would_mend_it(cli, tmp_path):
    flags = "--max-leak 60% --target-ber 1e-4 --clock-skew 100us --only clock-skew,hum,length"
    done = cli(f"limits {SLOW} {flags} --label <b>x --out spec --json")
    found = json.loads(done.out)
    rows = {row["name"]: row for row in found["limits"]}
    assert (done.code, found["missed"], found["worst_case"]) == (1, ["leak"], None)
    assert rows["clock_skew"]["limit"] == pytest.approx(59e-6, rel=0.2)
    assert rows["hum"]["state"] == rows["length"]["state"] == "no_room"
    page = (tmp_path / "spec/specification.html").read_text()
    assert "misses its targets" in page and "&lt;b&gt;x" in page
    assert not (tmp_path / "spec/worst-case.toml").exists()


@pytest.mark.long
def test_a_part_that_does_not_matter_or_is_not_predicted_gets_no_limit(cli, tmp_path):
    only = ["dac_filter_order", "break_time"]
    spec = limits(PLAIN, target_ber=0.1, only=only, bits=100)
    assert [(row.state, row.limit) for row in spec.limits] == [("free", None), ("unknown", None)]
    assert 0 < spec.limit("break_time").holds_to <= PLAIN.guard * PLAIN.sample_time
    assert "does not matter" in str(spec) and "cannot tell" in str(spec)


def test_every_declared_parasitic_number_is_listed_unless_the_design_has_no_such_part():
    names = {each.name for each in imperfections_of(load_design(SLOW))}
    numbers = {
        name
        for name, parameter in PARAMETERS.items()
        if parameter.parasitic is not None and "model" not in name
    }
    # Those two are worse on both sides of a best value.
    assert names == numbers - {"dac_range", "dac_filter"} | {"length"}
    others = {each.name for each in imperfections_of(PLAIN.replace(snr=20))}
    assert names - others == {"length", "wire_temperature", "voltage_noise", "current_noise"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("alpha", "no imperfection"),
        ("clock-skev", "Did you mean clock_skew"),
        ("length", "the cable is ideal"),
        ("model.q", "Theirs are: idle, r"),
        ("model.idle", "no element"),
    ],
)
def test_a_name_that_has_no_limit_is_refused_by_its_cause(name, cause, tmp_path):
    (tmp_path / "front.lib").write_text(SERIES)
    with pytest.raises(InputError, match=cause):
        limits(PLAIN.replace(terminal_model=tmp_path / "front.lib"), also=name)


class PowerLaw:
    def shares_used(self, trial, start):
        return {"ber": trial.metrics.ber}


@given(st.floats(-6, 5), st.floats(0.5, 12), st.sampled_from([5, 1e9]), st.booleans())
def test_the_search_finds_any_crossing_to_two_percent(decades, power, ceiling, is_whole):
    crossing = 10**decades
    kind = Count(1, 30) if is_whole else Number(OHM, 0, 1e6)
    part = Imperfection(Parameter("x", None, kind, worse=-1 if is_whole else 1), None, 0.01)
    search, reply = find_limit(PowerLaw(), Trial(None), part, 1, None), None
    with pytest.raises(StopIteration) as end:
        while True:
            value = search.send(reply)["x"]
            share = min(((2.0**-value if is_whole else value) / crossing) ** power, ceiling)
            reply = Trial(Metrics(share, 0.5, 0), ("ber",) if share > 1 else ())
    found = end.value.value.inside.value
    if is_whole:
        assert found == max(math.ceil(-math.log2(crossing)), 1)
    else:
        assert 0.98 * crossing < found <= crossing * (1 + 1e-9)


@given(st.floats(1e-3, 1e3), st.just(1.0) | st.floats(0.01, 100))
def test_a_step_is_found_on_each_side_and_in_two_trials_if_it_is_symmetric(step, asymmetry):
    part = Imperfection(Parameter("x", 0, Number(OHM, -1e6, 1e6), worse=1), 0, 0.01)
    bracket = None
    for side, edge in ((1, step), (-1, step * asymmetry)):
        search, reply = find_limit(PowerLaw(), Trial(None), part, side, bracket), None
        with pytest.raises(StopIteration) as end:
            while True:
                is_past = abs(search.send(reply)["x"]) > edge
                reply = Trial(Metrics(2 if is_past else 1e-4, 0.5, 0), ("ber",) * is_past)
        bracket = end.value.value
        assert 0.97 * edge < side * bracket.inside.value <= edge
    assert asymmetry != 1 or len(bracket.points) == 2


@pytest.mark.long
def test_a_winner_with_room_has_limits_that_one_can_build_to():
    free = {"bandwidth": "100Hz:5kHz", "samples": (20, 200)}
    design = load_design(SLOW).replace(eve_floor=60, scheme="flip", detector="jvcd")
    tight, roomy = (optimise(design, free=free, bits=600, room=room) for room in (0, "50%"))
    assert tight.success > 0.545 and roomy.feasible and roomy.room == 0.5
    assert roomy.success <= 0.525 and roomy.ber <= 1e-6**1.125
    narrow, wide = (limits(o.design, only="hum", bits=200) for o in (tight, roomy))
    assert wide.limits[0].limit > 2 * narrow.limits[0].limit
    text = " ".join(str(wide).split())
    assert "take as perfect" in text and "against a passive Eve only" in text
