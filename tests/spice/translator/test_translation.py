"""Each translation, run on ngspice, against the equation that defines the element."""

from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design
from kljn_spice.link.netlist.cards import deck_with_models
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL, TRANSIENT

HERTZ = np.array([1e2, 1e3, 1e4, 1e5, 1e6])
S = 2j * np.pi * HERTZ


def bench(cards, sources, analysis, dialect="ngspice"):
    """The currents into pins a and b, which `sources` hold at their voltages."""
    Path("m.lib").write_text(f".subckt m a b g\n{cards}\n.ends\n")
    design = Design(cable_model="m.lib", model_syntax=dialect, bandwidth=3e6)
    text = f"t\nVa a 0 {sources[0]}\nVb b 0 {sources[1]}\nX1 a b 0 users_cable\n{analysis}\n.end\n"
    deck = deck_with_models(design, text, SMALL_SIGNAL if analysis.startswith(".ac") else TRANSIENT)
    return simulate(deck, lambda raw: (raw.scale, -raw.select(["i(va)", "i(vb)"]).T))


def admittances(cards, bias=(0, 0), dialect="ngspice"):
    """Y11 and Y21 at `HERTZ`."""
    return bench(cards, (f"dc {bias[0]} ac 1", f"dc {bias[1]}"), ".ac dec 1 100 1meg", dialect)[1]


def curve(cards, dialect="ngspice", other=0):
    """The voltage on a, from -5 V to 5 V, and the currents into a and b."""
    volts, currents = bench(cards, (0, other), ".options reltol=1e-7\n.dc Va -4.97 5 0.13", dialect)
    return volts, *currents


def parallel(*impedances):
    return 1 / sum(1 / z for z in impedances)


IMPEDANCES = {
    "L1 a g 1m Rser=30 Rpar=2k Cpar=100p": parallel(30 + S * 1e-3, 2e3, 1 / (S * 1e-10)),
    'L1 a g 1m Rser=30 m=3 Ipk=2 mfg="A B"': (30 + S * 1e-3) / 3,
    "C1 a g 10n V=50 Rser=5 Lser=1m RLshunt=300 Rpar=1meg Cpar=1n": parallel(
        5 + parallel(S * 1e-3, 300) + 1 / (S * 1e-8), 1e6, 1 / (S * 1e-9)
    ),
    "C1 a g 1n Rser=100 m=2": (100 + 1 / (S * 1e-9)) / 2,
    "X1 a g r {x=50}\n.subckt r p q {x=???}\nR1 p q {2*x}*\n.ends\x1a": 100 + 0 * S,
    ".param x=40\nX1 a g r\n.subckt r p q x={x}\nR1 p q {x}\n.ends": 40 + 0 * S,
    "G1 a g TABLE {v(a)} = {(-1,-1m) (1,1m)}": 1e3 + 0 * S,
    "C1 a g Q=2n*x": 1 / (S * 2e-9),
    "L1 a n Flux=2m*x m=2\nR1 n g 5": 5 + S * 1e-3,
    "D1 g a k n=4\n.model k d(is=1e-20 cjo=4n)": 1 / (S * 1e-9),
    "V1 a g 1 Rser=4k7 Cpar=1n": parallel(4700, 1 / (S * 1e-9)),
    "I1 a g 1m AC 1 Rpar=50": 50 + 0 * S,
    "B1 a g R=2*35": 70 + 0 * S,
    "B1 a g I=1n*ddt(v(a))": 1 / (S * 1e-9),
    "G1 a g value={sdt(v(a))/1m}": S * 1e-3,
    "R1 a g k 100\n.model k res(r=3 tc1=0.01 t_abs=77)": 450 + 0 * S,
    "R1 a g 100 tc=0.01,1e-4 temp=37": 111 + 0 * S,
    "R1 a g k l=10u w=2u\n.model k r(rsh=20)": 100 + 0 * S,
    "C1 a g k 1n\n.model k cap(c=2 dev=5%)": 1 / (S * 2e-9),
    "L1 a g k 1m\n.model k ind(l=0.5)": S * 5e-4,
    "R1 a n 0\nR2 a n 0\nR3 n m 10u\nR4 m g 1m": 1.01e-3 + 0 * S,
    "L1 a n 1m\nL2 n m 1m\nL3 m g 1m\nK1 L1 L2 L3 0.5": S * 6e-3,
    "X1 a g r params: x=50 m=4\n.subckt r p q x=1\nR1 p q {2*x}\n.ends": 25 + 0 * S,
    ".param n=2\n.if (n==1)\nR1 a g 1\n.elseif (n==2)\nR1 a g 2\n.else\nR1 a g 3\n.endif": 2
    + 0 * S,
    "R1 a +in 10\nR2 +in -in 20\nR3 -in $N_0001 30\nR4 $N_0001 gnd 40 $ohms": 100 + 0 * S,
    "X1 a p\nR1 $G_x g 5\n.subckt p n\nR1 n $g_X \\\\\n 6\n.ends": 11 + 0 * S,
    "A1 %vd(a g) %id(a g) k\n.model k gain(gain={1/200})": 200 + 0 * S,
}


@pytest.mark.parametrize("cards", IMPEDANCES)
def test_a_one_port_has_its_impedance(cards):
    assert 1 / admittances(cards)[0] == pytest.approx(IMPEDANCES[cards], rel=1e-5)


TRANSFERS = {
    "G1 b g LAPLACE {V(a)} = {1/(1+s/1e5)}": 1 / (1 + S / 1e5),
    "G1 b g LAPLACE {2*V(a,g)} {(1+s*1u)**2/(s^2*1n+s*1u+1)}": (
        2 * (1 + S * 1e-6) ** 2 / (S**2 * 1e-9 + S * 1e-6 + 1)
    ),
    "G1 b g a g Laplace=1/(1+s*1m)+1/(1+s*10u)+1/(1+s*.1u)+1/(1+s*1n)": sum(
        1 / (1 + S * tau) for tau in (1e-3, 1e-5, 1e-7, 1e-9)
    ),
    ".func z(x) {1m+x*1n}\nE1 n g LAPLACE {v(a)}={z(s)}\nG1 b g n g 1": 1e-3 + S * 1e-9,
    "B1 b g I=v(a) laplace=1k/s": 1e3 / S,
    "G1 b g laplace {v(a)} {s*1u}": S * 1e-6,
    "R1 a g 50\nF1 b g R1 3": 3 / 50 + 0 * S,
}


@pytest.mark.parametrize("cards", TRANSFERS)
def test_a_source_has_its_transfer_function(cards):
    assert admittances(cards)[1] == pytest.approx(TRANSFERS[cards], rel=1e-5)


def test_a_laplace_source_has_its_step_response():
    cards = "G1 b g LAPLACE {V(a)} = {1/(1+s*1m)^2}"
    times, (_, current) = bench(cards, ("pwl(0 0 1n 1)", 0), ".tran 2u 5m")
    assert current == pytest.approx(1 - (1 + times / 1e-3) * np.exp(-times / 1e-3), abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("cards", "totals"),
    [
        ("T1 a g b g Z0=50 TD=100n", (0, 5e-6, 0, 2e-9)),
        ("T1 a 0 b g Zo=50 F=2.5meg", (0, 5e-6, 0, 2e-9)),
        ("T1 a g b g LEN=20 R=1 L=250n G=1u C=100p", (20, 5e-6, 2e-5, 2e-9)),
        ("T1 a g b g k 20\n.model k trn(r=1 l=250n g=1u c=100p)", (20, 5e-6, 2e-5, 2e-9)),
        ("O1 a g b g k\n.model k ltra(r=9 c=100p len=20 nocontrol rel=1)", (180, 0, 0, 2e-9)),
        ("Y1 a g b g k len=20\n.model k txl r=1 l=250n g=0 c=100p length=3", (20, 5e-6, 0, 2e-9)),
    ],
)
def test_a_line_obeys_the_telegraphers_equations(cards, totals):
    series, shunt = totals[0] + S * totals[1], totals[2] + S * totals[3]
    angle, impedance = np.sqrt(series * shunt), np.sqrt(series / shunt)
    exact = np.array([1 / np.tanh(angle), -1 / np.sinh(angle)]) / impedance
    assert admittances(cards) == pytest.approx(exact, rel=2e-4)


@pytest.mark.long
def test_the_two_ports_of_a_line_are_isolated():
    straight, crossed = (admittances(f"T1 a g {far} Z0=50 TD=100n") for far in ("b g", "g b"))
    assert crossed == pytest.approx(straight * [[1], [-1]], rel=1e-5)


def smooth(control, on, off, closed, opened):
    x = np.clip((control - opened) / (closed - opened), 0, 1) - 0.5
    span = np.log(on / off)
    return np.exp(np.log(np.sqrt(on * off)) + 1.5 * span * x - 2 * span * x**3)


SWITCHES = {
    "VSWITCH(RON=10 ROFF=1meg VON=3 VOFF=-1)": lambda v: smooth(v, 10, 1e6, 3, -1),
    "VSWITCH(RON=400 ROFF=1 VON=4 VOFF=0)": lambda v: smooth(v, 400, 1, 4, 0),
    "VSWITCH Ron=5 Von=-2V Voff=2V": lambda v: smooth(v, 5, 1e6, -2, 2),
    "VSWITCH(RON=5 VT=1 VH=0.5)": lambda v: np.where(v > 1.5, 5, 1e6),
    "SW(Ron=2 Roff=1k Vt=1 Vh=-2)": lambda v: smooth(v, 2, 1e3, 3, -1),
    "SW(Ron=2 Roff=1k Vt=1 Vh=-2 level=2)": lambda v: np.exp(
        -(np.log(500) / np.pi * np.arctan((v - 1) / 2) + np.log(1 / 2e3) / 2)
    ),
}


@pytest.mark.parametrize("model", SWITCHES)
def test_a_switch_follows_its_law_at_dc_and_in_ac(model):
    control, _, current = curve(f"S1 b g a g k\n.model k {model}", "ltspice", other=1)
    assert 1 / current == pytest.approx(SWITCHES[model](control), rel=1e-4)
    in_ac = admittances(f"S1 a g b g k\n.model k {model}", (0, 1.7), "ltspice")[0]
    assert 1 / in_ac == pytest.approx(SWITCHES[model](np.full(5, 1.7)), rel=1e-4)


def test_a_current_controlled_switch_follows_the_same_law():
    cards = "R1 a n 1k\nV1 n g\nW1 b g V1 k\n.model k ISWITCH(RON=3 ROFF=1k ION=4m IOFF=1m)"
    volts, _, current = curve(cards, other=1)
    assert 1 / current == pytest.approx(smooth(volts / 1e3, 3, 1e3, 4e-3, 1e-3), rel=1e-4)


def rounded(x, width):
    return np.where(x > width, x - width / 2, np.maximum(x, 0) ** 2 / (2 * width))


# The current into pin a, by its voltage v, with 2 V on pin b.
CURVES = {
    "S1 a g b g k\n.model k SW(Ron=10 Vt=1 Vser=0.6 Ilimit=0.2)": lambda v: np.clip(
        (v - 0.6) / 10, -0.2, 0.2
    ),
    "D1 a g k\n.model k D(Ron=2 Roff=1k Vfwd=1 Vrev=3 Rrev=5)": lambda v: np.select(
        [v > 1, v < -3], [1e-3 + (v - 1) / 2, -3e-3 + (v + 3) / 5], v / 1e3
    ),
    "D1 a g k 2\n.model k D(Ron=2 Vfwd=1 Epsilon=1)": lambda v: rounded(v - 1, 1),
    "D1 a g k\n.model k D(Ron=2 Ilimit=0.5)": lambda v: 0.5 * np.tanh(np.maximum(v, 0)),
    "B1 a g I=if(v(a)>1 & !(v(a)>3), 2, if(v(a)/8, 7, -1))": lambda v: np.select(
        [(v > 1) & (v <= 3), v > 4], [2, 7], -1
    ),
    "B1 a g I=(v(a)>0)^(v(a)>2)": lambda v: 1.0 * ((v > 0) & (v <= 2)),
    "B1 a g I=v(a)**3 + pwr(v(a),3) + pwrs(v(a),2) Rpar=1": lambda v: (
        v**3 + abs(v) ** 3 + v * abs(v) + v
    ),
    "G1 a g VALUE {limit(v(a), 2, -1) + int(v(a)) + stp(v(a)-1)}": lambda v: (
        np.clip(v, -1, 2) + np.trunc(v) + (v > 1)
    ),
    "G1 a g TABLE {v(a)*2} = (-2,-1) (0,0) (4,8)": lambda v: np.interp(
        2 * v, [-2, 0, 4], [-1, 0, 8]
    ),
    "G1 a g a g table=(-1 3, 1 5)": lambda v: np.interp(v, [-1, 1], [3, 5]),
    "B1 a g I=table(v(a), 0,1, 2,-1)": lambda v: np.interp(v, [0, 2], [1, -1]),
    "G1 a g POLY(2) (a,g) (b,g) 1 2 3 4 5 6": lambda v: (
        1 + 2 * v + 3 * 2 + 4 * v**2 + 5 * v * 2 + 6 * 4
    ),
    "G1 a g POLY(1) a g 3": lambda v: 3 * v,
    "D1 a g k n=20\n.model k d(is=1n)": lambda v: 1e-9 * np.expm1(v / (20 * 0.02586492)),
}


@pytest.mark.parametrize("cards", CURVES)
def test_a_nonlinear_element_has_its_curve(cards):
    volts, current, _ = curve(cards, "ltspice", other=2)
    assert current == pytest.approx(CURVES[cards](volts), rel=1e-5, abs=1e-9)


def test_a_pspice_capacitor_and_inductor_follow_their_bias():
    charged = admittances("C1 a g k 1n\n.model k cap(vc1=0.1 vc2=0.01)", bias=(2, 0))[0]
    assert charged == pytest.approx(S * 1.24e-9, rel=1e-5)
    carrying = admittances("R1 a n 1\nL1 n g k 1u\n.model k ind(il1=0.1 il2=0.01)", bias=(2, 0))[0]
    assert 1 / carrying == pytest.approx(1 + S * 1.24e-6, rel=1e-4)


GATE_OUTPUTS = {
    "a 0 0 0 0 0 y 0 BUF Vhigh=5 Vlow=1": lambda v: np.where(v > 3, 5, 1),
    "a 0 0 0 0 y 0 0 BUF": lambda v: v <= 0.5,
    "a 0 0 0 0 y 0 0 INV Ref=2": lambda v: v <= 2,
    "a b 0 0 0 0 y 0 AND": lambda v: v > 0.5,
    "a 0 b 0 0 0 y 0 AND Ref=3": lambda v: v > 9,
    "0 a 0 b 0 y 0 0 OR Ref=3": lambda v: v <= 3,
    "a b 0 0 0 0 y 0 XOR": lambda v: v <= 0.5,
    "a b b 0 0 0 y 0 XOR": lambda v: v > 9,
    "a 0 0 0 0 0 y 0 SCHMITT Vt=1 Vh=0.5": lambda v: v > 1.5,
    "a 0 0 0 0 0 y 0 BUF Rout=1k\nR9 y 0 3k": lambda v: 0.75 * (v > 0.5),
}


@pytest.mark.parametrize("gate", GATE_OUTPUTS)
def test_a_gate_has_its_truth_table(gate):
    volts, _, output = curve(f"A1 {gate}\nG1 b g y g 1", other=2)
    assert output == pytest.approx(1.0 * GATE_OUTPUTS[gate](volts), abs=1e-6)


@pytest.mark.parametrize(
    ("timing", "half_way"), [("Td=1u", 1e-6), ("Tau=1u", 0.693e-6), ("Cout=1n Rout=1k", 0.693e-6)]
)
def test_a_gate_has_its_delay(timing, half_way):
    cards = f"A1 a 0 0 0 0 0 y 0 BUF {timing}\nG1 b g y g 1"
    times, (_, output) = bench(cards, ("pwl(0 0 1n 1)", 0), ".tran 2n 3u")
    assert times[np.argmax(output > 0.5)] == pytest.approx(half_way, rel=0.01)


def test_a_transistor_keeps_its_equation_through_ako_and_parameters():
    cards = (
        ".param k=100u\nM1 b a g g thin W={2*5u} L=1u\n.model base NMOS(LEVEL=1 VTO=2 KP={k})\n"
        ".model thin AKO:base NMOS(VTO=3)"
    )
    gate, _, drain = curve(cards, other=2)
    assert drain == pytest.approx(5e-4 * np.maximum(gate - 3, 0) ** 2, rel=1e-4, abs=1e-10)
