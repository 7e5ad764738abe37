"""What the translator says, and that nothing but plain elements gets past it."""

import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from kljn_spice import Design, InputError, run
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import in_words
from kljn_spice.link.design.slots import flat_models
from kljn_spice.spice.translator.netlist import TRANSIENT


def model(cards, name="m.lib"):
    Path(name).write_text(f".subckt m a b g\nRx a b 1\n{cards}\n.ends\n")
    return Design(cable_model=name)


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("E1 a g LAPLACE {v(b)} = {exp(-s*1u)}", "not a ratio of polynomials"),
        ("G1 a g b g Laplace=sqrt(s)", "not a ratio of polynomials"),
        ("G1 a g b g Laplace=1/(1-s)", "unstable pole"),
        ("E1 a g FREQ {v(b)} = (0,0,0) (1k,-3,45)", "FREQ sources"),
        ("T1 a g b g LEN=1 R={sqrt(2*s)} L=1u C=1n", "depends on s"),
        ("P1 a b g c d g k", "coupled lines"),
        ("U1 INV $G_DPWR $G_DGND a b D0_GATE IO_STD", "digital primitives"),
        ("A1 a b 0 0 0 0 y 0 DFLOP", "DFLOP is not supported"),
        ("B1 a g I=white(time)", r"white\(\)"),
        ("R1 a b {2*missing}", "no parameter or model named missing"),
        ("R1 a b 10 20", "cannot be read at `20`"),
        ("R1 a b {1/0}", "has no value"),
        ("R1 a b {2", "is missing"),
        ("L1 a b 1u Hc=16 Bs=.4", "bs= is not supported"),
        ("D1 a b nowhere", "no model named nowhere"),
        ("X1 a b nowhere", "no subcircuit named nowhere"),
        ("X1 a b m", "m has 3 pins"),
        ("X1 a b g m", "call themselves"),
        ("F1 a b Vnone 1", "no source named vnone"),
        ("Rx a g 1", "two elements are named rx"),
        (".param p={q} q={p}\nR1 a b {p}", "defined by itself"),
        ("K1 L1 1 core\nL1 a b 10\n.model core core", "magnetic cores"),
        ("V1 a g PWL file=a.txt", "read files"),
        (".if (1)", "no .endif"),
    ],
)
def test_what_cannot_be_read_is_refused_by_file_line_and_name(cards, cause):
    with pytest.raises(InputError, match=rf"^m\.lib, line 3: .*{cause}"):
        model(cards)


@pytest.mark.parametrize(
    "data",
    [b"* LTspice Encrypted File\n* Begin:\n 05 A1 9F\n", b"\r\n<Binary File>\r\n\0\x91\xff\0"],
)
def test_a_file_that_ltspice_encrypted_is_called_encrypted(data):
    Path("m.sub").write_bytes(data)
    with pytest.raises(InputError, match="the model is encrypted"):
        Design(cable_model="m.sub")


@pytest.mark.parametrize(
    ("cards", "remark"),
    [
        ("C1 mdi g 1n", "line 3: the node mdi leads nowhere"),
        ("E1 y g typo g 1", "line 3: nothing drives the node typo"),
        ("V1 y g 1 AC 1", "line 3: the AC value is ignored"),
        (".options gmin=1n", "line 3: `.options gmin=1n` is ignored"),
        ("R1 a g {agauss(1k, 50, 3)}", r"line 3: agauss\(\) is random"),
        ("S1 a g b g k\n.model k sw(rno=3)", "line 4: rno is ignored"),
        (
            "X1 a s wdith=2\n.subckt s p width=1\nR1 p 0 {width}\n.ends",
            "line 3: s has no parameter wdith",
        ),
        (".model k d(n=1)\n.model k d(n=2)", "line 4: the model k is defined again"),
    ],
)
def test_what_is_left_out_or_looks_wrong_is_said(cards, remark):
    (warning,) = in_words(design_warnings(model(cards)))
    assert re.match(rf"m\.lib, {remark}", warning)


def test_parts_that_are_not_called_and_a_stray_ends_do_no_harm():
    unused = ".ends\n.ends\n.subckt other p\nU1 what ever\n$CDNENCSTART\n0a1b\n$CDNENCFINISH"
    assert design_warnings(model(unused)) == ()


def test_a_warning_names_the_included_file():
    Path("inner.inc").write_text("C1 mdi g 1n\n")
    assert design_warnings(model(".include inner.inc"))[0].message.startswith("inner.inc, line 1:")


def test_a_saved_design_opens_although_its_model_cannot_be_run():
    text = ".subckt m a b g\nP1 a b g c d g k\n.ends\n"
    design = Design(cable_model={"file": "m.lib", "subcircuit": "m", "text": text})
    assert design.to_dict()["cable_model"]["text"] == text
    with pytest.raises(InputError, match=r"saved text of m\.lib, line 2: P1"):
        run(design)


@pytest.mark.parametrize(
    "cards",
    [
        "X1 a s0\n"
        + "".join(
            f".subckt s{n} p\n" + "".join(f"X{k} p s{n + 1}\n" for k in range(20)) + ".ends\n"
            for n in range(9)
        )
        + ".subckt s9 p\n.ends",
        "B1 a g I=f30(v(a))\n.func f0(x) {x}\n"
        + "".join(f".func f{n + 1}(x) {{f{n}(x*x)}}\n" for n in range(30)),
        "R1 a b {" + "(" * 5000 + "1" + ")" * 5000 + "}",
    ],
    ids=["subcircuits", "functions", "brackets"],
)
def test_a_small_file_cannot_grow_without_end(cards):
    with pytest.raises(InputError, match=r"would exceed|grows past|nested too deeply"):
        model(cards)


ATOMS = st.one_of(st.integers(1, 9).map(str), st.sampled_from(["p", "q"]))
ARITHMETIC = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        st.builds("abs({})**2".format, inner),
    ),
    max_leaves=10,
)


@given(ARITHMETIC)
def test_arithmetic_has_the_value_that_python_gives_it(text):
    try:
        expected = eval(text, {"p": 2.5, "q": -0.75})
    except ZeroDivisionError:
        assume(False)
    flat = flat_models(model(f".param p=2.5 q={{-p*0.3}}\nV1 y g {{{text}}}"))["cable"]
    source = flat.cards_for(TRANSIENT)[-1]
    assert float(source.split()[-1]) == pytest.approx(expected, rel=1e-9, abs=1e-9)


STARTS = [*(f"{letter}1" for letter in "abcdefghijklmnopqrstuvwxyz"), ".model k", ".param", ".func"]
PIECES = [
    "a",
    "b",
    "g",
    "0",
    "1",
    "-2.5",
    "1e400",
    "k",
    "m",
    "s",
    "=",
    "(",
    ")",
    "{",
    "}",
    ",",
    "'",
    '"',
    "[",
    "]",
    "*",
    "/",
    "^",
    "v(a)",
    "i(rx)",
    "if(",
    "value",
    "table",
    "laplace",
    "poly(2)",
    "v=",
    "i=",
    "rser=",
    "m=",
    "td=",
    "z0=",
    "ron=",
    "vfwd=",
    "level=",
    "ako:k",
    "sw",
    "vswitch",
    "d",
    "res",
    "ltra",
    "nmos",
    "buf",
    "ac",
    "pulse",
    "%vd",
    "params:",
    ".control",
    "*#",
    "\\\\",
    "`",
    "$",
    ";",
    "//",
    "\\n",
    "\x0b",
    "\u2028",
]
CARDS = st.builds(
    lambda start, nodes, pieces: " ".join([start, *["a", "b", "g", "a"][:nodes], *pieces]),
    st.sampled_from([*STARTS, ".if", ".ic", ".subckt k", ".ends", ".global"]),
    st.integers(0, 4),
    st.lists(st.sampled_from(PIECES), max_size=8),
)


@given(
    st.lists(CARDS, max_size=3),
    st.sampled_from(["", "sw", "vswitch", "d(ron=1)", "ltra r=1", "res"]),
)
@example(['A1 a b k\n.model k gain(x="\x0b.control")'], "")
def test_any_cards_give_plain_elements_or_a_clear_error(cards, kind):
    with contextlib.suppress(InputError):
        design = model("\n".join([*cards, f".model k {kind or 'nmos'}"]))
        for line in flat_models(design)["cable"].text().splitlines():
            assert re.match(r"[a-z]\d*_cable\d+_|\.(model|subckt|ends|ic|nodeset)\b", line)
            assert not set(re.sub(r'"[^"]*"', "", line)) & set("{}'`$;\\")
