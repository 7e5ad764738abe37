import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import SimulationError
from kljn_spice.spice.raw import parse_plots
from tests.support import DATA

# From ngspice 39: a ramp of 3 V/s into 2 kΩ over 1 kΩ.
RAW = (DATA / "divider.raw").read_bytes()


@pytest.mark.parametrize(
    "data", [RAW, RAW.replace(b"Plotname:", b"Command: ngspice-44\nPlotname:")], ids=["39", "44"]
)
def test_a_real_file_gives_the_divider_law(data):
    (raw,) = parse_plots(data)
    voltage, current = raw.select(["v(out)", "i(v1)"]).T
    assert raw.scale[-1] == 1
    assert voltage == pytest.approx(raw.scale)
    assert current == pytest.approx(-raw.scale / 1000)


def test_several_plots_are_read_in_turn():
    assert [plot.scale[-1] for plot in parse_plots(RAW + RAW)] == [1, 1]
    with pytest.raises(SimulationError, match="truncated"):
        parse_plots(RAW + RAW[:-1])


def test_a_file_cut_anywhere_is_refused():
    for length in range(len(RAW)):
        with pytest.raises(SimulationError, match="truncated"):
            parse_plots(RAW[:length])


@given(st.integers(0, 300), st.integers(0, 9), st.binary(max_size=9))
def test_a_damaged_header_gives_whole_rows_or_a_clear_error(start, length, patch):
    with contextlib.suppress(SimulationError):
        assert (
            parse_plots(RAW[:start] + patch + RAW[start + length :])[0].values.shape
            == parse_plots(RAW)[0].values.shape
        )
