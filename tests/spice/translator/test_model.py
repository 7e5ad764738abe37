import contextlib
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from kljn_spice import Design, InputError, load_design
from tests.support import SAVED_AS

CABLE = ".subckt line a b g\nR1 a b 100\nC1 a g 0.001u\n.ends\n"
AS_A_VENDOR_WRITES = """* © Vendor
.subckt line a b
* pins go on
+ g
R1 a b 100 ; wire
C1 a g 0.001µ
.ends
.end
"""


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_a_vendor_file_gives_the_same_cards_as_a_clean_one(saved_as):
    Path("m.lib").write_bytes(SAVED_AS[saved_as](AS_A_VENDOR_WRITES))
    assert Design(cable_model="m.lib").cable_model.text == CABLE


def test_includes_are_found_from_the_file_that_names_them():
    write("My Board/Models/Inner Parts/RC.LIB", CABLE)
    write(
        "My Board/Models/corners.lib",
        '.lib slow\n.param x=1\n.endl\n.lib Typ\n.inc "inner parts\\rc.lib"\n.endl\n',
    )
    write("My Board/Models/Top.lib", "A title line\n.lib corners.lib typ\n")
    write("My Board/d.toml", 'cable-model = "Models/Top.lib:LINE"')
    assert load_design("My Board/d.toml").cable_model.text == CABLE


@pytest.mark.parametrize("card", [".control", "  .CONTROL", ".controlled"])
def test_a_control_block_is_dropped_at_any_depth(card):
    write("c.lib", f"* c\n{card}\necho hello\n.endc\n")
    write("b.lib", ".include c.lib\n")
    model = Design(cable_model=write("a.lib", f".include b.lib\n{CABLE}")).cable_model
    flat = model.translation("cable", "ngspice")
    assert "echo" not in model.text and "control" not in flat.text()
    assert "c.lib, line 2: the .control block is not run" in flat.notes()[0]


def test_a_saved_design_is_vetted_like_a_file():
    with pytest.raises(InputError, match=r"\.control"):
        Design(cable_model={"file": "a", "subcircuit": "line", "text": f"{CABLE}.control\n.endc"})


def test_comments_that_ngspice_would_execute_are_dropped():
    assert Design(cable_model=write("a.lib", f"*# echo hello\n{CABLE}")).cable_model.text == CABLE


@pytest.mark.parametrize(
    ("suffix", "cause"),
    [
        (":nothing", "no subcircuit named nothing"),
        (":two", "two has 2 pins, but it needs 3"),
        ("", "several"),
    ],
)
def test_a_wrong_choice_lists_what_the_file_holds(suffix, cause):
    write(
        "a.lib", CABLE + CABLE.replace("line", "other") + ".subckt two p q params: r = 1\n.ends\n"
    )
    with pytest.raises(InputError, match=rf"{cause}.*line \(a b g\), other \(a b g\), two \(p q\)"):
        Design(cable_model=f"a.lib{suffix}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".include a.lib\n", "includes itself"),
        (".include gone.lib\n", "does not exist"),
        (".subckt line a b g\n", "has no .ends"),
        (f"{CABLE}V1 x 0 5\n", "outside any .subckt"),
        (f"{CABLE}.model p d_process\n", "outside program"),
    ],
)
def test_a_broken_model_is_refused_with_its_line(text, cause):
    with pytest.raises(InputError, match=rf"a\.lib, line \d+: .*{cause}"):
        Design(cable_model=write("a.lib", text))


@pytest.mark.parametrize(("depth", "copies", "cause"), [(20, 1, "nested more"), (12, 9, "exceed")])
def test_includes_cannot_run_away(depth, copies, cause):
    for n in range(depth):
        write(f"{n}.lib", f".include {n + 1}.lib\n" * copies)
    write(f"{depth}.lib", "* empty\n")
    with pytest.raises(InputError, match=cause):
        Design(cable_model="0.lib")


WORDS = [
    ".subckt",
    ".ends",
    ".model",
    ".lib",
    ".endl",
    ".include",
    ".control",
    "a",
    "b",
    "g",
    "m.lib",
]


@given(
    st.one_of(
        st.binary(max_size=80),
        st.lists(st.sampled_from([*WORDS, *"+*;$=\"'(/\n\n\n", "\n" + CABLE]), max_size=25).map(
            lambda words: " ".join(words).encode()
        ),
    )
)
@example(CABLE.replace(" 100", "\n+\n+ 100").encode())
def test_any_model_file_gives_a_vetted_model_or_a_clear_error(data):
    Path("m.lib").write_bytes(data)
    with contextlib.suppress(InputError):
        model = Design(cable_model="m.lib").cable_model
        assert not any(line.startswith((".control", "*", "+")) for line in model.text.split("\n"))
        assert Design(cable_model=model).cable_model == model
