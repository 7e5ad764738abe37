"""Plans a run's transients: how long each is, and how fine the solver's step must be.

The time step may bias each BER by a quarter of the expected half-width of its confidence interval.
The step is refined in large stages, so that a longer run can usually reuse a shorter one's chunks.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.netlist.loop import loop_unknowns
from kljn_spice.link.netlist.tables import MAX_ROWS, rows_per_period
from kljn_spice.link.netlist.timing import Stepping, steps_per_period
from kljn_spice.link.protocol.detectors import BOTH, FLAGGING_DETECTORS
from kljn_spice.link.signals.biased_span import BiasedSpan
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.sampling import Sampling, sampling_for
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.simulate.timestep.step_size import choose_stepping, lead_periods, step_error
from kljn_spice.link.simulate.transient import WORK_PER_SECOND, TransientEngine, loops_per_netlist
from kljn_spice.link.theory.ac_prediction import rates_if_linear
from kljn_spice.link.theory.markov_chain import Rates
from kljn_spice.link.theory.step_bias import largest_bias, step_biases
from kljn_spice.values.errors import InputError

_MOST_LOOPS = 16
# A loop's counted periods: the usual number, the fewest per lead-in period, and the number per
# lead-in period that must stay affordable for loops to share a netlist.
_USUAL_RUN, _LEAST_RUN, _RUN_FOR_SHARING = 64, 4, 16
# In samples: how far a break in the noise disturbs its interpolation.
_NOISE_REACH = 1.5
# The fraction of a signal's power that may leak into the next window, for independent periods.
_FADED = 1e-3
_FRACTION_OF_INTERVAL = 0.25
# Each stage divides the level tolerance by this factor, and takes about twice the previous steps.
_FINENESS = (1, 4, 16, 64)
# These err towards a narrow interval: the dispersion from both parties misreading together, and
# the fewest importance-sampling periods per effective sample, without and with flags.
_DISPERSION, _PERIODS_PER_SAMPLE, _PERIODS_WITH_FLAGS = 2, 8, 32


def plan_transient(
    designs: Sequence[Design],
    response: Response,
    settings: Settings,
    span: BiasedSpan | None = None,
) -> TransientEngine:
    """Plans the transient engine for designs that share a circuit.

    `span` holds the samples that importance sampling biases, if it is used.
    """
    circuit = simulated_circuit(designs[0])
    sampling = sampling_for(circuit, settings)
    for fineness in _FINENESS:
        engine = transient_engine(circuit, response, sampling, span=span, fineness=fineness)
        is_fixed = circuit.oversample or not circuit.board.has_memory
        if is_fixed or all(_suits(d, response, settings, engine.stepping) for d in designs):
            break
    return replace(engine, generator=settings.generator)


def transient_engine(
    design: Design,
    response: Response,
    sampling: Sampling | None = None,
    *,
    span: BiasedSpan | None = None,
    fineness: int = 1,
) -> TransientEngine:
    """The engine for one circuit, with chunks that take ngspice about a second each."""
    sampling = sampling or Sampling.of_parties(design)
    stepping = choose_stepping(design, response, sampling, fineness)
    lead = lead_periods(design, response) + sampling.has_eve
    # Enough room is left for the stepping that a chunk may have to fall back to.
    fitting = (MAX_ROWS - 1000) // rows_per_period(design, stepping.on_every_sample()) - lead - 1
    needs_gap = span and (span.leaves_window or (stepping.edge and _carries_over(design, response)))
    spacing = 2 if needs_gap else 1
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
    outside = sampling.has_eve and bool(response.outside)
    return TransientEngine(design, stepping, loops, lead, run, spacing, sampling, outside, span)


def _carries_over(design: Design, response: Response) -> bool:
    """Whether the impulse response takes a period's noise into the next one's window."""
    period, first = design.period_samples, design.window.start - _NOISE_REACH
    # Four points for each sample, and a Gaussian spectrum, make a pulse that has no tails.
    times, band = np.arange(64 * period) / 4, 8 * np.fft.rfftfreq(64 * period)
    pulse = np.exp(-((band / 1.5) ** 2))[:, None, None]
    for pair in response.pairs:
        gain = response.transfer(pair, band)[:, : len(PROBES), design.board.generators]
        power = (np.fft.irfft(gain * pulse, axis=0) ** 2).sum(axis=-1)
        late = power[(times >= first) & (times < first + period)].sum(axis=0)
        if (late > _FADED * power.sum(axis=0)).any():
            return True
    return False


def _suits(design: Design, response: Response, settings: Settings, stepping: Stepping) -> bool:
    predicted = rates_if_linear(design, response, BOTH)
    level_error = step_error(response, stepping.oversample, stepping.prewarp)
    for row, events in _expected_events(predicted, settings).items():
        allowed = _FRACTION_OF_INTERVAL * 1.96 / math.sqrt(events)
        if largest_bias(predicted[row].ber or 0, design.samples, level_error) > allowed:
            biases = step_biases(design, response, stepping.oversample, stepping.prewarp)
            if abs(biases.get(row, 0)) > allowed:
                return False
    return True


def _expected_events(
    predicted: dict[tuple[str, str], Rates], settings: Settings
) -> dict[tuple[str, str], float]:
    """The expected number of independent errors that a run measures, by (scheme, detector)."""
    per_period = {
        row: 2 * rates.read * rates.ber / _DISPERSION
        for row, rates in predicted.items()
        if rates.ber and rates.read * rates.ber > 1e-280
    }
    if settings.is_biased:
        for row, events in per_period.items():
            has_flags = row[1] in FLAGGING_DETECTORS
            per_period[row] = max(
                events, 1 / (_PERIODS_WITH_FLAGS if has_flags else _PERIODS_PER_SAMPLE)
            )
    periods: float = settings.bits
    if settings.max_errors and per_period:
        periods = min(periods, settings.max_errors / min(per_period.values()))
    return {row: periods * events for row, events in per_period.items()}
