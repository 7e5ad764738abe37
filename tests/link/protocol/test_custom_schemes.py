"""A user's own scheme, and the table of periods from which its errors can be recounted."""

import csv
import random
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import (
    Design,
    Flip,
    InputError,
    Scheme,
    attack,
    load_design,
    load_sweeps,
    predict,
    run,
    sweep,
    theory,
)
from kljn_spice.link.protocol.custom_schemes import counted_schemes, with_schemes
from kljn_spice.link.protocol.detectors import Decisions
from kljn_spice.link.protocol.state_machine import run_states
from tests.exact_theory import flip_rates, voltage_probabilities
from tests.support import fake_ngspice, near_count

LINK = Design(cable="ideal", samples=30, scheme="flip")
SOURCE = """from kljn_spice import Flip

class Early(Flip):
    name = "early"

    def transition(self, state, alice_bit, bob_bit):
        return 1 - state if (alice_bit, bob_bit) == {} else state
"""


class Early(Flip):
    name = "early"

    def transition(self, state, alice_bit, bob_bit):
        return state ^ ((alice_bit == 0) & (bob_bit == 1))


def recount(table, detector, trigger):
    """The errors and each party's states, by the paper's rules from the resistors and readings."""
    states, history, errors = [0, 0], [], 0
    for n, flagged in enumerate(table[f"{detector}_flag"]):
        history.append(list(states))
        if flagged:
            continue
        own = [(table[p][n] == "H") ^ s for p, s in zip(("alice", "bob"), states, strict=True)]
        read = [table[f"{detector}_{p}_reads"][n] == "H" for p in ("alice", "bob")]
        read = [bit ^ s for bit, s in zip(read, states, strict=True)]
        errors += (read[0] != own[1]) + (read[1] != own[0])
        states[0] ^= (own[0], read[0]) == trigger
        states[1] ^= (read[1], own[1]) == trigger
    return errors, np.array(history)


def test_a_flip_that_0_1_triggers_has_the_exact_ber_of_the_built_in_one():
    expected, _ = flip_rates(voltage_probabilities(samples=30))
    rows = {row.scheme: row for row in theory(LINK.replace(detector="voltage"), schemes=[Early])}
    assert rows["early"].exact_ber == pytest.approx(expected, rel=1e-4)
    assert rows["early"].exact_ber == pytest.approx(rows["flip"].exact_ber, rel=1e-9)
    assert rows["early"].paper_ber is None
    predicted = predict(LINK, schemes=Early).row("early", "voltage").predicted_ber
    assert predicted == pytest.approx(expected, rel=0.01)


def test_the_table_of_periods_gives_each_schemes_errors_and_states():
    result = run(LINK, bits=3000, schemes=[Early], periods=True)
    table = result.periods
    assert result.agrees and {len(column) for column in table.values()} == {3000}
    for row in result.results:
        errors, states = recount(table, row.detector, (0, 1) if row.scheme == "early" else (1, 0))
        assert errors == row.errors and (errors > 100 or row.detector == "jvcd")
        assert near_count(row.ber, row.exact_ber, row.decisions, dispersion=8)
        listed = [table[f"{row.scheme}_{row.detector}_{p}_state"] for p in ("alice", "bob")]
        assert (np.transpose(listed) == np.array(Flip.states)[states]).all()
    on_low = table["alice"] == "L"
    # At alpha 10, the threshold is 1.3285 times the LL level of 2kTRB.
    is_loud = table["alice_voltage"][on_low] > 1.32853 * 2 * 1.380649e-23 * 300 * 1e3 * 1e6
    assert (is_loud == (table["voltage_alice_reads"][on_low] == "H")).all()
    assert "periods" not in result.to_dict() and not run(LINK, bits=10).periods
    assert [r["errors"] for r in result.rows()] == [row.errors for row in result.results]


@given(st.lists(st.integers(0, 1), min_size=8, max_size=8), st.integers(0, 99), st.booleans())
def test_any_rule_runs_as_a_plain_loop_would_run_it(moves, seed, holds):
    class Any(Flip):
        def transition(self, state, alice_bit, bob_bit):
            return moves[4 * state + 2 * alice_bit + bob_bit]

    resistors, far, flags = np.random.default_rng(seed).integers(2, size=(3, 40, 2))
    decisions = Decisions(resistors, far, (flags == 0).all(axis=1))
    expected = [[0, 0]]
    for (a, b), (of_bob, of_alice), flagged in zip(resistors, far, decisions.flagged, strict=True):
        seen = zip(expected[-1], ((a, of_bob), (of_alice, b)), strict=True)
        moved = [moves[4 * s + 2 * (x ^ s) + (y ^ s)] for s, (x, y) in seen]
        expected.append(expected[-1] if flagged and holds else moved)
    scheme = counted_schemes(with_schemes(LINK, Any))["my_flip"]
    assert run_states(scheme, decisions, "hold" if holds else "follow").tolist() == expected


def test_a_scheme_whose_states_never_meet_again_has_a_ber_of_a_half():
    class Drifting(Flip):
        def transition(self, state, alice_bit, bob_bit):
            return state ^ alice_bit ^ bob_bit

    row = theory(LINK.replace(detector="voltage"), schemes=[Drifting])[-1]
    assert (row.exact_ber, row.exact_mismatch) == pytest.approx((0.5, 0.5))


def test_a_scheme_with_no_state_that_keeps_every_period_has_the_classic_ber():
    class Greedy(Scheme):
        name, keeps_unmixed = "greedy", True

    classic, greedy = theory(LINK.replace(detector="voltage"), schemes=["classic", Greedy()])
    assert (greedy.exact_ber, greedy.exact_discarded) == (classic.exact_ber, 0)


@pytest.mark.long
def test_a_store_follows_an_edit_and_a_worker_needs_no_copy_of_the_class(cli):
    counts, is_like_flip = [], []
    for trigger in ((0, 1), (1, 0)):
        Path("my.py").write_text(SOURCE.format(trigger))
        flags = "--cable ideal --samples 30 --no-rare --bits 500 --store s.sqlite --json --out out"
        rows = cli(f"run {flags} --scheme my.py:Early --scheme flip").json["results"]
        counts.append([row["errors"] for row in rows if row["detector"] == "voltage"])
        with Path("out/periods.csv").open() as file:
            table = list(csv.DictReader(file))
        states = ([row[f"{name}_voltage_bob_state"] for row in table] for name in ("flip", "early"))
        is_like_flip.append(next(states) == next(states))
    assert is_like_flip == [False, True] and counts[1] == [counts[0][0]] * 2
    Path("my.py").unlink()
    assert len(load_sweeps("s.sqlite")) == 2
    with ProcessPoolExecutor(1) as pool:
        again = run(load_design("out/result.json"), bits=500, executor=pool)
    assert again.row("early", "voltage").errors == counts[1][1]


@pytest.mark.long
def test_a_stored_run_gives_its_periods_without_simulating_them_again(cli, tmp_path, monkeypatch):
    command = "run --cable ideal --samples 30 --no-rare --bits 1500 --store s.sqlite"
    assert cli(command).code == cli(f"{command} --out first").code == 0
    with Path("first/periods.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 1500 and {row["jvcd_flag"] for row in rows} == {"True", "False"}
    fake_ngspice(tmp_path, monkeypatch, "exit 1")
    table = run(LINK.replace(scheme=()), bits=1500, store="s.sqlite", periods=True).periods
    assert [{name: str(column[n]) for name, column in table.items()} for n in range(1500)] == rows


def test_only_the_first_100_000_periods_are_listed():
    design = LINK.replace(samples=2, detector="voltage")
    long, short = (run(design, engine="linear", bits=n, periods=True) for n in (250_000, 900))
    assert len(long.periods["row"]) == 100_000
    assert all((long.periods[name][:900] == own).all() for name, own in short.periods.items())
    with pytest.raises(InputError, match="counts none"):
        run(design, rare=True, periods=True)


@pytest.mark.long
def test_an_own_scheme_is_sampled_and_swept_but_gets_no_secret_rate():
    design = Design(cable="ideal", scheme="classic", detector="jvcd")
    row = run(design, engine="linear", rare=True, bits=50_000, schemes=[Early]).results[-1]
    assert abs(row.ber - 9.53e-11) < row.ber_high - row.ber_low < 3e-11
    done = sweep(design, {"samples": [30, 100]}, engine="ac", target_ber=1e-6, schemes=[Early])
    assert [crossing.scheme for crossing in done.crossings()] == ["classic", "early"]
    heard = attack(design.replace(ramp=2), engine="linear", bits=300, schemes=[Early])
    assert [key.scheme for key in heard.keys] == ["classic"] and heard.row("early", "jvcd")


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"states": ("A", "B", "C")}, "a tuple of one or two"),
        ({"name": "=cmd()"}, "letters, digits"),
        ({"transition": lambda *_: 2}, "must return 0 or 1"),
        ({"transition": lambda *_: None}, "returned None"),
        ({"transition": lambda *_: 1 // 0}, r"test_custom_schemes.py, line \d+.*ZeroDivision"),
        ({"transition": lambda *_, rng=random.Random(0): rng.randrange(2)}, "varying"),  # noqa: B008
        ({"bit_map": lambda self, state, key: state ^ key}, "earlier key"),
        ({"kept": lambda *_: True}, "its own kept"),
    ],
)
def test_a_scheme_that_cannot_be_counted_is_refused_by_its_cause(members, cause):
    with pytest.raises(InputError, match=cause):
        theory(LINK, schemes=[type("Mine", (Flip,), members)])


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("theory --scheme my.py:Late", "no class Late. It has: Flip, Early"),
        ("theory --scheme my.py:helper", "helper is no scheme"),
        ("theory --scheme my.py:Early --resistors 1k,3k,9k", "only --scheme multi"),
        ("theory --custom-schemes flip:A:0000:00:all", "name that is taken"),
        ("theory --custom-schemes x:A:0100:00:all", "does not suit 1 state"),
        ("budget --scheme my.py:Early", "a class of your own"),
    ],
)
def test_a_bad_reference_to_a_scheme_is_refused(command, cause, cli):
    Path("my.py").write_text(SOURCE.format((0, 1)) + "def helper(): pass\n")
    outcome = cli(command)
    assert outcome.code == 2 and cause in outcome.err
