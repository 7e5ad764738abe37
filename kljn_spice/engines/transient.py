"""The ngspice engine: real transients, one process for each chunk."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kljn_spice.circuit.loop import loop_unknowns
from kljn_spice.circuit.tables import MAX_ROWS
from kljn_spice.circuit.timing import Stepping
from kljn_spice.design.board import board_of
from kljn_spice.design.design import Design
from kljn_spice.engines.noise import interpolate
from kljn_spice.engines.solver import solve
from kljn_spice.engines.step_size import choose_stepping, lead_periods, step_error
from kljn_spice.errors import InputError
from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.response import Response
from kljn_spice.signals.waveforms import SIGNALS, Waveforms

# Equations times time points: about a second of ngspice.
_WORK_PER_CHUNK = 8.6e6
# Loops share the fixed cost of a time point, until the matrix is about this large.
_UNKNOWNS_PER_NETLIST = 512
_MOST_LOOPS = 16


@dataclass(frozen=True)
class TransientEngine:
    """Each of `loops` loops runs `lead` uncounted periods, and then `run` counted ones."""

    design: Design
    stepping: Stepping
    step_error: float
    loops: int
    lead: int
    run: int

    @classmethod
    def plan(cls, design: Design, response: Response) -> Self:
        stepping, lead = choose_stepping(design, response), lead_periods(design, response)
        fitting = (MAX_ROWS - 1000) // (design.period_samples * stepping.noise_points) - lead
        if fitting < 1:
            raise InputError(
                f"One period and its lead-in need more than {MAX_ROWS:,} time points, as the "
                f"circuit's time constant is {response.delay:.3g} samples. Lower "
                "--samples, --guard, --oversample or --bandwidth, or use --engine linear."
            )
        steps = design.period_samples * (stepping.oversample + (0 if stepping.coasting else 4))
        affordable = int(_WORK_PER_CHUNK / (steps * loop_unknowns(design)))
        loops = min(_UNKNOWNS_PER_NETLIST // loop_unknowns(design), affordable // (16 * lead))
        loops = min(max(loops, 1), _MOST_LOOPS)
        run = min(max(min(affordable // loops - lead, 64), 4 * lead), max(fitting // 4, 1))
        return cls(design, stepping, step_error(response, stepping.oversample), loops, lead, run)

    @property
    def chunk_periods(self) -> int:
        return self.loops * self.run

    def describe(self) -> dict[str, Any]:
        return {
            "name": "ngspice",
            "oversample": self.stepping.oversample,
            "step_error": self.step_error,
        }

    def simulate(
        self, resistors: Ints, wanted: int, rng: np.random.Generator, noise: Floats | None = None
    ) -> Iterator[Waveforms]:
        design, loops = self.design, math.ceil(wanted / self.run)
        count, channels = loops * self.run, len(board_of(design).channels)
        leading = rng.integers(len(design.bank), size=(self.loops, self.lead, 2))[:loops]
        chosen = np.concatenate([leading, resistors[:count].reshape(loops, self.run, 2)], axis=1)
        samples = rng.standard_normal((loops, channels, chosen.shape[1], design.period_samples))
        if noise is not None:
            windows = noise[:count].reshape(loops, self.run, channels, -1).swapaxes(1, 2)
            samples[:, :, self.lead :, design.guard :] = windows
        waveform = interpolate(samples.reshape(loops, channels, -1), self.stepping.noise_points)
        signals = solve(design, self.stepping, chosen, waveform, self.lead)
        periods = np.arange(count)
        follows = periods % self.run > 0
        yield Waveforms(periods, signals.reshape(len(SIGNALS), count, -1), design.guard, follows)
