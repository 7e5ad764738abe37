import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice.link.protocol.detectors import Decisions
from kljn_spice.link.protocol.schemes import SCHEMES, Scheme
from kljn_spice.link.protocol.state_machine import interpret, run_scheme, run_states

NORMAL, FLIP, L, H = 0, 1, 0, 1


def read_rightly(*pairs):
    resistors = np.array(pairs)
    return Decisions(resistors, resistors[:, ::-1], np.zeros(len(pairs), bool))


@pytest.mark.parametrize(
    ("state", "bits", "resistors"),
    [
        *[(NORMAL, (0, 0), (L, L)), (NORMAL, (0, 1), (L, H))],
        *[(NORMAL, (1, 0), (H, L)), (NORMAL, (1, 1), (H, H))],
        *[(FLIP, (0, 0), (H, H)), (FLIP, (0, 1), (H, L))],
        *[(FLIP, (1, 0), (L, H)), (FLIP, (1, 1), (L, L))],
    ],
)
def test_the_papers_mapping_table(state, bits, resistors):
    decisions = read_rightly(resistors)
    states = run_states(SCHEMES["flip"], decisions, "hold", (state, state))
    assert tuple(interpret(SCHEMES["flip"], decisions, states[:-1]).own[0]) == bits
    assert tuple(states[1]) == (state ^ (bits == (1, 0)),) * 2


@pytest.mark.parametrize(
    ("before", "bits", "resistors", "readings", "after"),
    [
        ((NORMAL, FLIP), (0, 0), (L, H), (1, 1), (NORMAL, NORMAL)),
        ((NORMAL, FLIP), (1, 1), (H, L), (0, 0), (FLIP, FLIP)),
        ((FLIP, NORMAL), (1, 1), (L, H), (0, 0), (NORMAL, NORMAL)),
        ((FLIP, NORMAL), (0, 0), (H, L), (1, 1), (FLIP, FLIP)),
    ],
)
def test_the_papers_self_correction_table(before, bits, resistors, readings, after):
    decisions = read_rightly(resistors)
    states = run_states(SCHEMES["flip"], decisions, "hold", before)
    found = interpret(SCHEMES["flip"], decisions, states[:-1])
    assert (tuple(found.own[0]), tuple(found.read[0]), tuple(states[1])) == (bits, readings, after)


BIT = st.integers(0, 1)


@given(
    st.lists(st.tuples(BIT, BIT, BIT, BIT, st.booleans()), min_size=1, max_size=40),
    st.tuples(BIT, BIT),
    st.sampled_from(["hold", "follow"]),
)
def test_the_forward_fill_equals_the_papers_rule_step_by_step(periods, start, on_flag):
    alice, bob = start
    rows, states, errors, keys = [], [start], [], []
    for alice_bit, bob_bit, alice_misreads, bob_misreads, flagged in periods:
        at_alice, at_bob = alice_bit ^ alice, bob_bit ^ bob
        far = at_bob ^ alice_misreads, at_alice ^ bob_misreads
        alice_reads, bob_reads = far[0] ^ alice, far[1] ^ bob
        rows.append((at_alice, at_bob, *far, flagged))
        errors.append(0 if flagged else (alice_reads != bob_bit) + (bob_reads != alice_bit))
        keys += [] if flagged else [[alice_bit, bob_reads]]
        if not flagged or on_flag == "follow":
            alice ^= (alice_bit, alice_reads) == (1, 0)
            bob ^= (bob_reads, bob_bit) == (1, 0)
        states.append((alice, bob))

    table = np.array(rows)
    decisions = Decisions(table[:, :2], table[:, 2:4], table[:, 4].astype(bool))
    found = run_states(SCHEMES["flip"], decisions, on_flag, start)
    bits = interpret(SCHEMES["flip"], decisions, found[:-1])
    assert list(map(tuple, found)) == states
    assert bits.errors.tolist() == errors
    assert bits.key[bits.kept].tolist() == keys


def test_the_earlier_key_turns_the_bit_map_and_keeps_the_mixed_periods():
    decisions = read_rightly((L, H), (L, H), (H, H), (H, L))
    _, bits = run_scheme(SCHEMES["keyed"], decisions, "hold", np.array([0, 1, 1, 1]))
    assert bits.key[bits.kept].tolist() == [[0, 0], [1, 1], [0, 0]]


def test_the_multi_truth_table_is_one_when_alice_is_higher():
    bits = interpret(
        SCHEMES["multi"], read_rightly((0, 3), (2, 2), (3, 1), (1, 2)), np.array([0, 0])
    )
    assert bits.key[bits.kept].tolist() == [[0, 0], [1, 1], [0, 0]]


class Toggling(Scheme):
    """A state that toggles after every 1 of Alice's, whatever it was, so it is never forgotten."""

    states = ("Even", "Odd")

    def transition(self, state, alice_bit, bob_bit):
        return state ^ alice_bit

    def bit_map(self, state, earlier_key):
        return 0 * state


@given(st.lists(st.tuples(BIT, BIT), min_size=1, max_size=40), st.tuples(BIT, BIT))
def test_a_state_that_toggles_follows_its_transition_step_by_step(resistors, start):
    parity = np.cumsum([0, *(alice for alice, _ in resistors)]) % 2
    found = run_states(Toggling(), read_rightly(*resistors), "hold", start)
    assert found.tolist() == (parity[:, None] ^ start).tolist()
