import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import Design, InputError, load_design
from tests.support import CIRCUITS, SAVED_AS

TEXT = '# 20 °C\nlabel = "Größe"\nr-low = "4k7"\nwire_capacitance = "0.001µF"\nalpha = 7\n'


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_encoding_and_line_ends_change_nothing(saved_as):
    Path("d.toml").write_bytes(SAVED_AS[saved_as](TEXT))
    assert load_design("d.toml") == Design(
        label="Größe", r_low=4700, wire_capacitance=1e-9, alpha=7
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lenght = 1", "Did you mean length"),
        ("r-low = 4k7", "need straight quotes"),
        ("r-low = 1\nr_low = 2", "given twice"),
        ("[cable]\nlength = 1", "is flat"),
        ("alpha = true", "not a number"),
        ("alpha = nan", "not a number"),
        ("", "no parameters"),
        ("format = 2", "format 2"),
        ("alpha = " + "[" * 5000, "nested too deeply"),
        ("#" * 2_000_000, "too large"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(text, cause):
    Path("d.toml").write_text(text)
    with pytest.raises(InputError, match=f"d.toml.*{cause}"):
        load_design("d.toml")


def test_flags_override_the_file(cli):
    Path("d.toml").write_text("alpha = 7\nsamples = 30\ndriven-shield = true")
    design = cli("theory d.toml --alpha 5 --no-driven-shield --json").json["design"]
    assert (design["alpha"], design["samples"], design["driven_shield"]) == (5, 30, False)


@pytest.mark.long
def test_a_saved_result_runs_again_without_its_model_file(cli):
    model = Path("cable.lib")
    model.write_text((CIRCUITS / "models" / "rc-ladder.lib").read_text())
    first = cli(
        "run --cable-model cable.lib --bandwidth 10k --samples 20 --bits 90 --seed 5 --json"
    )
    Path("saved.json").write_text(first.out)
    model.unlink()
    assert cli("run saved.json --json").json == first.json


@pytest.mark.long
@pytest.mark.parametrize("path", sorted(CIRCUITS.glob("*.toml")), ids=lambda path: path.name)
def test_every_example_design_agrees_with_theory_as_it_stands(cli, path):
    outcome = cli("run --bits 400 --check", path)
    assert outcome.code == 0 and outcome.err.startswith("PASS: ") and outcome.err.count("\n") == 1


@given(
    st.one_of(st.binary(max_size=60), st.text('alph="[]1.,\n#e', max_size=30).map(str.encode)),
    st.sampled_from(["d.toml", "d.json"]),
)
def test_any_file_gives_a_design_or_a_clear_error(data, name):
    Path(name).write_bytes(data)
    with contextlib.suppress(InputError):
        assert load_design(name).alpha > 1


def test_one_latin_1_byte_in_a_comment_leaves_the_other_letters_whole():
    Path("d.toml").write_bytes(b"# r\xe9glage\n" + 'r-low = "2.2 kΩ"\nlabel = "Größe"\n'.encode())
    design = load_design("d.toml")
    assert (design.r_low, design.label) == (2200, "Größe")
