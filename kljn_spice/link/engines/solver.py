"""One checked ngspice transient: resistors and noise in, probe samples out."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kljn_spice.link.circuit.loop import loop_unknowns, probe_vectors
from kljn_spice.link.circuit.timing import (
    OVERRUN,
    Stepping,
    edge_breakpoints,
    edge_width,
    output_instants,
    switch_delays,
)
from kljn_spice.link.circuit.transient_deck import transient_deck
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.engines.ac_analysis import source_gain
from kljn_spice.link.engines.models.power_on import loop_at_rest
from kljn_spice.link.signals.arrays import Floats, Ints
from kljn_spice.link.signals.sampling import resample
from kljn_spice.link.signals.skew import late_outputs, later_party
from kljn_spice.link.signals.waveforms import OWN_SIGNALS, PROBES, SIGNALS
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.model_decks import Voltages
from kljn_spice.spice.raw import Raw
from kljn_spice.values.errors import SimulationError
from kljn_spice.values.units import SECOND, format_quantity

# In samples. Missing a sample by this much changes it by about as much, relative to the rms.
_LANDING_TOLERANCE = 2e-5
# How far a terminal may start from its state at rest, if the signal is smaller than this.
_START_VOLTS = 0.01
# Loops share the fixed cost of a time point, until the matrix is about this large. Beyond that they
# only slow each other, because all must converge at the same step.
_UNKNOWNS_PER_NETLIST = 512


class MissedSampleError(SimulationError):
    """The solver stepped past an instant that it had to land on."""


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
    """Runs some loops on ngspice, with the `options` of `solve_without_fallback`.

    If the solver strays from its grid, the same noise is run again with a breakpoint on every
    sample.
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
) -> Floats:
    """All `SIGNALS` as (signal, loop, period, output), less the first `lead` periods.

    `resistors` is (loop, period, party), and `noise` is (loop, channel, point) at
    `stepping.noise_points` per sample. A `trial` is a check that every command repeats, so its
    output may be kept. With `outside`, Eve's four probes follow the other signals.
    """
    loops, periods = resistors.shape[:2]
    rests = [loop_at_rest(design, (a, b)) for a, b in resistors[:, 0].tolist()]
    deck = transient_deck(
        design, stepping, resistors, noise, [rest.start for rest in rests], hum_phases=hum_phases
    )
    starts = [rest.voltages for rest in rests]
    deck = replace(deck, cached=deck.cached and trial)
    probes = simulate(deck, partial(_extract, design, stepping, starts, periods, lead, outside))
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


def _extract(
    design: Design,
    stepping: Stepping,
    starts: list[Voltages],
    periods: int,
    lead: int,
    outside: bool,
    raw: Raw,
) -> Floats:
    tick = stepping.seconds_per_sample(design)
    times, end = raw.scale / tick, periods * design.period_samples + OVERRUN
    if not abs(times[-1] - end) < 0.01:
        reached, wanted = (format_quantity(t * tick, SECOND) for t in (times[-1], end))
        raise SimulationError(f"ngspice stopped at {reached} of {wanted}.")
    _check_start(design, starts, raw)
    edges = np.arange(lead, periods) * design.period_samples
    _rows_at(times, np.add.outer(edges, edge_breakpoints(design, stepping)).ravel())
    # A charge pulse is integrated exactly only if the solver restarts at both its ends.
    if design.board.switch.charge:
        _check_restarts(design, times, edges)
    rows = _rows_at(times, output_instants(design, stepping.rate, lead, periods))
    return raw.select(probe_vectors(len(starts), outside=outside), rows)


def _check_start(design: Design, starts: list[Voltages], raw: Raw) -> None:
    allowed = max(_START_VOLTS, design.board.banks[0][0].rms) + 2 * design.hum
    for loop, voltages in enumerate(starts):
        for party in voltages.keys() & PARTIES:
            volts = float(raw.select([f"v(x{loop}.{party})"], [0])[0, 0])
            if abs(volts - voltages[party]) > allowed:
                raise SimulationError(
                    f"ngspice started the transient with {party.capitalize()}'s terminal at "
                    f"{volts:.3g} V, but after power-on it rests at {voltages[party]:.3g} V. A "
                    "model has latched in another state."
                )


def _check_restarts(design: Design, times: Floats, edges: Ints) -> None:
    width = edge_width(design)
    starts = np.add.outer(edges, switch_delays(design)).ravel()
    rows = _rows_at(times, np.concatenate([starts, starts + width]))
    if (np.diff(times)[rows] > width / 4).any():
        raise MissedSampleError("ngspice stepped over a charge pulse. Try another --oversample.")


def _rows_at(times: Floats, instants: Floats) -> Ints:
    rows = np.minimum(np.searchsorted(times, instants - _LANDING_TOLERANCE), len(times) - 1)
    missed = ~(abs(times[rows] - instants) <= _LANDING_TOLERANCE)
    if missed.any():
        raise MissedSampleError(
            f"ngspice did not land on {missed.sum()} of {len(instants)} sample or switching "
            "instants, and interpolating would falsify the levels. Try a higher --oversample."
        )
    return rows
