import re

import pytest

from kljn_spice import Design, run
from kljn_spice.diagnostics.forecast import forecast
from kljn_spice.link.design.settings import Settings


def notes(design, **settings):
    return list(forecast(design, Settings(**settings), 2))


@pytest.mark.long
def test_a_link_that_cannot_work_is_given_a_bandwidth_that_does():
    design = Design(cable="cat5e", length="1km")
    advice, time = notes(design)
    assert "cannot work" in advice and "minutes" in time
    # 52 nF with 5 kΩ.
    assert "610 Hz" in advice
    bandwidth = re.search(r"--bandwidth (\S+)", advice)[1]
    row = run(design.replace(bandwidth=bandwidth), engine="linear").row("flip", "jvcd")
    assert (row.errors, row.discarded < 0.2) == (0, True)


@pytest.mark.long
def test_swamping_charge_is_given_two_remedies_that_work():
    design = Design(switch="dg419", samples=20)
    (advice,) = notes(design, bits=100)
    assert "injected charge swamps the signal" in advice
    remedies = re.findall(r"--([a-z-]+) (\S+)", advice)
    assert [name for name, _ in remedies] == ["generator-rms", "bandwidth"]
    assert run(design, bits=200).agrees_with_circuit is False
    for name, value in remedies:
        assert run(design.replace(**{name.replace("-", "_"): value}), bits=200).agrees_with_circuit


def test_a_sound_and_short_run_gets_no_advice():
    assert notes(Design()) == []
    assert "Raise --samples" in notes(Design(samples=2), bits=100)[0]
