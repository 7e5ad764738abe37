"""Warnings from the checks of a circuit: a long transient, ringing, model noise and the like."""

from collections.abc import Iterator

import numpy as np

from kljn_spice.diagnostics.board_faults import board_faults
from kljn_spice.diagnostics.finding import Finding, drop_none, remark
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.generators import by_vmg
from kljn_spice.link.design.parties import drives_for
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.models.party_file import OUTPUT_NETS
from kljn_spice.link.simulate.checks import CircuitChecks
from kljn_spice.link.simulate.measured_parts import cancelled_offset, model_remarks
from kljn_spice.link.simulate.model_noise import highest_noise
from kljn_spice.link.simulate.operating_point import loop_operating_point
from kljn_spice.link.simulate.stability import check_stability
from kljn_spice.link.simulate.timestep.modes import natural_modes
from kljn_spice.link.simulate.timestep.step_size import PROMISED_ERROR
from kljn_spice.link.simulate.trials import LONGEST, TOLERATED
from kljn_spice.spice.operating_point import Steadiness
from kljn_spice.values.formatting import times
from kljn_spice.values.units import HERTZ, VOLT, format_quantity

# The smallest notable error: over R_L for a resistance that --vmg misses, relative for a generator.
_NOTABLE_FRACTION = 1e-3


def circuit_warnings(checks: CircuitChecks) -> tuple[Finding, ...]:
    """The warnings about a circuit that follow from its checks, before any period is counted."""
    remarks = map(remark, model_remarks(checks.circuit))
    if checks.is_capture:
        return drop_none(*remarks, _imbalance(checks))
    return drop_none(
        *remarks,
        *board_faults(checks.circuit),
        _unsteadiness(checks),
        *_model_noise(checks),
        _imbalance(checks),
        _cancelled_offset(checks.circuit),
        *_ringing(checks),
    )


def prediction_warnings(checks: CircuitChecks) -> tuple[Finding, ...]:
    """Warnings about effects that may invalidate an AC prediction made with no transient run."""
    return drop_none(
        *map(remark, model_remarks(checks.circuit)),
        *board_faults(checks.circuit),
        _unsteadiness(checks),
        *_model_noise(checks),
        edges_in_window(checks.circuit),
    )


def edges_in_window(design: Design) -> Finding | None:
    """A warning if the switches' break or the loop's transient reaches the measured samples."""
    is_open = design.board.switch.break_time > design.window.start * design.sample_time
    if (
        not is_open
        and natural_modes(design).excess(design.window.start, design.samples) < TOLERATED
    ):
        return None
    cause = "The switches' break" if is_open else "The switching transient"
    message = f"{cause} may outlast the guard, and the predicted BER may then be far too low."
    return Finding("edges_in_window", message)


def long_transient(checks: CircuitChecks) -> Finding:
    """The finding for a switching transient that may outlast the guard."""
    settling = checks.settling
    if isinstance(settling, Exception):
        message = f"The switching transient could not be measured: {settling}"
        return Finding("unknown_transient", message, "transient")
    advice = f"--guard {settling.guard} would do."
    if settling.guard is None:
        advice = f"It has not died away after {LONGEST} samples; lower --bandwidth."
    message = (
        f"The switching transient outlasts the guard of {checks.circuit.guard} samples: in the "
        f"measured window it carries {_of(settling.excess)} the steady-state level. {advice}"
    )
    return Finding("long_transient", message, "transient")


def _of(fraction: float) -> str:
    return f"{fraction:.1%} of" if fraction < 1 else f"{times(fraction)} times"


def _unsteadiness(checks: CircuitChecks) -> Finding | None:
    steadiness = Steadiness.UNPROVEN
    if check_stability(checks.circuit):
        by_pair = (
            loop_operating_point(checks.circuit, p).steadiness for p in checks.response.pairs
        )
        steadiness = next((s for s in by_pair if s is not Steadiness.STAYS), Steadiness.STAYS)
    if steadiness is Steadiness.STAYS:
        return None
    what = "could not be shown to stay at its operating point"
    if steadiness is Steadiness.LEAVES:
        what = "does not stay at its operating point, and may oscillate"
    message = f"The circuit {what}, so predictions and the linear engine may not hold."
    return Finding("unsteady_circuit", message)


def _model_noise(checks: CircuitChecks) -> Iterator[Finding]:
    noise = checks.response.model_noise
    if noise.problem:
        message = f"The models' own noise is left out, because its analysis failed: {noise.problem}"
        yield Finding("unknown_noise", message)
    if max(noise.in_band) >= PROMISED_ERROR:
        yield Finding(
            "model_noise",
            f"The models' own noise adds {_of(max(noise.in_band))} an ideal level. It is in the "
            "parties' readings as white noise, and is not in Eve's samples. Raise --generator-rms "
            "to make it matter less.",
        )
    if aliased := aliased_noise(checks):
        yield aliased


def aliased_noise(checks: CircuitChecks) -> Finding | None:
    """A warning if noise above the band on a party's sense output aliases and raises a level."""
    noise = checks.response.model_noise
    probe = int(np.argmax(noise.aliased))
    if noise.aliased[probe] < PROMISED_ERROR:
        return None
    net = OUTPUT_NETS[probe % len(OUTPUT_NETS)]
    message = (
        f"The converter aliases the noise above the band on the net {net}, which adds "
        f"{_of(noise.aliased[probe])} an ideal level. Put a low-pass filter before that net."
    )
    if noise.top_decade[probe] > noise.aliased[probe] / 10:
        top = format_quantity(highest_noise(checks.circuit), HERTZ)
        message += f" Nothing in the model ends that noise, so it is counted up to {top}."
    return Finding("aliased_noise", message, values={"net": net})


def _imbalance(checks: CircuitChecks) -> Finding | None:
    """A warning if the generators' voltages let Eve tell LH from HL.

    They are compared with the voltages of the Vadai-Mingesz-Gingl (VMG) rule, which makes LH and HL
    look alike. The rule is applied with all the series resistance, including that of user models.
    """
    circuit = checks.circuit
    if circuit.is_equilibrium or len(circuit.bank) > 2:
        return None
    ohms, given = circuit.board.series_resistance, circuit.board.nominal_rms
    if models_of(circuit) and (parts := checks.parts):
        ohms = parts.cable.resistance + 2 * (parts.switch.resistance + (circuit.shunt or 0))
        ohms += sum(terminal.resistance for terminal in parts.terminals.values())
    balanced = by_vmg(circuit, ohms, given[0][0])
    missed = ohms - circuit.board.series_resistance
    by_models = circuit.vmg and missed >= _NOTABLE_FRACTION * circuit.r_low
    if not by_models and np.allclose(given, balanced, rtol=_NOTABLE_FRACTION, atol=0):
        return None
    cause = "These generators do not balance the loop, so LH and HL differ and Eve can tell."
    if by_models:
        cause = (
            "--vmg allows only for the resistance of built-in parts, so this link leaks through "
            "that of your models."
        )
    drives = (drives_for(circuit, side, rms) for side, rms in enumerate(balanced))
    alice, bob = (",".join(f"{volts:.6g}" for volts in own) for own in drives)
    return Finding(
        "unbalanced_loop",
        f"{cause} To mend it, give --alice-generators {alice} --bob-generators {bob}, in place of "
        "any --vmg, --generator-rms or --temperature.",
    )


def _cancelled_offset(circuit: Design) -> Finding | None:
    volts = cancelled_offset(circuit)
    if not volts or not circuit.ramp:
        return None
    return Finding(
        "cancelled_offset",
        f"A model has an offset of {format_quantity(volts, VOLT, 2)}, and any secrecy figure rests "
        "on the other party's equal copy cancelling it. Real parts are not equal: give the "
        "difference with --dc-offset, or with --model-param bob.NAME=VALUE.",
    )


def _ringing(checks: CircuitChecks) -> Iterator[Finding]:
    if (plan := checks.edges) is None:
        return
    if ringing := plan.damped:
        # With a user's model, the ringing is only that of its equivalent built-in part.
        rings = "may ring" if models_of(checks.circuit) else "rings"
        yield Finding(
            "damped_ringing",
            f"After each switching edge the cable {rings} at "
            f"{format_quantity(ringing.hertz, HERTZ, 2)}, and still has {_of(ringing.size)} the "
            "signal's rms when the guard ends. That is too fast for the solver's step, so it is "
            "damped, as an instrument's filter would damp it. Unfiltered instruments need --guard "
            f"{ringing.guard}.",
        )
    if plan.residue:
        yield Finding(
            "unresolved_ringing",
            "The solver can neither follow nor fully damp the ringing after each switching edge, "
            f"so a measured sample may be wrong by {_of(plan.residue)} the signal's rms. Raise "
            "--guard or --temperature, or lower --bandwidth.",
        )
