import contextlib
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import InputError
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.design.settings import SETTINGS
from kljn_spice.values import units

READ = {
    "r-low": {"1000": 1e3, "1e3": 1e3, "1k": 1e3, "1K": 1e3, "4k7": 4700, "470R": 470}
    | {"2.2 kΩ": 2200, "1kOhm": 1e3, "1meg": 1e6, "1M": 1e6, "4,7k": 4700, "4R7": 4.7}
    | {"1,000,000": 1e6, "1.000,5": 1000.5, "2.2 k\u2126": 2200},
    "bandwidth": {"1MHz": 1e6, "5 kHz": 5e3, "5khz": 5e3, "100mHz": 0.1},
    "length": {"100": 100, "100m": 100, "10cm": 0.1, "2km": 2000, "100 ft": 30.48},
    "wire-capacitance": {"100p": 1e-10, "100pF": 1e-10, "4n7": 4.7e-9, "1uF": 1e-6}
    | {"1µF": 1e-6, "1μF": 1e-6, "100PF": 1e-10, "3fF": 3e-15},
    "temperature": {"300K": 300, "27C": 300.15, "7e16": 7e16, "212°F": 373.15},
    "snr": {"16dB": 16, "-3": -3, "−3 dB": -3},
    "cable": {"RG-58": "rg58"},
    "detector": {"JVCD": ["jvcd"]},
    "alice-resistor-error": {"1%,-2%": [0.01, -0.02], "0,5%;1%": [0.005, 0.01]},
}
REFUSED = [
    ("r-low", "1,000", "1.000 or 1000"),
    ("r-low", "10pF", "not a resistance"),
    ("r-low", "-1k", "must be positive"),
    ("r-low", "nan", "not a number"),
    ("bandwidth", "1mhz", "milli or mega"),
    ("wire-inductance", "1MH", "milli or mega"),
    ("wire-capacitance", "1F", "farad or femto"),
    ("temperature", "300k", "kelvin or kilo"),
    ("alice-resistor-error", "0,5%", "0.5% or 0%,5%"),
    ("alpha", "10²", "not a plain number"),
]


@pytest.fixture(params=["flag", "file"])
def given_as(request):
    def arguments(flag, typed):
        if request.param == "flag":
            return f"--{flag}", typed
        Path("design.toml").write_text(f'{flag} = "{typed}"\n', encoding="utf-8")
        return ("design.toml",)

    return arguments


@pytest.mark.parametrize("flag", READ)
def test_spellings_mean_what_an_engineer_means(cli, given_as, flag):
    for typed, means in READ[flag].items():
        design = cli("theory --json", *given_as(flag, typed)).json["design"]
        assert design[flag.replace("-", "_")] == means, typed


@pytest.mark.parametrize(("typed", "means"), [("1e6", 1_000_000), ("10k", 10_000)])
def test_bits_take_prefixes(cli, given_as, typed, means):
    command = "run --json --engine linear --cable ideal --samples 1 --guard 0 --scheme classic"
    assert cli(command, *given_as("bits", typed)).json["bits"] == means


@pytest.mark.parametrize(("flag", "typed", "cause"), REFUSED)
def test_doubtful_spellings_are_refused_with_the_cause(cli, given_as, flag, typed, cause):
    outcome = cli("theory", *given_as(flag, typed))
    assert outcome.code == 2
    assert f"--{flag} is {typed}" in outcome.err
    assert cause in outcome.err


@given(
    st.floats(1e-18, 1e18),
    st.sampled_from([u for u in vars(units).values() if isinstance(u, units.Unit)]),
)
def test_a_printed_value_reads_back(value, unit):
    text = units.format_quantity(value, unit, digits=12)
    if text.endswith(" F"):
        text = text[:-2]
    assert units.parse_quantity(text, unit) == pytest.approx(value, rel=1e-10, abs=0)


@given(
    st.sampled_from([p for p in (PARAMETERS | SETTINGS).values() if "model" not in p.name]),
    st.one_of(
        st.text("0123456789.,;eE+-_ kKmMRpFhHzΩµ%°C", max_size=12),
        st.text(max_size=80),
        st.floats(),
        st.integers(),
        st.lists(st.one_of(st.none(), st.booleans(), st.floats(), st.text(max_size=4)), max_size=3),
    ),
)
def test_any_value_is_read_for_good_or_refused(parameter, typed):
    with contextlib.suppress(InputError):
        value = parameter.parse(typed)
        assert parameter.parse(value) == value
        assert not isinstance(value, float) or math.isfinite(value)
