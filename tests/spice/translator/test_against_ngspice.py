"""Random text of the default dialect must mean the same to the translator and to plain ngspice."""

import random
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, InputError, SimulationError
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import in_words
from kljn_spice.link.netlist.cards import deck_with_models
from kljn_spice.spice.batch import Deck, simulate
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL, TRANSIENT
from tests.support import MANY_SEEDS

NUMBERS = (
    "0",
    "1",
    "2",
    "3",
    "0.5",
    "0.25",
    "1.5",
    "2.5",
    "4m",
    "(-1)",
    "(-2)",
    "(-0.5)",
    "p",
    "q",
)
OPERATORS = ("+", "-", "*", "/", "**", "^", "<", ">", "<=", ">=", "==", "!=", "&&", "||")
OF_ONE = ("abs", "sqrt", "exp", "ln", "log", "log10", "sin", "cos", "tanh", "atan", "floor", "ceil")
OF_ONE += ("sgn", "nint")
OF_TWO = ("min", "max", "pow", "pwr")


def expression(rng, leaves, functions, depth=3):
    def inner():
        return expression(rng, leaves, functions, depth - 1)

    shapes = [
        lambda: rng.choice(leaves),
        lambda: f"{inner()}{rng.choice(OPERATORS)}{inner()}",
        lambda: f"({inner()}{rng.choice(OPERATORS)}{inner()})",
        lambda: f"{rng.choice(functions)}({inner()})",
        lambda: f"{rng.choice(OF_TWO)}({inner()},{inner()})",
        lambda: rng.choice(["(-{})", "-{}"]).format(inner()),
        lambda: rng.choice(["(!{})", "!{}"]).format(inner()),
        lambda: f"{inner()} ? {inner()} : {inner()}",
        lambda: f"(({inner()}) ? ({inner()}) : ({inner()}))",
    ]
    return (
        rng.choices(shapes, [1, 3, 2, 2, 2, 1.5, 1, 0.5, 0.5])[0]() if depth else rng.choice(leaves)
    )


def parameter(rng):
    return f".param k={{{expression(rng, NUMBERS, OF_ONE)}}}\nI1 a g {{k}}\nR1 a g 1"


def source(rng):
    leaves = (*NUMBERS, "v(a)", "v(a)", "v(b)", "v(a,b)")
    return f"B1 a g I={expression(rng, leaves, (*OF_ONE, 'u', 'uramp'))}\nR1 a g 1"


def elements(rng):
    def value(low, high):
        return f"{rng.uniform(low, high):.3g}"

    def some(*options):
        return " ".join(option for option in options if rng.random() < 0.4)

    def copies():
        return f"m={rng.randint(2, 4)}"

    heat = some(f"tc1={value(0, 0.01)}", f"tc2={value(0, 1e-4)}", f"temp={value(0, 90)}")
    cards = [
        f"R1 a b {value(1, 9)}{rng.choice(['', 'k', 'meg', 'ohm'])} {some(copies())} {heat}",
        f"R2 a g {{p*{value(9, 90)}}} {some('scale=2.5', f'dtemp={value(1, 9)} tc1=.01')}",
        f"C1 a b {value(1, 9)}{rng.choice(['n', 'uF', 'p'])} {some(copies())}",
        f"L1 a n {value(1, 9)}m\nR3 n g 9\nL2 b m 2m\nR4 m g 7\nK1 L1 L2 {value(-1, 1)}",
        f"G1 a g b g {value(-1, 1)}m {some(copies())}",
        f"G2 b g poly(2) a g b g {' '.join(value(-1, 1) + 'm' for _ in range(rng.randint(3, 9)))}",
        f"E1 e g a b {value(-3, 3)}\nVs e f 0\nR5 f g 1k\nF1 a g Vs {value(-2, 2)}",
        f"D1 a d dm {some(f'area={value(1, 5)}', copies())}\nR6 d g 300\n"
        f".model dm d(is={value(1, 9)}p n={value(1, 2)} cjo=1n)",
        f"X1 a b part {some(f'r={value(9, 99)}')}\n.subckt part x y r=50\nR1 x y {{2*r}}\n.ends",
        f"S1 b g a g sm {some('on')}\n"
        f".model sm sw(ron={value(9, 90)} roff=1meg vt={value(-1, 1)} vh={value(-0.6, 0.6)})",
        f"M1 b a g g mm w={value(2, 9)}u l=1u\n.model mm nmos(vto={value(0, 1)} kp=50u)",
    ]
    return "\n".join(["R0 a g 1meg", *rng.sample(cards, 3)])


def currents(cards, *, translated, in_ac):
    """Into both pins, as pin a sweeps. None where it is refused, or is warned of."""
    # ngspice rounds a parameter in its last digit, so p and q must cancel no number exactly.
    text = f".subckt m a b g\n.param p=1.7 q=-3.3\n{cards}\n.ends\n"
    analysis = ".ac dec 1 100 1meg" if in_ac else ".dc Va -2.03 2 0.37"
    bench = f"Va a 0 dc 0.7 ac 1\nVb b 0 1.3\n.options reltol=1e-9\n{analysis}\n.end\n"
    deck = Deck(f"t\n{text}X1 a b 0 m\n{bench}")
    try:
        if translated:
            Path("m.lib").write_text(text)
            design = Design(cable_model="m.lib")
            netlist = f"t\nX1 a b 0 users_cable\n{bench}"
            deck = deck_with_models(design, netlist, SMALL_SIGNAL if in_ac else TRANSIENT)
            if any(
                "^ is" in note or "misreads" in note for note in in_words(design_warnings(design))
            ):
                return None
        return simulate(deck, lambda raw: raw.select(["i(va)", "i(vb)"]))
    except (InputError, SimulationError):
        return None


@pytest.mark.long
@pytest.mark.parametrize("draw", [parameter, source, elements])
def test_the_translation_draws_the_currents_that_plain_ngspice_does(draw):
    count = 600 if MANY_SEEDS else 150
    rng, compared, differing = random.Random(600), 0, []
    for _ in range(count):
        cards = draw(rng)
        # In AC, ngspice 39 takes its own switches as open.
        in_ac = draw is elements and "S1" not in cards and rng.random() < 0.5
        ours, theirs = (currents(cards, translated=way, in_ac=in_ac) for way in (True, False))
        if ours is not None and theirs is not None:
            compared += 1
            if not np.allclose(ours, theirs, rtol=1e-5, atol=1e-9):
                differing.append(cards)
    assert differing == []
    assert compared > 0.6 * count
