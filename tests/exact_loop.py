"""The lumped loop solved exactly, by matrix exponentials. It shares no code with the package.

Between two events the state obeys dx/dt = A x + B u + q, and u is a sum of sinusoids. So x is the
steady response to them, plus exp(At) times whatever the last event left over.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

BOLTZMANN = 1.380649e-23
CABLES = {"rg58": (0.049, 253e-9, 101e-12), "cat5e": (0.188, 525e-9, 52e-12)}
# On-resistance; source, drain and on capacitance; charge.
SWITCHES = {
    "ideal": (0, 0, 0, 0, 0),
    "adg1419": (2.1, 19e-12, 44e-12, 114e-12, -16e-12),
    "dg419": (20, 8e-12, 8e-12, 35e-12, 60e-12),
    "tmux6111": (120, 1.9e-12, 2.4e-12, 4.2e-12, 0.6e-12),
}
PULSE_SAMPLES = 0.002


@dataclass(frozen=True)
class Exact:
    """The probes as (probe, period, sample). `rms` is (probe, period, 1).

    `envelope` bounds the transient, whatever its phase. `unresolved` is the part of that which
    rings by over half a radian in a solver step.
    """

    total: np.ndarray
    steady_state: np.ndarray
    envelope: np.ndarray
    unresolved: np.ndarray
    rms: np.ndarray


class ExactLoop:
    """The state is the taps' voltages, the sections' currents, and the four source voltages."""

    def __init__(self, design, sections):
        self.design, self.sections, self.tick = design, sections, 0.5 / design.bandwidth
        self.wire = np.array(CABLES[design.cable]) * design.length / sections
        self.on, self.source, drain, closed, self.charge = SWITCHES[design.switch]
        self.terminal = closed - self.source + drain
        self.bank = design.r_low * np.array([1, design.alpha])
        self.rms = np.sqrt(4 * BOLTZMANN * design.temperature * self.bank * design.bandwidth)
        count = sections + 1
        self.stores = np.array([self.wire[2]] * count + [self.wire[1]] * sections)
        self.stores[[0, sections]] = self.wire[2] / 2 + self.terminal
        self.stores = np.append(self.stores, [self.source] * 4 * bool(self.on))

    def equations(self, pair):
        """[A B] per sample, and [C D] for the probes. u is Alice's L and H, then Bob's."""
        n, size = self.sections, len(self.stores)
        flows, probes = np.zeros((size, size + 4)), np.zeros((4, size + 4))
        for k in range(n):
            branch = n + 1 + k
            flows[[k, k + 1], branch] = -1, 1
            flows[branch, [k, k + 1, branch]] = 1, -1, -self.wire[0]
        for side, tap in enumerate((0, n)):
            for index, resistance in enumerate(self.bank):
                node = 2 * n + 1 + 2 * side + index if self.on else tap
                if self.on or index == pair[side]:
                    flows[node, node] -= 1 / resistance
                    flows[node, size + 2 * side + index] = self.rms[index] / resistance
                if self.on and index == pair[side]:
                    flows[np.ix_([node, tap], [node, tap])] -= (
                        np.array([[1, -1], [-1, 1]]) / self.on
                    )
            probes[2 * side, tap] = 1
            probes[2 * side + 1] = flows[tap] * self.wire[2] / 2 / self.stores[tap]
            probes[2 * side + 1, (n + 1, 2 * n)[side]] += (1, -1)[side]
        return flows / self.stores[:, None] * self.tick, probes

    def solve(self, resistors, noise, oversample, instants=None):
        """`noise` is (generator, sample), periodic, with sample s at time s + 1/2.

        The probes are read at evenly spaced `instants` after each edge, by default the samples.
        """
        size, length = len(self.stores), noise.shape[1]
        period, omega = length // len(resistors), 2 * np.pi * np.fft.rfftfreq(length)
        instants = np.arange(period) + 0.5 if instants is None else instants
        halves = np.where((omega == 0) | (omega == np.pi), 1, 2)
        tones = (np.fft.rfft(noise) * halves / length).T[..., None]
        # In these units every state is the root of an energy, which keeps expm accurate.
        scale = np.append(np.sqrt(self.stores), np.ones(4))
        state, earlier, rows = np.zeros(size), resistors[0], []
        for number, pair in enumerate(resistors):
            flows, probes = self.equations(pair)
            flows, probes = flows * scale[:size, None] / scale, probes / scale
            a, c = flows[:, :size], probes[:, :size]
            gain = np.linalg.solve(1j * omega[:, None, None] * np.eye(size) - a, flows[:, size:])
            times = number * period - 0.5 + np.array([0, *instants, period])
            turns = np.exp(1j * np.outer(times, omega))
            steady = (turns @ (gain @ tones)[..., 0]).real
            to_probes = c @ gain + probes[:, size:]
            steady_state = (turns[1:-1] @ (to_probes @ tones)[..., 0]).real

            pulse = np.zeros((size + 1, size + 1))
            pulse[:size, :size] = a * PULSE_SAMPLES
            taps = [0, self.sections]
            pulse[taps, size] = np.not_equal(pair, earlier) / scale[taps]
            left = (expm(pulse) @ np.append(state - steady[0], self.charge))[:size]
            lefts, onwards = (
                [expm(a * (instants[0] - PULSE_SAMPLES)) @ left],
                expm(a * period / len(instants)),
            )
            while len(lefts) < len(instants):
                lefts.append(onwards @ lefts[-1])
            state, earlier = steady[-1] + expm(a * (period - instants[-1])) @ lefts[-1], pair
            rms = np.sqrt((abs(to_probes) ** 2).sum(axis=2).mean(axis=0))
            rates, shapes = np.linalg.eig(a)
            fast = abs(rates.imag) > oversample / 2
            sizes = abs(
                np.linalg.solve(shapes, lefts[0]) * np.exp(np.outer(instants - instants[0], rates))
            )
            envelope, unresolved = (part @ abs(c @ shapes).T for part in (sizes, sizes * fast))
            rows.append(
                (
                    steady_state + np.array(lefts) @ c.T,
                    steady_state,
                    envelope,
                    unresolved,
                    rms[None],
                )
            )
        return Exact(*(np.array(column).transpose(2, 0, 1) for column in zip(*rows, strict=True)))
