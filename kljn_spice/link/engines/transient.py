"""What a simulation needs of an engine, and the one that runs ngspice's transients."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from kljn_spice.link.circuit.loop import loop_unknowns
from kljn_spice.link.circuit.tables import MAX_ROWS, rows_per_period
from kljn_spice.link.circuit.timing import Stepping, steps_per_period
from kljn_spice.link.design.design import Design
from kljn_spice.link.engines.solver import loops_per_netlist, solve
from kljn_spice.link.engines.step_size import choose_stepping, lead_periods
from kljn_spice.link.signals.arrays import Floats, Ints
from kljn_spice.link.signals.noise_sources import (
    draw_noise,
    faded_waveform,
    noise_waveform,
)
from kljn_spice.link.signals.own_generators import with_own_noise
from kljn_spice.link.signals.playback import hum_phases, play
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.sampling import eves_samples, interpolate_by_period, parties_samples
from kljn_spice.link.signals.skew import on_own_clocks
from kljn_spice.link.signals.waveforms import SIGNALS, EveView, Waveforms, on_line
from kljn_spice.values.errors import InputError
from kljn_spice.values.user_code import UserFunction

# Equations times time points: about a second of ngspice, which is the size of a chunk.
WORK_PER_SECOND = 8.6e6
_MOST_LOOPS = 16
# The counted periods of a loop. For each period of its lead-in, it has at least the second number,
# and shares its netlist only if it can still afford the third.
_USUAL_RUN, _LEAST_RUN, _RUN_FOR_SHARING = 64, 4, 16
# Time constants after which under a thousandth of a signal's power is left.
_FADING = 3.5
# In samples: how far a break in the noise disturbs its interpolation.
_NOISE_REACH = 1.5


class Engine(Protocol):
    @property
    def chunk_periods(self) -> int:
        """How many periods one call of `simulate` is given."""

    @property
    def run(self) -> int:
        """How many of those follow each other in one stretch of time."""

    @property
    def cost(self) -> float:
        """Roughly the seconds that one counted period takes a core."""

    @property
    def stepping(self) -> Stepping | None:
        """The solver's stepping, or None for an engine that has no time steps or transients."""

    def simulate(
        self,
        resistors: Ints,
        wanted: int,
        rng: np.random.Generator,
        noise: Floats | None = None,
        start: int = 0,
    ) -> Iterator[Waveforms]:
        """The waveforms of at least the first `wanted` periods of a chunk, from period `start` on.

        Asking for more does not change them. `resistors` is (period, party). `noise`, as (period,
        channel, sample), takes the place of fresh noise in each period's own measured window. To
        its neighbours, that window still holds the fresh noise: a band-limited signal reaches far
        beyond its samples, and the weights of importance sampling allow for the period's own window
        only.
        """


@dataclass(frozen=True)
class TransientEngine:
    """The engine that runs ngspice's transient analysis.

    Each of `loops` loops runs `lead` uncounted periods, and then `run` counted ones.

    A counted period is the last of `spacing`. Importance sampling needs an uncounted one between
    them where the circuit would carry one period's biased noise into the next one's window.
    """

    design: Design
    stepping: Stepping
    loops: int
    lead: int
    run: int
    spacing: int
    for_eve: bool
    # Whether she has probes of her own, outside the terminals.
    outside: bool
    generator: UserFunction | None = None

    @classmethod
    def plan(
        cls,
        design: Design,
        response: Response,
        *,
        for_eve: bool = False,
        rare: bool = False,
        fineness: int = 1,
    ) -> Self:
        stepping = choose_stepping(design, response, for_eve=for_eve, fineness=fineness)
        lead = lead_periods(design, response) + for_eve
        # Enough room is left for the stepping that a chunk may have to fall back to.
        fitting = (
            (MAX_ROWS - 1000) // rows_per_period(design, stepping.on_every_sample()) - lead - 1
        )
        carries_over = (
            stepping.edge and design.window.start < _FADING * response.delay + _NOISE_REACH
        )
        spacing = 2 if rare and carries_over else 1
        if fitting < spacing:
            raise InputError(
                f"One period and its lead-in need more than {MAX_ROWS:,} time points, as the "
                f"circuit's time constant is {response.delay:.3g} samples. Lower "
                "--samples, --guard, --oversample or --bandwidth, or use --engine linear."
            )
        steps = steps_per_period(design, stepping) * spacing
        affordable = int(WORK_PER_SECOND / (steps * loop_unknowns(design)))
        loops = min(loops_per_netlist(design), affordable // (_RUN_FOR_SHARING * lead))
        loops = min(max(loops, 1), _MOST_LOOPS)
        run = min(
            max(min(affordable // loops - lead, _USUAL_RUN), _LEAST_RUN * lead),
            max(fitting // 4, 1),
        )
        return cls(
            design, stepping, loops, lead, run, spacing, for_eve, for_eve and bool(response.outside)
        )

    @property
    def chunk_periods(self) -> int:
        return self.loops * self.run

    @property
    def cost(self) -> float:
        steps = steps_per_period(self.design, self.stepping) * self.spacing
        return steps * loop_unknowns(self.design) / WORK_PER_SECOND

    @property
    def counted(self) -> slice:
        """Which of each loop's periods are counted."""
        return slice(
            self.lead + self.spacing - 1, self.lead + self.run * self.spacing, self.spacing
        )

    @property
    def tail(self) -> int:
        """The uncounted periods at each loop's end, into which the later party's samples reach."""
        return int(self.design.clock_skew != 0)

    def draw(
        self, resistors: Ints, wanted: int, rng: np.random.Generator, start: int = 0
    ) -> tuple[Ints, Floats]:
        """The resistors and the noise's values, for all the periods of enough loops.

        They are (loop, period, party) and (loop, channel, period, drawn sample).
        """
        design = self.design
        loops = math.ceil(wanted / self.run)
        uncounted = self.lead + self.run * (self.spacing - 1) + self.tail
        is_counted = np.zeros(uncounted + self.run, bool)
        is_counted[self.counted] = True
        chosen = np.empty((loops, len(is_counted), 2), resistors.dtype)
        chosen[:, is_counted] = resistors[: loops * self.run].reshape(loops, self.run, 2)
        others = rng.integers(len(design.bank), size=(self.loops, uncounted, 2))
        chosen[:, ~is_counted] = others[:loops]
        drawn = draw_noise(design, rng, len(is_counted), loops)
        if self.generator:
            for n, (first, own) in enumerate(
                zip(self._firsts(start), rng.spawn(loops), strict=False)
            ):
                drawn[n] = with_own_noise(self.generator, design, drawn[n], chosen[n], first, own)
        return chosen, drawn

    def _firsts(self, start: int) -> Ints:
        """The number that each loop's first period would have in the run."""
        return start + self.run * np.arange(self.loops) - self.lead

    def solved(self, chosen: Ints, waveform: Floats, start: int, lead: int) -> Floats:
        """The signals of some loops as `solve` gives them, once the boards play this noise."""
        design, phases = self.design, hum_phases(self.design, self._firsts(start))
        played = play(design, waveform, self.stepping.noise_points)
        return solve(
            design, self.stepping, chosen, played, lead, hum_phases=phases, outside=self.outside
        )

    def as_measured(self, signals: Floats) -> Floats:
        """The `SIGNALS` of `solved` on each party's own clock, and without the tail."""
        own = signals[: len(SIGNALS)]
        if not self.tail:
            return own
        stretches = on_own_clocks(self.design, own.reshape(*own.shape[:2], -1), self.stepping.rate)
        return stretches.reshape(own.shape)[:, :, : -self.tail]

    def simulate(
        self,
        resistors: Ints,
        wanted: int,
        rng: np.random.Generator,
        noise: Floats | None = None,
        start: int = 0,
    ) -> Iterator[Waveforms]:
        design = self.design
        chosen, drawn = self.draw(resistors, wanted, rng, start)
        loops, channels, counted = *drawn.shape[:2], self.counted
        count = loops * self.run
        waveform = noise_waveform(design, drawn, self.stepping.noise_points)
        if noise is not None:
            windows = noise[:count].reshape(loops, self.run, channels, -1).swapaxes(1, 2)
            change = np.zeros_like(drawn)
            measured = np.s_[:, :, counted, design.window]
            change[measured] = windows - drawn[measured]
            waveform += self._within_own_periods(change)
        # Eve also needs the period before the first counted edge, which needs a lead-in of its own.
        first = self.lead - self.for_eve
        signals, view = self.solved(chosen, waveform, start, first), None
        if self.for_eve:
            seen = np.arange(first, counted.stop)
            hers = eves_samples(on_line(signals), design.eve_rate)[:, :, : len(seen)]
            phases = hum_phases(design, np.add.outer(self._firsts(start)[:loops], seen))
            view = EveView(hers, chosen[:, seen], has_edges=True, hum_phases=phases)
        own = parties_samples(self.as_measured(signals), self.stepping.rate)
        own = own[:, :, counted.start - first :: self.spacing]
        yield Waveforms(np.arange(count), own.reshape(len(SIGNALS), count, -1), design.window, view)

    def _within_own_periods(self, change: Floats) -> Floats:
        """The waveform of a change to the drawn noise, which no other counted period may hear."""
        design, points = self.design, self.stepping.noise_points
        own = change[..., : design.period_samples]
        waveform = interpolate_by_period(own, points, overlap=self.spacing > 1)
        if design.ramp:
            generators = design.board.generators
            waveform[:, generators] = faded_waveform(design, change[:, generators], points)
        return waveform
