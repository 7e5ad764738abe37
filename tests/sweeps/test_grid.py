import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import InputError
from kljn_spice.sweeps.grid import MAX_POINTS, parse_vary


@pytest.mark.parametrize(
    ("option", "values"),
    [
        ("length=10cm:10m:3:log", (0.1, 1, 10)),
        ("snr=-3:3dB:3", (-3, 0, 3)),
        ("samples=1:3:7", (1, 2, 3)),
        ("wire-capacitance=0,10p,1n", (0, 1e-11, 1e-9)),
        ("r-low=4,7k;10k", (4700, 1e4)),
        ("snr=none,10", (None, 10)),
        ("detector=ml,JVCD", (("ml",), ("jvcd",))),
    ],
)
def test_values_and_ranges(option, values):
    assert list(parse_vary([option]).values()) == [values]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["alpha"], "NAME=VALUES"),
        (["alfa=2"], "Did you mean alpha"),
        (["alpha="], "no values"),
        (["alpha=2:3"], "from:to:count"),
        (["alpha=2:3:1e9"], "count must be"),
        (["length=0:1:3:log"], "positive ends"),
        (["alpha=0.5,2"], "R_H must exceed"),
        (["alpha=2", "alpha=3"], "twice"),
        (["alpha=2:3:200", "length=1:2:200"], "40,000 points"),
    ],
)
def test_bad_axes_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        parse_vary(options)


@given(
    st.sampled_from(["length", "samples", "snr", "cable", "resistors", "driven-shield"]),
    st.lists(st.sampled_from([*"0159:::,;.-ek", "log", "none", "1e999"]), max_size=10),
)
def test_any_axis_gives_values_or_a_clear_error(name, pieces):
    with contextlib.suppress(InputError):
        (values,) = parse_vary([f"{name}={''.join(pieces)}"]).values()
        assert 1 <= len(set(values)) == len(values) <= MAX_POINTS
