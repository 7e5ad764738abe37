from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, InputError, exchange
from kljn_spice.link.protocol.schemes import SCHEMES
from kljn_spice.link.protocol.state_machine import interpret, run_states
from kljn_spice.link.simulate.closed_loop import Link


# Out-of-band ringing of an LC line outlasts the replay, within the accuracy promised for levels.
@pytest.mark.parametrize(
    ("changes", "nearness"),
    [
        ({"detector": "voltage", "wire_inductance": 0}, 1e-6),
        ({"detector": "jvcd", "on_flag": "follow", "snr": 15}, 0.005),
    ],
    ids=["rc", "rlc"],
)
@pytest.mark.long
def test_the_closed_loop_retraces_an_open_loop_run_on_the_same_noise(changes, nearness):
    """With no guard and RC of two samples, a reading depends on the period before it."""
    design = Design(
        length="2m", samples=12, guard=0, scheme="flip", thresholds="calibrated", **changes
    )
    resistors = np.random.default_rng(0).integers(2, size=(250, 2))
    decisions, levels = Link(design, seed=3).observe(resistors[:0], resistors)
    states = run_states(SCHEMES["flip"], decisions, design.on_flag)[:-1]
    bits = interpret(SCHEMES["flip"], decisions, states)
    assert (states[:, 0] != states[:, 1]).sum() > 10

    periods = exchange(design, alice_bits=bits.own[:, 0], bob_bits=bits.own[:, 1], seed=3).periods
    assert [p.resistors for p in periods] == ["LH"[a] + "LH"[b] for a, b in resistors]
    assert [list(p.states) for p in periods] == states.tolist()
    assert [list(p.readings) for p in periods] == bits.read.tolist()
    assert [p.flagged for p in periods] == decisions.flagged.tolist()
    assert [p.level for p in periods] == pytest.approx(levels, rel=nearness)


@pytest.mark.long
def test_two_files_cross_intact(cli):
    Path("a.bin").write_bytes(bytes(128))
    Path("b.bin").write_bytes(np.random.default_rng(0).bytes(100))
    outcome = cli("exchange --alice-data a.bin --bob-data b.bin --detector jvcd --out got --json")
    assert Path("got/bob_received.bin").read_bytes() == bytes(128)
    assert Path("got/alice_received.bin").read_bytes() == Path("b.bin").read_bytes()
    periods = outcome.json["periods"]
    assert len(periods) - sum(p["flagged"] for p in periods) == 1024 < len(periods)
    assert np.mean([p["bits"][0] for p in periods]) == pytest.approx(0.5, abs=4 * 0.5 / 32)
    assert "XOR" in outcome.err


def test_the_trace_follows_the_callers_bits(cli):
    outcome = cli("exchange --alice-bits 01101 --bob-bits 00100 --detector selective")
    assert [line.split()[3] for line in outcome.out.split("\n") if line[:1].isdigit()] == [
        "L/L",
        "H/L",
        "L/L",
        "H/H",
        "L/H",
    ]
    assert "Bob's key    01101" in outcome.out
    assert "not for real use" in " ".join(outcome.out.split())


def test_bits_are_checked_one_by_one():
    with pytest.raises(InputError, match="0s and 1s"):
        exchange(Design(), alice_bits=[10, 1])


def test_differences_between_the_keys_are_located():
    done = exchange(Design(samples=20, detector="voltage", scheme="keyed"), bits=200)
    differing = [
        n for n, (a, b) in enumerate(zip(done.alice_key, done.bob_key, strict=True)) if a != b
    ]
    assert list(done.differences) == differing != []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--alice-data empty --bob-data small", "--alice-data is empty"),
        ("--alice-data small --bob-data large", "large is too large"),
        ("--alice-data small", "Give both"),
        ("--alice-data small --bob-data small --scheme classic", "only flip"),
        ("--alice-bits 012", "0s and 1s"),
        ("--alice-bits 01 --bob-bits 1", "differ in length"),
        ("--resistors 1k,2k,3k", "multi"),
    ],
)
def test_bad_input_names_the_cause(cli, flags, cause):
    for name, size in (("empty", 0), ("small", 1), ("large", 70_000)):
        Path(name).write_bytes(bytes(size))
    outcome = cli(f"exchange {flags}")
    assert outcome.code == 2
    assert cause in outcome.err
