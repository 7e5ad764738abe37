"""Faults that leave the mean levels and spectra as designed, and still leak much of the key."""

import re

import numpy as np
import pytest

from kljn_spice import analyse, load_design
from tests.faulty_bench import PERIOD, RATE, RMS, fade, make_capture
from tests.support import DATA

LINK = load_design(DATA / "bench" / "link.toml")
PERIODS = 400
pytestmark = pytest.mark.long


def analysed(spoil, design=LINK, flags="", attacks="optimal"):
    make_capture(f"--periods {PERIODS} {flags}", spoil)
    return analyse("capture.npz", design, sequence="sequence.csv", attacks=attacks)


def figure(analysis, pattern):
    found = re.search(pattern, analysis.verdict)
    assert found, analysis.verdict
    assert analysis.secrecy.reason == "assumption" and analysis.keys[0].secret_rate is None
    return float(found[1])


def late(party, at_starts, at_ends):
    """Moves one party's two ramps in each period by so many seconds."""

    def spoil(noise, rng):
        time, ramp = np.arange(PERIOD) / RATE, 5 / 800
        nearer = np.minimum(time - at_starts[:, None], PERIOD / RATE + at_ends[:, None] - time)
        moved = np.sin(np.pi / 2 * np.clip(nearer / ramp, 0, 1)) ** 2
        noise[party] *= moved / np.maximum(fade(5), 1e-9)
        return noise

    return spoil


DRIFT = np.linspace(-400e-6, 400e-6, PERIODS)
JITTER = 150e-6 * np.random.default_rng(0).standard_normal(PERIODS + 1)


@pytest.mark.parametrize(
    ("party", "at_starts", "at_ends"),
    [(1, DRIFT, DRIFT), (0, JITTER[1:], JITTER[1:]), (1, JITTER[:-1], JITTER[1:])],
    ids=["drift", "jitter of each period", "jitter of each edge"],
)
def test_clocks_with_no_mean_skew_are_found_to_wander(party, at_starts, at_ends):
    found = figure(analysed(late(party, at_starts, at_ends)), r"skew varies by (\d+) µs rms")
    assert found == pytest.approx(1e6 * at_starts.std(), rel=0.25)


def test_a_wander_within_the_designs_skew_keeps_the_designs_rate():
    analysis = analysed(late(1, DRIFT / 2, DRIFT / 2), LINK.replace(clock_skew="200us"))
    assert analysis.secrecy.state == "holds" and 0 < analysis.keys[0].secret_rate < 3.5


def test_one_clock_that_wanders_for_both_parties_is_no_skew():
    def both(noise, rng):
        for party in (0, 1):
            noise = late(party, JITTER[1:] / 2, JITTER[1:] / 2)(noise, rng)
        return noise

    assert analysed(both).secrecy.state == "holds"


@pytest.mark.parametrize(
    ("place", "whose", "share", "hertz"),
    [((0, 1), "Alice's H", 0.2, 173), ((1, 0), "Bob's L", 0.3, 61.3)],
)
def test_a_spur_of_one_generator_is_named_with_its_size(place, whose, share, hertz):
    def spur(noise, rng):
        time = np.arange(PERIODS * PERIOD).reshape(PERIODS, PERIOD) / RATE
        noise[place] += share * 2**0.5 * np.sin(2 * np.pi * hertz * time) * fade(5)
        return noise

    words = rf"{whose} generator has a steady tone near {hertz} Hz, of (\d+)% of its rms"
    # The tone's rms is found to 1 / √6800 of the noise's, and the bound is three times that.
    assert figure(analysed(spur), words) == pytest.approx(100 * share / np.hypot(1, share), abs=4)


@pytest.mark.parametrize(
    ("place", "volts", "way"), [(np.s_[:, 1], 8e-3, "higher"), (np.s_[:, 0], 4e-3, "lower")]
)
def test_an_offset_that_differs_between_l_and_h_is_named(place, volts, way):
    def lifted(noise, rng):
        noise[place] += volts / RMS[place[1]]
        return noise

    found = figure(analysed(lifted), rf"offset is (\S+) mV {way} in H than in L")
    assert found == pytest.approx(1e3 * volts, rel=0.1)


def test_a_leak_that_only_an_attack_finds_gets_no_secret_rate():
    def glitch(noise, rng):
        noise[:, 1, :, 1:3] += 0.1
        return noise

    analysis = analysed(glitch, attacks=["optimal", "learned"])
    assert analysis.secrecy.reason == "contradicted" and analysis.keys[0].secret_rate is None
    assert analysis.margin is None and analysis.leaks_more
