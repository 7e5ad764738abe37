"""What is known before a run starts: whether the link can work, and how long it will take."""

import math
from collections.abc import Iterator
from contextlib import suppress

from kljn_spice.diagnostics.advice import BOARD_FAULTS, HARMLESS_DELAY, harmless_bandwidth
from kljn_spice.diagnostics.board_faults import board_faults
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.notation import as_options, typed
from kljn_spice.link.design.settings import AUTO, Settings
from kljn_spice.link.netlist.loop import loop_unknowns
from kljn_spice.link.netlist.timing import steps_per_period
from kljn_spice.link.protocol.detectors import BOTH, check_protocol
from kljn_spice.link.results.result import USABLE_BER
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.sampling import sampling_for
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.equivalents import largest_charge, planning_equivalent
from kljn_spice.link.simulate.timestep.modes import Modes, natural_modes
from kljn_spice.link.simulate.timestep.step_size import choose_stepping, lead_periods
from kljn_spice.link.simulate.transient import WORK_PER_SECOND
from kljn_spice.link.theory.ac_prediction import rates_if_linear
from kljn_spice.link.theory.ideal_wire import theory
from kljn_spice.link.theory.markov_chain import Rates
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.values.formatting import duration, rounded_down, times
from kljn_spice.values.units import HERTZ, format_quantity

# A link works if one row has a usable BER, and reads more than this fraction of its periods.
_USABLE_FRACTION = 0.2
# The injected charge's transient, as a fraction of a level, that swamps the signal or is harmless.
_SWAMPING, _HARMLESS = 0.1, 0.001
# In radians per sample. The solver damps faster ringing, and the run warns about that itself.
_FASTEST_RINGING = 10.0
# The forecast caps the ladder's sections, because a long one's AC analysis can take minutes.
_MOST_SECTIONS = 24
_LONG_RUN_SECONDS = 15
# A model's devices cost more than the same number of linear equations.
_MODEL_SLOWDOWN = 2.5


def forecast(design: Design, settings: Settings, cores: int | None = None) -> Iterator[str]:
    """Yield warnings about a run that is about to start, the quickest to compute first.

    It stops silently at an error, which the run will report. Given the number of `cores`, it also
    warns of a long run.
    """
    with suppress(InputError, SimulationError):
        check_protocol(design)
        sketch = _sketch(design)
        response = measure_response(simulated_circuit(sketch))
        if not _works(rates_if_linear(sketch, response, BOTH)):
            yield _unworkable(design, response)
        if not settings.has_edges:
            return
        yield from _swamping_charge(design)
        seconds = _seconds(design, sketch, response, settings) / cores if cores else 0
        if seconds > _LONG_RUN_SECONDS:
            again = ", and importance sampling 1 to 5 times that" if settings.rare == AUTO else ""
            yield (
                f"This run will take about {duration(seconds)}{again}, less what a store holds. "
                "Fewer --bits or --engine linear would be quicker."
            )


def _sketch(design: Design) -> Design:
    if design.board.sections <= _MOST_SECTIONS:
        return design
    return design.replace(sections=_MOST_SECTIONS, wire_temperature=0)


def _works(predicted: dict[tuple[str, str], Rates]) -> bool:
    return not predicted or any(
        rates.read > _USABLE_FRACTION and (rates.ber or 0) < USABLE_BER
        for rates in predicted.values()
    )


def _unworkable(design: Design, response: Response) -> str:
    start = "This link cannot work: its AC response predicts that every detector misreads or drops "
    start += "too many periods."
    if all((row.exact_ber or 0) >= USABLE_BER for row in theory(design)):
        return f"{start} So would an ideal wire. Raise --samples or --alpha."
    for fault in board_faults(simulated_circuit(design)):
        if fault.code in BOARD_FAULTS:
            return f"{start} {fault.message}"
    bandwidth, corner = design.bandwidth, ""
    if response.delay > HARMLESS_DELAY:
        bandwidth = harmless_bandwidth(design, response)
        hertz = 1 / (2 * math.pi * response.delay * design.sample_time)
        corner = f" The loop's corner frequency is {format_quantity(hertz, HERTZ, 2)}."
    for thresholds in dict.fromkeys((design.thresholds, "calibrated")):
        trial = _sketch(design.replace(bandwidth=bandwidth, thresholds=thresholds))
        if _works(rates_if_linear(trial, measure_response(simulated_circuit(trial)), BOTH)):
            changes = [
                n for n in ("bandwidth", "thresholds") if getattr(trial, n) != getattr(design, n)
            ]
            remedy = (
                f"{as_options(trial, changes)} would do{_or_calibration(design, response, changes)}"
            )
            return f"{start}{corner} {remedy}. `optimise` finds the best link."
    return f"{start} `budget` shows which parasitic is to blame."


def _or_calibration(design: Design, response: Response, changes: list[str]) -> str:
    # No thresholds rescue a link that is far too slow, and finding that out takes a while.
    if "thresholds" in changes or design.thresholds == "calibrated" or response.delay > 5:
        return ""
    calibrated = _sketch(design.replace(thresholds="calibrated"))
    works = _works(rates_if_linear(calibrated, response, BOTH))
    return ", and so would --thresholds calibrated" if works else ""


def _swamping_charge(design: Design) -> Iterator[str]:
    charge = largest_charge(design)
    if not charge or (excess := _charge_excess(design, charge)) < _SWAMPING:
        return
    rms = design.board.banks[0][0].rms * math.sqrt(excess / _HARMLESS)
    louder = typed("generator_rms", 1 / rounded_down(1 / rms))
    remedies = [f"--generator-rms {louder}"]
    if design.alice_generators:
        remedies = [f"Generators in proportion to {louder} at Alice's L"]
    lower = (rounded_down(design.bandwidth / 2.2**n) for n in range(1, 12))
    with suppress(InputError, StopIteration):
        trials = (design.replace(bandwidth=bandwidth) for bandwidth in lower)
        slower = next(trial for trial in trials if _charge_excess(trial, charge) < _HARMLESS)
        remedies.append(as_options(slower, ["bandwidth"]))
    yield (
        "The switches' injected charge swamps the signal: after the guard, its transient still "
        f"carries up to {times(excess)} times a level. {' or '.join(remedies)} would prevent "
        "that."
    )


def _charge_excess(design: Design, charge: float) -> float:
    excesses = []
    for amount in (charge, 0.0):
        modes = natural_modes(planning_equivalent(design).replace(charge_injection=amount))
        slow = abs(modes.rates.imag) < _FASTEST_RINGING
        modes = Modes(modes.rates[slow], modes.amplitudes[:, slow])
        excesses.append(modes.excess(design.window.start, design.samples))
    return excesses[0] - excesses[1]


def _seconds(design: Design, sketch: Design, response: Response, settings: Settings) -> float:
    """Estimate a run's time on one core in s, from the solver's steps and the circuit's size.

    `sketch` is the design, simplified if its cable has many sections. `response` is the sketch's.
    """
    stepping = choose_stepping(simulated_circuit(sketch), response, sampling_for(design, settings))
    work = settings.bits * steps_per_period(design, stepping) * loop_unknowns(design)
    # Where the lead-in is long, a chunk counts only four periods for each uncounted one.
    lead_in = 1.25 if lead_periods(design, response) > 1 else 1.1
    return (
        work
        * lead_in
        * (_MODEL_SLOWDOWN if design.board.has_switch_models else 1)
        / WORK_PER_SECOND
    )
