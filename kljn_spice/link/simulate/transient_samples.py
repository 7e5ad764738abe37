"""Reads the samples from ngspice's transient output, and raises if a sample time was missed."""

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.netlist.loop import probe_vectors
from kljn_spice.link.netlist.timing import (
    OVERRUN,
    Stepping,
    edge_breakpoints,
    edge_width,
    output_instants,
    switch_delays,
)
from kljn_spice.spice.model_decks import Voltages
from kljn_spice.spice.raw import Raw
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import SimulationError
from kljn_spice.values.units import SECOND, format_quantity

# In samples. Missing a sample by this much changes it by about as much, relative to the rms.
_LANDING_TOLERANCE = 2e-5
# How far a terminal may start from its DC operating point, if the signal is smaller than this.
_START_VOLTS = 0.01


class MissedSampleError(SimulationError):
    """ngspice stepped over a sampling instant, a switching instant or a charge pulse."""


class WrongStartError(SimulationError):
    """The transient started from another operating point than the one that power-on reaches."""


def read_samples(
    design: Design,
    stepping: Stepping,
    starts: list[Voltages],
    periods: int,
    lead: int,
    outside: bool,
    raw: Raw,
) -> Floats:
    """Pick the sampled voltages and currents out of ngspice's output, as (time, probe).

    The second axis holds the probes of each copy of the circuit in turn, with Eve's too if
    `outside` is set. Of the `periods` that were simulated, the first `lead` are skipped.
    """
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
                raise WrongStartError(
                    f"ngspice started the transient with {party.capitalize()}'s terminal at "
                    f"{volts:.3g} V, but after power-on it is at {voltages[party]:.3g} V. A "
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
