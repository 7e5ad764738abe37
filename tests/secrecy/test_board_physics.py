"""Single facts about real boards, each of which a plausible slip would get wrong unnoticed."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal, stats

from kljn_spice import Design, analyse, load_design, run
from kljn_spice.bench.generators.above_band import Surplus
from kljn_spice.bench.generators.gaussianity import _moments
from kljn_spice.designing.assessment import Metrics
from kljn_spice.designing.limits.imperfections import Imperfection
from kljn_spice.designing.limits.search import Bracket, Point
from kljn_spice.designing.limits.together import Part, WorstCase
from kljn_spice.designing.limits.trials import Trial
from kljn_spice.secrecy.margin import design_leak
from kljn_spice.values.parameter import Number, Parameter
from kljn_spice.values.units import VOLT
from tests.faulty_bench import make_capture
from tests.support import DATA, PAIRS, reference

LINK = Design(cable="ideal", bandwidth=1e3, generator_rms=1, samples=20, guard=0, ramp=4)
PARTY = """.subckt party line noise_l noise_h l_on h_on ground
Rl noise_l a 1k
Rh noise_h b 10k
Sl a line l_on ground contact
Sh b line h_on ground contact
.model contact sw (vt=2.5 ron=1m roff=1e12)
.ends
"""


def test_coarse_rounding_of_a_slow_signal_crowds_into_the_band():
    dac, count = LINK.replace(dac_bits=6).board.dac, 24 * 2**14
    rng, step = np.random.default_rng(0), 10 * 10**0.5 / 2**6
    values = signal.resample(rng.standard_normal(count // 24), count)
    errors = np.fft.rfft(np.round(values / step) * step - values)
    in_band = 2 * (abs(errors[: count // 48]) ** 2).sum() / count**2
    assert in_band > 2 * step**2 / 12 / 24
    # Four standard errors of 8192 bins.
    assert dac.rounding_densities()[0] == pytest.approx(in_band, rel=0.045)


@pytest.mark.long
def test_hum_drives_a_party_models_loop_through_its_resistors_and_their_errors():
    Path("party.lib").write_text(PARTY)
    link = {"cable": "ideal", "bandwidth": 1e3, "generator_rms": 1e-4, "hum": 1}
    design = Design(party_model="party.lib", alice_resistor_error=[0.1, -0.2], **link)
    levels = run(design, bits=1, engine="linear").predicted_levels
    for pair, (a, b) in PAIRS.items():
        ohms = (1.1e3, 8e3)[a] + (1e3, 1e4)[b]
        assert levels[pair]["bob_current"] == pytest.approx(ohms**-2, rel=1e-3)


@pytest.mark.parametrize(
    ("place", "shape"), [(0, stats.gamma(100)), (1, stats.gennorm(2.2))], ids=["skewed", "flat"]
)
def test_noise_that_is_nearly_gaussian_tells_its_negentropy_in_each_sample(place, shape):
    values = shape.ppf((np.arange(20_000) + 0.5) / 20_000)
    negentropy = stats.norm(scale=shape.std()).entropy() - shape.entropy()
    # The formula is the first term of a series, whose next is about as large as the kurtosis.
    assert _moments(values, 40)[place][0] == pytest.approx(40 * negentropy, rel=0.25)


def test_each_bit_less_of_a_dac_is_four_times_its_rounding_noise():
    design = LINK.replace(dac_filter_order=0)
    edges = np.array([2.0, 3.0, 4.5])
    steps = 10 * 10**0.5 / 2**9 / np.array([1, 10**0.5])
    powers = np.broadcast_to(steps**2 / 12 / 24, (2, 2, 2))
    changes, bits = Surplus(SimpleNamespace(design=design), edges, powers).as_rounding()
    assert changes == {"dac_bits": 9} and bits.value == pytest.approx(9, abs=0.05)


@pytest.mark.long
def test_a_captures_dc_is_the_loops_own_whatever_the_design_expects():
    make_capture("--periods 300 --dc 5e-3 0")
    design = load_design(DATA / "bench" / "link.toml").replace(dc_offset=2e-3)
    analysis = analyse("capture.npz", design, sequence="sequence.csv", attacks=())
    assert analysis.fitted["dc_offset"] == pytest.approx(5e-3, rel=0.02)


def test_eve_hears_the_images_on_both_sides_of_each_multiple_of_the_dacs_rate():
    wanted = ("slow.toml", "--dac-filter-order 0")
    (row,) = (r for r in reference("boards") if (r["design"], r["flags"]) == wanted)
    design = load_design(DATA / "slow.toml").replace(dac_filter_order=0, eve_floor=20)
    assert design_leak(design).success == pytest.approx(float(row["success_20dB"]), abs=0.02)


def test_a_late_generator_adds_the_square_of_its_envelope_to_the_other_partys_level():
    levels = run(LINK.replace(clock_skew="2ms"), bits=1, engine="linear").predicted_levels
    # Bob is four samples late, so his whole ramp falls in Alice's window.
    fade = np.sin(np.pi / 2 * np.minimum((np.arange(20) + 0.5) / 4, 1)) ** 2
    true = (10 * 1e3**2 + np.mean(fade**2) * 1e4**2) / 11e3**2
    assert levels["HL"]["alice_voltage"] == pytest.approx(true, rel=1e-3)


class TwoOffsets:
    """A tester of two boards whose offsets may differ by 1 V."""

    design = LINK

    def prefetch(self, changes):
        return changes[:2]

    def trials(self, changes, may_measure):
        return [Trial(Metrics((each["alice"] - each["bob"]) ** 2, 0.5, 0)) for each in changes]

    def shares_used(self, trial, start):
        return {"ber": trial.metrics.ber}


def test_errors_that_cancel_hold_together_even_where_their_signs_are_opposite():
    def part(name):
        offset = Imperfection(Parameter(name, 0, Number(VOLT, -10, 10), worse=1), 0, 0.1)
        trials = {1: Trial(Metrics(1, 0.5, 0)), 2: Trial(Metrics(4, 0.5, 0), ("ber",))}
        points = [Point(v, v, trial, {"ber": v**2}) for v, trial in trials.items()]
        return Part(offset, Bracket(offset, 1, points))

    worst = WorstCase(TwoOffsets(), Trial(Metrics(0, 0.5, 0)), [part("alice"), part("bob")])
    assert worst.find()
    assert 0.8 < sum(map(abs, worst.values().values())) < 1
