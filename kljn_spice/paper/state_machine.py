"""Reproduces the paper's analysis of Flip state mismatch: its tables, and p₁ to p₈ on ngspice.

Each p is the probability that Alice's and Bob's equal states come to differ, for one state and one
pair of bits, with the voltage detector. The states and the bits are all equally likely, and a
mismatch lasts two periods, so the paper has P_mm = 2 Σp / 8.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from kljn_spice.link.protocol.detectors import Decisions, decide
from kljn_spice.link.protocol.readings import Readings, expectations
from kljn_spice.link.protocol.schemes import SCHEMES
from kljn_spice.link.protocol.state_machine import run_scheme, run_states
from kljn_spice.link.signals.ideal import ideal_moments, signal_units
from kljn_spice.link.signals.waveforms import PROBES, VOLTAGE, Probes
from kljn_spice.link.statistics.counting import CountedRate, count_events, with_interval
from kljn_spice.paper.experiments import IDEAL
from kljn_spice.sweeps.waveforms import waveforms
from kljn_spice.values.arrays import Ints

FLIP = SCHEMES["flip"]
DESIGN = IDEAL.replace(scheme="flip", detector="voltage")
_PAIRS = ((0, 0), (0, 1), (1, 0), (1, 1))
# In the paper's order: the state of both, their bits, and the states after the period.
_PARTINGS = (
    (0, (0, 0), (0, 1)),
    (0, (1, 0), (0, 1)),
    (1, (1, 0), (0, 1)),
    (1, (1, 1), (0, 1)),
    (0, (1, 0), (1, 0)),
    (0, (1, 1), (1, 0)),
    (1, (0, 0), (1, 0)),
    (1, (1, 0), (1, 0)),
)
Pair = tuple[int, int]


@dataclass(frozen=True)
class Step:
    """One error-free period of Flip's state machine. Each pair is (Alice's, Bob's)."""

    states: Pair
    bits: Pair
    resistors: Pair
    readings: Pair
    following: Pair


@dataclass(frozen=True)
class Parting:
    """One way in which a misreading makes Alice's and Bob's equal flip states differ.

    It happens when the level crosses `threshold`. Its probability is given by the `paper`'s
    formula, by `exact` theory, and as `measured`. `following` is the states after the period.
    """

    states: Pair
    bits: Pair
    resistors: Pair
    following: Pair
    threshold: str
    is_above: bool
    paper: float
    exact: float
    measured: float | None
    measured_low: float | None
    measured_high: float | None


@dataclass(frozen=True)
class StateMachine:
    """Statistics of Flip's state machine, measured from ngspice's waveforms.

    `bursts` counts the runs of unequal states, and `length` is their mean length in periods.
    `xor_success` is the fraction of periods in which the level alone tells Alice's bit XOR Bob's.
    """

    periods: int
    partings: tuple[Parting, ...]
    bursts: int
    length: float | None
    xor_success: float


def faultless_steps() -> list[Step]:
    """Flip's error-free transitions for every pair of states and of bits, equal states first."""
    steps = []
    for states, bits in itertools.product(sorted(_PAIRS, key=lambda s: s[0] != s[1]), _PAIRS):
        resistors = np.array([bits]) ^ FLIP.bit_map(np.array(states), 0)
        after, sent = run_scheme(
            FLIP, Decisions.faultless(resistors), "hold", np.zeros(1, int), states
        )
        rows = (tuple(row.tolist()) for row in (resistors[0], sent.read[0], after[1]))
        steps.append(Step(states, bits, *rows))
    return steps


def measure_state_machine(periods: int, seed: int, jobs: int | None) -> StateMachine:
    resistors, readings = _readings(periods, seed, jobs)
    expected = expectations(DESIGN, ideal_moments(DESIGN))
    decisions = decide("voltage", resistors, readings, expected)
    states, bits = run_scheme(FLIP, decisions, DESIGN.on_flag, np.zeros(periods, int))
    beta, kappa = expected[0].thresholds[VOLTAGE, :, 0].tolist()
    partings = []
    for state, sent, following in _PARTINGS:
        given = (states[:-1] == state).all(axis=1) & (bits.own == sent).all(axis=1)
        parted = given & (states[1:] == following).all(axis=1)
        measured = with_interval("measured", CountedRate(count_events(parted, given)))
        theory = _theory(state, sent, following, {"beta": beta, "kappa": kappa})
        partings.append(Parting(**theory, **measured))
    differ = states[:, 0] != states[:, 1]
    bursts = int((differ[1:] & ~differ[:-1]).sum())
    level = readings.mean_squares.alice_voltage
    guessed = ((level > beta) & (level < kappa)) == (bits.own[:, 0] != bits.own[:, 1])
    length = float(differ.sum() / bursts) if bursts else None
    return StateMachine(periods, tuple(partings), bursts, length, float(guessed.mean()))


def _readings(periods: int, seed: int, jobs: int | None) -> tuple[Ints, Readings]:
    resistors, squares = [], []
    units = signal_units(DESIGN)[: len(PROBES), None]
    for chunk in waveforms(DESIGN, bits=periods, seed=seed, jobs=jobs):
        resistors.append(np.column_stack([chunk.alice_resistor, chunk.bob_resistor]))
        probes = np.array([getattr(chunk, probe)[:, chunk.window] for probe in PROBES])
        squares.append((probes**2).mean(axis=-1) / units**2)
    return np.concatenate(resistors), Readings(Probes(*np.concatenate(squares, axis=1)))


def _theory(
    state: int, bits: Pair, following: Pair, thresholds: dict[str, float]
) -> dict[str, Any]:
    """The theory fields of a `Parting`: the threshold crossed, and the probability of crossing."""
    resistors = (bits[0] ^ state, bits[1] ^ state)
    level = (1, 2 * DESIGN.alpha / (1 + DESIGN.alpha), DESIGN.alpha)[sum(resistors)]
    cuts = np.array(list(thresholds.values()))

    def parts_them(name: str) -> bool:
        beyond = thresholds[name] * (1.001 if thresholds[name] > level else 0.999)
        far = (beyond > cuts[np.array([resistors])]).astype(int)
        decisions = Decisions(np.array([resistors]), far, np.zeros(1, bool))
        return tuple(run_states(FLIP, decisions, "hold", (state, state))[1]) == following

    name = min(filter(parts_them, thresholds), key=lambda n: abs(math.log(thresholds[n] / level)))
    ratio, samples = thresholds[name] / level, DESIGN.samples
    tail = special.chdtrc if ratio > 1 else special.chdtr
    return {
        "states": (state, state),
        "bits": bits,
        "resistors": resistors,
        "following": following,
        "threshold": name,
        "is_above": ratio > 1,
        "paper": float(special.ndtr(-abs(ratio - 1) * math.sqrt(samples / 2))),
        "exact": float(tail(samples, samples * ratio)),
    }
