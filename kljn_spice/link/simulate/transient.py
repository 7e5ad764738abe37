"""The transient engine: writes a netlist of copies of the loop, runs ngspice and reads samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.netlist.loop import loop_unknowns
from kljn_spice.link.netlist.timing import Stepping, steps_per_period
from kljn_spice.link.netlist.transient_deck import transient_deck
from kljn_spice.link.signals.biased_span import BiasedNoise, BiasedSpan
from kljn_spice.link.signals.custom_generators import with_custom_noise
from kljn_spice.link.signals.noise_sources import (
    draw_noise,
    faded_waveform,
    noise_waveform,
)
from kljn_spice.link.signals.playback import hum_phases, play
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.sampling import (
    Sampling,
    eves_samples,
    interpolate_by_block,
    parties_samples,
    resample,
)
from kljn_spice.link.signals.skew import late_outputs, later_party, on_own_clocks
from kljn_spice.link.signals.waveforms import (
    OWN_SIGNALS,
    PROBES,
    SIGNALS,
    EveView,
    Waveforms,
    on_line,
)
from kljn_spice.link.simulate.ac_analysis import source_gain
from kljn_spice.link.simulate.net_recorder import NetRecorder
from kljn_spice.link.simulate.operating_point import loop_operating_point
from kljn_spice.link.simulate.steady_state import steady_state_probes
from kljn_spice.link.simulate.transient_samples import (
    MissedSampleError,
    WrongStartError,
    read_samples,
)
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.model_decks import Voltages
from kljn_spice.spice.raw import Raw
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.user_code import UserFunction

# Loops share the fixed cost of a time point, until the matrix is about this large. Beyond that they
# only slow each other, because all must converge at the same step.
_UNKNOWNS_PER_NETLIST = 512
# Equations times time points: about a second of ngspice, which is the size of a chunk.
WORK_PER_SECOND = 8.6e6


@dataclass(frozen=True)
class TransientEngine:
    """The engine that runs ngspice's transient analysis.

    Each of `loops` copies of the circuit runs `lead` uncounted periods, then `run` counted ones.

    One period in every `spacing`, the last, is counted. Importance sampling needs the gap where the
    circuit would carry one period's biased `span` into the next period's window.

    With a `response`, the engine also gives the steady state on the same noise. `is_trial` lets
    ngspice's output be cached. A `recorder` collects the waveforms of the user's nets.
    """

    design: Design
    stepping: Stepping
    loops: int
    lead: int
    run: int
    spacing: int
    sampling: Sampling
    # Whether Eve has probes of her own, outside the terminals.
    outside: bool
    span: BiasedSpan | None = None
    generator: UserFunction | None = None
    response: Response | None = None
    is_trial: bool = False
    recorder: NetRecorder | None = None

    @property
    def chunk_periods(self) -> int:
        return self.loops * self.run

    @property
    def cost(self) -> float:
        steps = steps_per_period(self.design, self.stepping) * self.spacing
        return steps * loop_unknowns(self.design) / WORK_PER_SECOND

    @property
    def counted(self) -> slice:
        """The slice of a loop's periods that count in the results: no warm-up or spacer periods."""
        return slice(
            self.lead + self.spacing - 1, self.lead + self.run * self.spacing, self.spacing
        )

    @property
    def tail(self) -> int:
        """The number of uncounted periods at the end of a transient: 1 with a clock skew, else 0.

        The later party's last samples can fall in that extra period.
        """
        return int(self.design.clock_skew != 0)

    def draw(
        self, resistors: Ints, wanted: int, rng: np.random.Generator, start: int = 0
    ) -> tuple[Ints, Floats]:
        """Draws the inputs for as many copies of the loop as it takes to count `wanted` periods.

        Counted periods take their `resistors` as given, and the others get random ones. Returns the
        resistors as (loop, period, party), and the noise as (loop, channel, period, noise sample).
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
                drawn[n] = with_custom_noise(
                    self.generator, design, drawn[n], chosen[n], first, own
                )
        return chosen, drawn

    def _firsts(self, start: int) -> Ints:
        """For each copy of the loop, the run-wide number of its first period, warm-up included.

        `start` is the number of the chunk's first counted period.
        """
        return start + self.run * np.arange(self.loops) - self.lead

    def solved(self, chosen: Ints, waveform: Floats, start: int, lead: int) -> Floats:
        """Runs ngspice with the resistors `chosen`, and the generators playing `waveform`.

        Returns (signal, loop, period, time), without each loop's first `lead` periods. `start` is
        the chunk's first period in the run, which sets the hum's phase.
        """
        design, phases = self.design, hum_phases(self.design, self._firsts(start))
        played = play(design, waveform, self.stepping.noise_points)
        return solve(
            design,
            self.stepping,
            chosen,
            played,
            lead,
            hum_phases=phases,
            outside=self.outside,
            trial=self.is_trial,
            recorder=self.recorder,
        )

    def as_measured(self, signals: Floats) -> Floats:
        """Aligns simulated signals (signal, loop, period, time) to each party's own clock.

        It drops Eve's own probes, and the extra last period that a clock skew needs.
        """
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
        noise: BiasedNoise | None = None,
        start: int = 0,
    ) -> Iterator[Waveforms]:
        chosen, drawn = self.draw(resistors, wanted, rng, start)
        change = None if noise is None else self._change_to(noise.channels, drawn)
        if noise and noise.before is not None and self.spacing > 1:
            before = noise.before[: len(chosen) * self.run].reshape(len(chosen), self.run, 2)
            chosen[:, np.arange(chosen.shape[1])[self.counted] - 1] = before
        yield self.waveforms(chosen, drawn, start, change)

    def _change_to(self, noise: Floats, drawn: Floats) -> Floats:
        """What to add to the `drawn` noise, to replace its biased samples by `noise`.

        `noise` is (period, channel, sample).
        """
        assert self.span is not None
        (loops, channels), change = drawn.shape[:2], np.zeros_like(drawn)
        periods, samples = divmod(self.span.places(), self.design.period_samples)
        counted = np.arange(drawn.shape[2])[self.counted, None, None]
        places = np.s_[:, np.arange(channels)[:, None], counted + periods, samples]
        wanted = noise[: loops * self.run].reshape(loops, self.run, channels, -1)
        change[places] = wanted - drawn[places]
        return change

    def waveforms(
        self, chosen: Ints, drawn: Floats, start: int = 0, change: Floats | None = None
    ) -> Waveforms:
        """Simulates the resistors `chosen` and noise `drawn`, and returns the counted periods.

        Both inputs come from `draw`. `change` is what importance sampling adds to the noise.
        """
        design, loops, counted = self.design, len(drawn), self.counted
        count = loops * self.run
        waveform = noise_waveform(design, drawn, self.stepping.noise_points)
        if change is not None:
            waveform += self._within_own_periods(change)
            drawn = drawn + change
        # Eve also needs the period before the first counted edge, which needs a lead-in of its own.
        first = self.lead - self.sampling.has_eve
        signals, view = self.solved(chosen, waveform, start, first), None
        if self.sampling.has_eve:
            seen = np.arange(first, counted.stop)
            hers = eves_samples(on_line(signals), design.eve_rate)[:, :, : len(seen)]
            phases = hum_phases(design, np.add.outer(self._firsts(start)[:loops], seen))
            view = EveView(hers, chosen[:, seen], has_edges=True, hum_phases=phases)
        own = parties_samples(self.as_measured(signals), self.stepping.rate)
        own = own[:, :, counted.start - first :: self.spacing]
        own, steady = own.reshape(len(SIGNALS), count, -1), None
        if self.response:
            probes = self._steady_state(self.response, chosen, drawn, waveform, start)
            steady = own[..., design.window].copy()
            steady[: len(PROBES)] = probes[:, :, counted, design.window].reshape(
                len(PROBES), count, -1
            )
        return Waveforms(np.arange(count), own, design.window, view, steady)

    def _steady_state(
        self, response: Response, chosen: Ints, drawn: Floats, waveform: Floats, start: int
    ) -> Floats:
        """The probes' samples without switching transients, as (probe, loop, period, sample).

        The generators' noise is taken without its fade-in, and a linear DAC without its clipping.
        """
        design, points, dac = self.design, self.stepping.noise_points, self.design.board.dac
        if design.ramp:
            generators, waveform = design.board.generators, waveform.copy()
            first = design.window.start - max(design.delays)
            waveform[:, generators] = faded_waveform(design, drawn[:, generators], points, first)
        played = play(design, waveform, points, clips=not (dac and dac.is_linear))
        phases = hum_phases(design, self._firsts(start))
        return steady_state_probes(design, response, self.stepping, chosen, played, phases)

    def _within_own_periods(self, change: Floats) -> Floats:
        """The waveform, as (loop, channel, time), of importance sampling's `change` to the noise.

        Each counted period's change is interpolated separately, so that it cannot reach another.
        """
        design, points = self.design, self.stepping.noise_points
        period = design.period_samples
        first = self.lead * period + (self.span.overhang if self.span and self.spacing > 1 else 0)
        own = np.roll(change[..., :period].reshape(*change.shape[:2], -1), -first, axis=-1)
        blocks = own[..., : self.run * self.spacing * period].reshape(*own.shape[:2], self.run, -1)
        waveform = np.zeros((*own.shape[:2], own.shape[-1] * points))
        waveform[..., : blocks[0, 0].size * points] = interpolate_by_block(blocks, points)
        waveform = np.roll(waveform, first * points, axis=-1)
        if design.ramp:
            generators = design.board.generators
            waveform[:, generators] = faded_waveform(design, change[:, generators], points)
        return waveform


def loops_per_netlist(design: Design) -> int:
    return max(_UNKNOWNS_PER_NETLIST // loop_unknowns(design), 1)


def solve(
    design: Design,
    stepping: Stepping,
    resistors: Ints,
    noise: Floats,
    lead: int,
    *,
    hum_phases: Floats | None = None,
    **options: Any,
) -> Floats:
    """Simulates copies of the loop on ngspice, and returns (signal, loop, period, time).

    If the solver misses a sample time, the same noise is rerun with a breakpoint on every sample.
    The arguments and `options` are those of `solve_without_fallback`.
    """
    most, parts = loops_per_netlist(design), []
    for group in (slice(n, n + most) for n in range(0, len(resistors), most)):
        attempt = partial(
            solve_without_fallback,
            design,
            resistors=resistors[group],
            noise=noise[group],
            lead=lead,
            hum_phases=None if hum_phases is None else hum_phases[group],
            **options,
        )
        try:
            parts.append(attempt(stepping=stepping))
        except MissedSampleError:
            if not stepping.on_grid:
                raise
            parts.append(attempt(stepping=stepping.on_every_sample()))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def solve_without_fallback(
    design: Design,
    stepping: Stepping,
    resistors: Ints,
    noise: Floats,
    lead: int,
    *,
    hum_phases: Floats | None = None,
    trial: bool = False,
    outside: bool = False,
    recorder: NetRecorder | None = None,
) -> Floats:
    """Runs one ngspice transient, and returns `SIGNALS` as (signal, loop, period, time).

    The first `lead` periods are dropped. `resistors` is (loop, period, party), and `noise` is
    (loop, channel, time) at `stepping.noise_points` per sample. `trial` allows caching, for a check
    that every command repeats. With `outside`, Eve's own four probes follow the other signals.
    Raises `MissedSampleError` if the solver misses a sample time.
    """
    loops, periods = resistors.shape[:2]
    operating_points = [loop_operating_point(design, (a, b)) for a, b in resistors[:, 0].tolist()]
    starts = [operating_point.voltages for operating_point in operating_points]

    def solved_from(nodesets: list[Voltages]) -> Floats:
        cards = recorder.cards(loops) if recorder else ""
        deck = transient_deck(design, stepping, resistors, noise, nodesets, cards, hum_phases)
        return simulate(replace(deck, cached=deck.cached and trial), extract)

    def extract(raw: Raw) -> Floats:
        samples = read_samples(design, stepping, starts, periods, lead, outside, raw)
        if recorder:
            recorder.keep(raw, loops)
        return samples

    try:
        probes = solved_from([operating_point.start for operating_point in operating_points])
    except WrongStartError:
        # A switch with hysteresis can latch while Newton's method is still on its way.
        probes = solved_from(starts)
    signals = np.empty((len(SIGNALS), loops, periods - lead, design.period_samples * stepping.rate))
    probes = probes.reshape(*signals.shape[2:], loops, -1).transpose(3, 2, 0, 1)
    signals[: len(PROBES)] = probes[: len(PROBES)]
    samples = resample(noise, stepping.noise_points, stepping.rate).reshape(
        *noise.shape[:2], periods, -1
    )

    def sources(held: Ints, outputs: slice) -> Floats:
        gain = source_gain(design)[held[:, lead:, 0], held[:, lead:, 1], len(PROBES) :]
        return np.asarray(gain @ samples[:, :, lead:, outputs].swapaxes(1, 2)).transpose(2, 0, 1, 3)

    signals[len(PROBES) :] = sources(resistors, slice(None))
    if late := late_outputs(design, stepping.rate):
        # The later party still holds its last resistor.
        row = OWN_SIGNALS[later_party(design)][-1]
        signals[row, ..., :late] = sources(np.roll(resistors, 1, 1), slice(late))[row - len(PROBES)]
    return np.concatenate([signals, probes[len(PROBES) :]]) if outside else signals
