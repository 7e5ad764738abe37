"""Asks ngspice whether a circuit is as settled, linear and quiet as a result supposes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.generators import by_vmg
from kljn_spice.link.design.parties import drives_for
from kljn_spice.link.design.slots import flat_models, models_of, party_slots
from kljn_spice.link.engines.ac_analysis import measure_response
from kljn_spice.link.engines.models.datasheet import (
    cancelled_offset,
    measure_cable,
    measure_generator,
    measure_switch,
    measure_terminal,
)
from kljn_spice.link.engines.models.party import measure_party
from kljn_spice.link.engines.models.power_on import loop_at_rest
from kljn_spice.link.engines.models.stability import check_stability
from kljn_spice.link.engines.models.stand_ins import built_in_switch, with_built_in_switch
from kljn_spice.link.engines.models.two_port import model_remarks
from kljn_spice.link.engines.step_size import (
    PROMISED_ERROR,
    choose_oversample,
    edge_plan,
    step_error,
)
from kljn_spice.link.engines.transient import Engine
from kljn_spice.link.engines.trials import (
    TOLERATED,
    Distortion,
    Settling,
    measure_distortion,
    measure_settling,
    model_noise_share,
)
from kljn_spice.link.findings.circuit_findings import (
    CancelledOffset,
    DampedRinging,
    LongTransient,
    NotLinear,
    UnbalancedLoop,
    UnknownLinearity,
    UnknownNoise,
    UnknownTransient,
    UnresolvedRinging,
    UnsimulatedNoise,
    UnsteadyCircuit,
)
from kljn_spice.link.findings.finding import Finding, Remark, found
from kljn_spice.link.results.parts import CableValues, Parts, given_switch
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.spice.power_on import Steadiness
from kljn_spice.values.errors import InputError, SimulationError

_NOTABLE_DISTORTION = 0.02
# Of R_L for a resistance that --vmg misses, and of its rms for a generator.
_NOTABLE_SHARE = 1e-3


class CircuitChecks:
    """Serves all the designs that share a circuit, so that each check runs at most once.

    `engine` is None for a capture.
    """

    def __init__(self, circuit: Design, response: Response, engine: Engine | None) -> None:
        self._circuit, self.response = circuit, response
        self.is_capture = engine is None
        self.stepping = stepping = engine.stepping if engine else None
        self.has_edges = self.is_capture or self.stepping is not None
        self.step_error = (
            step_error(response, stepping.oversample, stepping.prewarp) if stepping else None
        )

    def warnings(self) -> tuple[Finding, ...]:
        """What is worth knowing before any period is counted."""
        remarks = map(Remark, model_remarks(self._circuit))
        if self.is_capture:
            return found(*remarks, self._imbalance())
        return found(
            *remarks,
            self._unsteadiness(),
            self.nonlinearity,
            self._model_noise,
            self._imbalance(),
            self._cancellation(),
            *self._ringing,
        )

    def _unsteadiness(self) -> Finding | None:
        if not check_stability(self._circuit):
            return UnsteadyCircuit(Steadiness.UNPROVEN)
        for pair in self.response.pairs:
            steadiness = loop_at_rest(self._circuit, pair).steadiness
            if steadiness is not Steadiness.STAYS:
                return UnsteadyCircuit(steadiness)
        return None

    def _cancellation(self) -> Finding | None:
        volts = cancelled_offset(self._circuit)
        return CancelledOffset(volts) if volts and self._circuit.ramp else None

    @cached_property
    def parts(self) -> Parts:
        circuit, board = self._circuit, self._circuit.board
        cable = measure_cable(circuit) if circuit.cable_model else CableValues(**vars(board.wire))
        dialects = {part: flat.dialect for part, flat in flat_models(circuit).items()}
        terminals = {
            p: measure_terminal(circuit, s) for p, s in party_slots(circuit, "terminal").items()
        }
        generators = [
            measure_generator(circuit, s) if s in dialects else None
            for s in ("generator", "bob_generator")
        ]
        bobs_switch = measure_switch(circuit, "bob_switch") if "bob_switch" in dialects else None
        parties = {party: measure_party(circuit, party) for party in party_slots(circuit, "party")}
        switch, flags = given_switch(circuit), None
        if circuit.switch_model:
            switch = measure_switch(circuit)
            flags = built_in_switch(switch) if self._has_built_in_twin() else None
        return Parts(
            cable,
            switch,
            flags,
            dialects,
            terminals,
            generators[0],
            generators[1],
            bobs_switch,
            parties,
        )

    def _has_built_in_twin(self) -> bool:
        """Whether a built-in switch gives the model's levels, both settled and after an edge."""
        if self.nonlinearity or isinstance(self._settling, Exception):
            return False
        try:
            twin = with_built_in_switch(self._circuit)
            response = measure_response(twin)
            excess = measure_settling(twin, response).excess
        except (SimulationError, InputError):
            return False
        # A model's own noise is not simulated, so only that of the generators is compared.
        theirs, ours = (
            levels_of(replace(r, gain=r.gain[..., d.board.generators]).moments)
            for r, d in ((self.response, self._circuit), (response, twin))
        )
        shift = abs(ours / theirs - 1).max()
        return bool(shift + abs(excess - self._settling.excess) < PROMISED_ERROR)

    def long_transient(self) -> Finding | None:
        """The switching transient, unless it is known to end within the guard."""
        if isinstance(self._settling, Exception):
            return UnknownTransient(self._settling)
        is_long = self._settling.excess > TOLERATED
        return LongTransient(self._circuit.guard, self._settling) if is_long else None

    def sufficient_guard(self) -> int | None:
        return None if isinstance(self._settling, Exception) else self._settling.guard

    @cached_property
    def _settling(self) -> Settling | Exception:
        try:
            return measure_settling(self._circuit, self.response)
        except (SimulationError, InputError) as error:
            return error

    @cached_property
    def distortion(self) -> Distortion | Exception:
        """The models' distortion, or the error that kept it from being measured."""
        try:
            return measure_distortion(self._circuit, self.response)
        except (SimulationError, InputError) as error:
            return error

    @property
    def nonlinearity(self) -> Finding | None:
        """Why the AC response is no guide to the levels, if it is not."""
        if isinstance(self.distortion, Exception):
            return UnknownLinearity(self.distortion)
        share = max(self.distortion.shape, self.distortion.level)
        return NotLinear(share, self.has_edges) if share >= _NOTABLE_DISTORTION else None

    def _imbalance(self) -> Finding | None:
        """Finds generators that are not those of VMG's rule, for all the loop's resistance."""
        circuit = self._circuit
        if circuit.is_equilibrium or len(circuit.bank) > 2:
            return None
        ohms, given = circuit.board.series_resistance, circuit.board.nominal_rms
        if models_of(circuit) and (parts := self.parts):
            ohms = parts.cable.resistance + 2 * (parts.switch.resistance + (circuit.shunt or 0))
            ohms += sum(terminal.resistance for terminal in parts.terminals.values())
        balanced = by_vmg(circuit, ohms, given[0][0])
        missed = ohms - circuit.board.series_resistance
        by_models = circuit.vmg and missed >= _NOTABLE_SHARE * circuit.r_low
        if by_models or not np.allclose(given, balanced, rtol=_NOTABLE_SHARE, atol=0):
            drives = tuple(drives_for(circuit, side, rms) for side, rms in enumerate(balanced))
            return UnbalancedLoop(drives, by_models)
        return None

    @cached_property
    def _model_noise(self) -> Finding | None:
        circuit = self._circuit
        if not models_of(circuit) or not circuit.wire_temperature:
            return None
        try:
            share = model_noise_share(circuit, self.response)
        except SimulationError as error:
            return UnknownNoise(error)
        return UnsimulatedNoise(share) if share >= PROMISED_ERROR else None

    @cached_property
    def _ringing(self) -> tuple[Finding, ...]:
        circuit = self._circuit
        if stepping := self.stepping:
            plan = edge_plan(circuit, stepping.oversample, stepping.rate, stepping.prewarp)
        elif plan := edge_plan(circuit, choose_oversample(circuit, self.response), 1):
            plan = replace(plan, residue=None)
        if plan is None:
            return ()
        return found(
            DampedRinging(plan.damped, not models_of(circuit)) if plan.damped else None,
            UnresolvedRinging(plan.residue) if plan.residue else None,
        )


def checks_of(design: Design) -> CircuitChecks:
    """The checks of a design that no engine is running."""
    circuit = simulated_circuit(design)
    check_stability(circuit)
    return CircuitChecks(circuit, measure_response(circuit), None)
