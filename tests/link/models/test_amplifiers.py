"""Amplifiers and the habits of vendors' libraries: each row of tests/data/amplifiers."""

import math
import re
from pathlib import Path

import pytest

from kljn_spice import Design, InputError, attack, run
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.operating_point import loop_operating_point
from kljn_spice.link.simulate.trials import measure_distortion
from tests.support import DATA, reference

MODELS = DATA / "amplifiers"
LINK = Design(bandwidth=2e3, generator_rms=0.2, ramp=4, samples=20)
ROWS = reference("amplifiers/expected")


def with_generator(name, old="", new=""):
    text = (MODELS / name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))
    return LINK.replace(generator_model=name)


def attacked(design):
    return attack(design, bits=50, engine="linear", attacks="optimal")


@pytest.mark.long
@pytest.mark.parametrize(
    "row", [r for r in ROWS if r["slot"] != "generator"], ids=lambda row: row["file"]
)
def test_library_habit_leaves_47_ohm(row):
    design = LINK.replace(**{f"{row['slot']}_model": MODELS / row["file"]})
    parts = run(design, bits=1, engine="linear").parts
    found = parts.cable if row["slot"] == "cable" else parts.terminals["alice"]
    assert found.resistance == pytest.approx(47, rel=1e-3)


def test_amplifier_that_oscillates_is_refused_with_its_swing():
    design = with_generator("unstable_capacitive_load.lib")
    for engine in ("ngspice", "linear"):
        with pytest.raises(
            InputError, match=r"unstable_capacitive_load.lib, line 2.*oscillates"
        ) as e:
            run(design, bits=1, engine=engine)
        assert float(re.search(r"(\d+) mV from peak", str(e.value))[1]) == pytest.approx(
            350, rel=0.15
        )


@pytest.mark.long
def test_same_amplifier_is_sound_without_the_capacitor():
    assert run(with_generator("unstable_capacitive_load.lib", "470p", "1p"), bits=200).agrees


def test_amplifier_that_only_its_real_load_upsets_is_refused():
    sound = with_generator("unstable_capacitive_load.lib", "470p", "1p").replace(r_low=1)
    with pytest.raises(InputError, match="oscillates"):
        run(sound.replace(wire_capacitance="1nF"), bits=1)


@pytest.mark.long
def test_offset_is_shown_and_counts_once_the_boards_differ():
    design = with_generator(
        "offset_buffer_1mv.lib", "Vos plus in 1m", ".param v=1m\nVos plus in {v}"
    )
    alike, unlike = attacked(design), attacked(design.replace(model_param="bob.v=0"))
    assert alike.parts.generator.offset == pytest.approx(1e-3, rel=1e-3)
    assert any("equal copy" in warning for warning in alike.warnings)
    assert alike.margin.floor == pytest.approx(89, abs=1)
    assert [alike.margin.unmatched_floor, unlike.margin.floor] == pytest.approx([36, 36], abs=1)
    assert unlike.margin.limited_by == "offset" and unlike.margin.offset is None
    # With the loop's own DC, of either sign, the worst case is twice the voltage.
    # That costs 6 dB, and up to 8, as the part of a sin² ramp that is under her noise S lasts S^¼.
    with_dc = attacked(design.replace(dc_offset=-1e-3)).margin
    assert 6 < alike.margin.unmatched_floor - with_dc.unmatched_floor < 8


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [
        ("noise_hot_r.lib",),
        (("noise_behavioural_r.lib",)),
        (("noise_hot_r.lib", "dtemp=29715", "temp=29742")),
        (("noise_hot_r.lib", "1Meg dtemp=29715", "hot 1Meg\n.model hot res(T_ABS=29742)")),
    ],
)
def test_noise_that_a_model_asks_for_is_that_of_100_megohm(model):
    assert attacked(with_generator(*model)).margin.floor == pytest.approx(38.6, abs=0.5)


@pytest.mark.long
@pytest.mark.parametrize("step", [2.44e-3, 19.5e-3])
def test_distortion_of_a_converter_is_its_rounding(step):
    design = with_generator("rounding.lib", "2.44m", str(step))
    found = measure_distortion(design, measure_response(design))
    assert found.shape == pytest.approx(step / math.sqrt(12) / 0.2, rel=0.15)


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "controlled_r_follower.lib",
        "ota_follower.lib",
        ("boyle_npn.lib"),
    ],
)
def test_follower_gives_ideal_levels(name):
    result = run(with_generator(name), bits=200)
    assert result.parts.generator.gain == pytest.approx(1, abs=1e-4)
    assert result.agrees and result.agrees_with_circuit
    for pair, levels in result.ideal_levels.items():
        assert result.predicted_levels[pair] == pytest.approx(levels, rel=1e-3)


def test_sound_amplifier_starts_without_a_nodeset():
    assert not loop_operating_point(with_generator("boyle_npn.lib"), (0, 1)).start


@pytest.mark.long
def test_clamps_that_are_tables_converge():
    result = run(with_generator("table_rail_clamps.lib"), bits=200)
    assert result.agrees_with_circuit and not result.warnings


@pytest.mark.long
def test_crossover_is_not_exaggerated_by_long_steps():
    """The gain stage is off for 6 µs at each zero crossing, which is a fortieth of a sample."""
    Path("crossover.lib").write_text(
        ".subckt follower in out ground\nBsign 0 sign i=sgn(v(out)+0.04)\nRs sign 0 1\n"
        "Cs sign 0 2u\nBgain 0 pole i=(abs(v(sign))>0.9 ? 1 : 0)*1m*v(in,out)\n"
        "Rp pole 0 100Meg\nCp pole 0 200p\nEout out ground pole 0 1\n.ends"
    )
    design = LINK.replace(generator_model="crossover.lib")
    assert measure_distortion(design, measure_response(design)).shape < 0.02
