import itertools
import re
from dataclasses import astuple
from pathlib import Path

import pytest

from kljn_spice import Design, run
from kljn_spice.link.design.slots import model_testbench
from kljn_spice.link.models.datasheet import measure_cable, measure_switch
from tests.support import DATA


def ladder(wire, sections):
    nodes = ["a", *(f"n{k}" for k in range(1, sections)), "b"]
    r, ell, c = (total / sections for total in wire)
    cards = [
        f"R{k} {x} m{k} {r}\nL{k} m{k} {y} {ell}\nCa{k} {x} g {c / 2}\nCb{k} {y} g {c / 2}"
        for k, (x, y) in enumerate(itertools.pairwise(nodes))
    ]
    Path("c.lib").write_text(".subckt c a b g\n" + "\n".join(cards) + "\n.ends")
    return "c.lib"


def switch(on, source, drain, closed, charge):
    """The charge comes through a capacitor from a copy of the control that falls only once the
    channel is open, and the rest of the closed capacitance through a switch of its own.
    """
    Path("s.lib").write_text(
        f".subckt s a b c g\nS1 a b c g m\n.model m sw(ron={on} roff=1e11 vt=4.5)\n"
        f"Cs a g {source}\nCd b g {drain}\n"
        f"S2 b x c g fast\nCx x g {closed - source - drain}\n.model fast sw(ron=1 roff=1e13 "
        "vt=4.5)\n"
        "B1 late g V=min(v(c), 4) / 4\nCq late y 1p\nVq y g 0\n"
        f"F1 b g Vq {charge / 1e-12}\n.ends"
    )
    return "s.lib"


@pytest.mark.parametrize("bandwidth", ["1kHz", "1MHz"])
@pytest.mark.parametrize(
    ("wire", "sections"),
    [
        ((4.9e-3, 25.3e-9, 10.1e-12), 1),
        ((18.8, 52.5e-6, 5.2e-9), 8),
        ((188, 525e-6, 52e-9), 1),
        ((353, 253e-6, 101e-9), 3),
        ((1880, 5.25e-3, 520e-9), 20),
    ],
)
def test_a_built_in_cable_written_out_gives_its_values_back(wire, sections, bandwidth):
    cable = measure_cable(
        model_testbench(Design(cable_model=ladder(wire, sections), bandwidth=bandwidth), "cable")
    )
    assert astuple(cable) == pytest.approx((*wire, 0, 0, 0), rel=0.02, abs=0)


@pytest.mark.parametrize(
    "values",
    [
        (2.1, 19e-12, 44e-12, 114e-12, -16e-12),
        (20.0, 8e-12, 8e-12, 35e-12, 60e-12),
        (120.0, 1.9e-12, 2.4e-12, 4.4e-12, 0.6e-12),
    ],
)
def test_a_built_in_switch_written_out_gives_its_values_back(values):
    measured = measure_switch(
        model_testbench(Design(switch_model=switch(*values), bandwidth="10kHz"), "switch")
    )
    assert astuple(measured)[:5] == pytest.approx(values, rel=0.02, abs=0)
    assert measured.leakage == pytest.approx(1 / 1e11, rel=0.02, abs=0)


@pytest.mark.long
def test_the_flags_that_a_run_prints_give_the_levels_of_the_model(cli):
    command = "run --engine linear --bits 100 --bandwidth 100kHz --temperature 1e14 --length 1m"
    model = f"{command} --switch-model {switch(20, 8e-12, 8e-12, 35e-12, 6e-12)}"
    text = " ".join(cli(f"{model} --verbose").out.split())
    assert "measured: 20 Ω on, 8 pF off at the source, 8 pF off at the drain, 35 pF closed" in text
    flags = re.search(r"use: (.*?) engine", text)[1]
    theirs, ours = (
        cli(f"{c} --json").json["predicted_levels"] for c in (model, f"{command} {flags}")
    )
    for pair, levels in theirs.items():
        assert ours[pair] == pytest.approx(levels, rel=0.005, abs=0)


@pytest.mark.long
def test_no_flags_are_offered_for_a_switch_that_the_built_in_one_cannot_match():
    design = Design(switch_model=DATA / "models" / "ignored_lser.lib", bandwidth="20kHz")
    assert run(design, engine="linear", bits=100).parts.built_in_switch is None
