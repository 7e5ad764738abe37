"""Two copies of boards/board.cir on 100 m of Cat5e, in a deck for plain ngspice.

It shares no code with the package.
"""

import re
import subprocess
from pathlib import Path

import numpy as np

from kljn_spice.spice.process import find_ngspice
from tests.support import DATA, PAIRS

BOARDS = DATA / "boards"
CARDS = [line for line in (BOARDS / "board.cir").read_text().splitlines() if line[0] != "."]
NETS = sorted({w for card in CARDS for w in card.split()[1:] if re.match(r"[/+-]|Net-", w)})
# Each generator has the rms of its state's resistance, and the buffers have a gain of 1.
DRIVES = {"/NOISE_L": 0.3, "/NOISE_H": 0.3 * (11113 / 1113) ** 0.5}
BANDWIDTH = 2000


def node(party, net):
    return f"{party}{NETS.index(net)}"


def ngspice(cards, commands):
    """The columns that the commands write to out.txt."""
    lines = [
        "by hand",
        f'.include "{BOARDS / "parts.lib"}"',
        *cards,
        ".control",
        "set wr_singlescale",
    ]
    Path("hand.cir").write_text("\n".join([*lines, *commands, "quit", ".endc", ".end", ""]))
    subprocess.run([find_ngspice(), "-b", "hand.cir"], check=True, capture_output=True)
    return np.loadtxt("out.txt", ndmin=2)


def loop(pair, values):
    """The cards of the loop. `values` maps (party, designator) to a part's value."""
    cards = [f"Rwire {node('a', '/LINE')} mid 18.8", f"Lwire mid {node('b', '/LINE')} 52.5u"]
    for party, state in zip("ab", PAIRS[pair], strict=True):
        for name, *words in map(str.split, CARDS):
            words = [node(party, word) if word in NETS else word for word in words]
            words[-1] = str(values.get((party, name), words[-1]))
            if name == "XU3":
                # ngspice 39 takes a switch as open in AC, so the multiplexer is written out.
                cards.append(f"Cmux{party} {words[1]} 0 10p")
                name, words = "Rmux", [words[1], words[2 + state], "13"]
            cards.append(" ".join([name + party, *words]))
        cards.append(f"Cwire{party} {node(party, '/LINE')} 0 2.6n")
        cards.append(f"Vselect{party} {node(party, '/SELECT')} 0 {5 * state}")
        cards += [f"V{node(party, net)} {node(party, net)} 0 dc 0 ac 0" for net in DRIVES]
    return cards


def dc_voltages(pair):
    vectors = " ".join(f"v({node('a', net)})" for net in NETS)
    return dict(
        zip(NETS, ngspice(loop(pair, {}), ["op", f"wrdata out.txt {vectors}"])[0, 1:], strict=True)
    )


def spectra(pair, nets, values=None, party="a"):
    """Each net's density over the midpoints of the band, in V² for the whole band."""
    vectors = " ".join(f"mag(v({node(party, net)}))" for net in nets)
    Path("out.txt").write_text("")
    commands, points = ["set appendwrite"], 1000
    for source, rms in ((f"V{node(p, net)}", rms) for p in "ab" for net, rms in DRIVES.items()):
        half_step = BANDWIDTH / points / 2
        commands += [
            f"alter {source} acmag={rms}",
            f"ac lin {points} {half_step} {BANDWIDTH - half_step}",
        ]
        commands += [f"wrdata out.txt {vectors}", f"alter {source} acmag=0"]
    gains = ngspice(loop(pair, values or {}), commands)[:, 1:].reshape(-1, points, len(nets))
    return dict(zip(nets, (gains**2).sum(axis=0).T, strict=True))


def amplifier_limit():
    """The voltage at which the op-amp, as a follower on ±5 V, stops following."""
    cards = ["Vp p 0 5", "Vn n 0 -5", "Vin in 0 0", "X1 in out p n out OPA", "Rload out 0 10k"]
    given, out = ngspice(cards, ["dc Vin 0 8 0.01", "wrdata out.txt v(out)"]).T
    return out[np.argmax(np.gradient(out, given) < 0.5)]
