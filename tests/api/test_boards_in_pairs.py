"""Party models, boards, limits and users' generators in pairs, against Ohm's law and Bayes' rule.

`Loop` shares no code with the package. It writes down the covariance of Eve's four probes over one
period for each order of the resistors, and takes her success from the ratio of the two densities.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, signal, special

from kljn_spice import Design, attack, limits, load_design, waveforms
from tests.support import CIRCUITS, DATA

# Of 100 m of Cat5e, in ohms, henries and farads.
WIRE, INDUCTANCE, CAPACITANCE = 18.8, 52.5e-6, 5.2e-9
# For each of the parties' samples. They hold everything up to 4 B.
POINTS = 4
# What docs/methods.md promises of the wide-band Eve's success.
TWO_POINTS = 0.02


@dataclass(frozen=True)
class Loop:
    """Two sources behind resistors, with erf ramps, a rolloff of 20% and the temperature offset.

    `rounding` is the step of the DACs as the open line sees it in each state. They run at 48 B,
    into a fourth-order filter at 2 B.
    """

    bank: tuple[float, float]
    volts: float
    bandwidth: float
    samples: int
    ramp: int
    switch: float = 0.0
    skew: float = 0.0
    hum: float = 0.0
    dc: float = 0.0
    rounding: tuple[float, float] = (0.0, 0.0)

    @property
    def rms(self):
        bank, between = np.array(self.bank), WIRE + 2 * self.switch
        return self.volts * np.sqrt(bank / bank[0] * (2 + between / bank) / (2 + between / bank[1]))

    def gains(self, order, hertz):
        """From each party's source to the four probes, as (frequency, probe, party)."""
        ends = 1 / (np.take(self.bank, order) + self.switch)
        s = 2j * np.pi * np.reshape(hertz, (-1, 1, 1))
        nodes = np.diag(ends) + s * CAPACITANCE / 2 * np.eye(2)
        nodes = nodes + np.array([[1, -1], [-1, 1]]) / (WIRE + s * INDUCTANCE)
        volts = np.linalg.inv(nodes) * ends
        return np.concatenate([volts, (np.eye(2) - volts) * ends[:, None]], axis=1)

    def density(self, order, floor):
        """Her readings' covariance, and their mean at each phase of the hum, over her noise."""
        period, (low, high) = self.samples + 2 * self.ramp, self.bank
        times = (np.arange(period * POINTS) + 0.5) / POINTS
        band = 2 * POINTS * np.fft.rfftfreq(len(times))
        voltage = np.mean([low / 2, low * high / (low + high), high / 2])
        current = np.mean([1 / (2 * low), 1 / (low + high), 1 / (2 * high)])
        levels = self.volts**2 / low * np.repeat([voltage, current], 2)
        noise = np.sqrt(levels * POINTS / 10 ** (floor / 10))[:, None]

        gains = self.gains(order, band * self.bandwidth) / noise
        if any(self.rounding):
            gains *= (np.sinc(band / 48) / np.sqrt(1 + (band / 2) ** 8))[:, None, None]
        lags = times - times[0]
        alike = linalg.toeplitz(np.sinc(lags) * np.exp(-((0.1 * np.pi * lags) ** 2)))
        covariance = np.eye(4 * len(times))
        for party, state in enumerate(order):
            own = times - party * self.skew * 2 * self.bandwidth
            fade = np.prod(special.erfc(3.5 - 5 * np.array([own, period - own]) / self.ramp) / 2, 0)
            source = self.rms[state] ** 2 * np.outer(fade, fade) * alike
            source += self.rounding[state] ** 2 / 12 * POINTS / 24 * np.eye(len(times))
            pulses = np.fft.irfft(gains[..., party].T)
            paths = np.vstack([linalg.circulant(pulse) for pulse in pulses])
            covariance += paths @ source @ paths.T

        steady, mains = self.gains(order, [0, 50])[..., :1] / noise
        phases = np.add.outer(np.pi * 50 * times / self.bandwidth, np.pi * np.arange(8) / 4)
        means = self.dc * steady[..., None] + 2**0.5 * self.hum * mains[..., None] * np.exp(
            1j * phases
        )
        return covariance, means.real.reshape(len(covariance), -1)

    def success(self, floor):
        """1 - E min(1, p₁/p₀) / 2, from draws that leave it a standard error under 0.002."""
        (first, one), (second, other) = (self.density(o, floor) for o in ((0, 1), (1, 0)))
        ratios, axes = linalg.eigh(second, first)
        shifts = axes.T @ (other - one)
        draws = np.random.default_rng(0).standard_normal((16_000, len(ratios)), np.float32)
        powers = draws**2 @ (1 - 1 / ratios) - np.log(ratios).sum()
        means = 2 * draws @ (shifts / ratios[:, None]) - (1 / ratios) @ shifts**2
        return 1 - np.exp(np.minimum((powers[:, None] + means) / 2, 0)).mean() / 2


# The demonstrator's low branch is R5 with what the loop leaves of the switch, beside R3.
R3, R5, R6 = 787, 102.14, 10
DEMONSTRATOR = Loop((R3 * R5 / (R3 + R5) + R6, R3 + R6), 0.975, 800, 76, 5, skew=2e-6, dc=100e-6)
SLOW = Loop((220, 4400), 1, 300, 40, 8, switch=120)
# The same link with a board in place of the bank. Its low generator is divided by four.
BOARD = Loop((340, 4520), 1, 300, 40, 8)
PARTY = """.subckt party line noise_l noise_h l_on h_on ground
Rupper noise_l a 880
Rlower a ground 293.3333
Rh noise_h b 4400
Sl a line l_on ground contact
Sh b line h_on ground contact
.model contact sw (vt=2.5 ron=120 roff=1e12)
.ends
"""


def demonstrator(**changes):
    return load_design(CIRCUITS / "demonstrator" / "link.toml").replace(**changes)


def board(**changes):
    Path("party.lib").write_text(PARTY)
    link = {"cable": "cat5e", "length": 100, "bandwidth": 300, "generator_rms": 1, "samples": 40}
    link |= {"ramp": 8, "ramp_shape": "erf", "rolloff": 0.2, "guard": 0, "temperature_offset": True}
    return Design(party_model="party.lib", thresholds="calibrated", **link | changes)


def her_success(design):
    return attack(design, attacks="wire-resistance", engine="linear", bits=20).margin.held.success


@pytest.mark.long
def test_hum_divides_by_the_resistances_that_a_party_model_shows_the_line():
    found = her_success(demonstrator(hum="2mV", eve_floor=50))
    true = replace(DEMONSTRATOR, hum=2e-3).success(50)
    assert true > 0.6 and found == pytest.approx(true, abs=TWO_POINTS)


@pytest.mark.long
def test_a_dacs_rounding_reaches_the_line_through_a_party_models_own_divider():
    found = her_success(board(dac_bits=9, dac_filter=600, eve_floor=70))
    step = 10 * max(BOARD.rms * (4, 1)) / 2**9
    true = replace(BOARD, rounding=(step / 4, step)).success(70)
    assert true > 0.6 and found == pytest.approx(true, abs=TWO_POINTS)


@pytest.mark.long
def test_skew_and_hum_in_the_same_ramps_both_add_to_her_evidence():
    design = load_design(DATA / "slow.toml").replace(clock_skew="60us", hum="3mV", eve_floor=45)
    found, true = her_success(design), replace(SLOW, skew=60e-6, hum=3e-3).success(45)
    alone = [replace(SLOW, **one).success(45) for one in ({"skew": 60e-6}, {"hum": 3e-3})]
    assert found == pytest.approx(true, abs=TWO_POINTS) and found > max(alone)


@pytest.mark.long
def test_a_party_models_limits_of_hum_and_skew_are_where_she_gets_the_allowed_leak():
    design = board(eve_floor=50, scheme="flip", detector="jvcd")
    spec = limits(design, max_leak=0.65, target_ber=1e-3, only=["hum", "clock_skew"], bits=50)
    hum, skew = spec.limit("hum"), spec.limit("clock_skew")
    true = [replace(BOARD, **one).success(50) for one in ({"hum": hum.limit}, {"skew": skew.limit})]
    together = replace(BOARD, hum=hum.together, skew=skew.together).success(50)
    assert true == pytest.approx([0.65, 0.65], abs=TWO_POINTS)
    assert 0.6 < together < 0.65


def test_a_users_tone_is_clipped_by_the_dac_and_then_filtered():
    def tone(source):
        return 6 * source.rms * np.sin(2 * np.pi * 250 * source.time)

    link = {"cable": "ideal", "bandwidth": 1e3, "generator_rms": 1, "samples": 32, "guard": 8}
    design = Design(**link, ramp=4, dac_bits=12, dac_range=4, dac_filter=1.5e3)
    (part,) = waveforms(design, bits=12, engine="linear", generator=tone)
    high = part.bob_resistor == 1
    found = (part.bob_voltage + 1e4 * part.bob_current)[high][:, design.window]

    b, a = signal.butter(4, 2 * np.pi * 1.5e3, analog=True)
    clipped = np.clip(6 * np.sin(2 * np.pi * np.arange(4096) / 4096), -4, 4) * 10**0.5
    hertz = 250 * np.arange(1, 40)
    # The values are played early by the filter's delay.
    gains = signal.freqs(b, a, 2 * np.pi * hertz)[1] * np.exp(2j * np.pi * hertz * a[-2] / a[-1])
    phasors = np.fft.rfft(clipped)[1:40] / 2048 * gains * np.sinc(hertz / 48e3)
    true = (np.exp(2j * np.pi * part.time[high][:, design.window, None] * hertz) @ phasors).real
    # A level may be off by 0.1% of its power on the grid, which is 3% of its rms.
    assert high.any() and found == pytest.approx(true, abs=0.03 * true.std())
