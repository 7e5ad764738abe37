"""Asks ngspice whether a circuit is as settled, linear and quiet as a result supposes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from kljn_spice.design.board import flat_models, models_of, terminal_slots
from kljn_spice.design.design import Design, simulated_circuit
from kljn_spice.design.generators import by_vmg
from kljn_spice.engines.ac_analysis import measure_response
from kljn_spice.engines.models.datasheet import (
    built_in_switch,
    measure_cable,
    measure_generator,
    measure_switch,
    measure_terminal,
    with_built_in_switch,
)
from kljn_spice.engines.models.power_on import loop_at_rest
from kljn_spice.engines.models.two_port import model_remarks
from kljn_spice.engines.step_size import PROMISED_ERROR, choose_oversample, edge_plan, step_error
from kljn_spice.engines.transient import Engine
from kljn_spice.engines.trials import (
    Settling,
    measure_distortion,
    measure_settling,
    model_noise_share,
)
from kljn_spice.errors import InputError, SimulationError
from kljn_spice.findings.diagnosis import fast_ringing, long_transient
from kljn_spice.results.parts import CableValues, Parts, given_switch
from kljn_spice.signals.response import Response, levels_of

_NOTABLE_DISTORTION = 0.02
# Half the noise of the usual Eve's probes.
_TELLING_DISTORTION = 0.005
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

    def warnings(self) -> list[str]:
        if self.is_capture:
            return [*model_remarks(self._circuit), *filter(None, [self._imbalance()])]
        notes = (
            *model_remarks(self._circuit),
            self._doubtful_rest(),
            self.distortion,
            self._model_noise,
            self._imbalance(),
            *self._ringing,
        )
        return [note for note in notes if note]

    def _doubtful_rest(self) -> str | None:
        for pair in self.response.pairs:
            if doubt := loop_at_rest(self._circuit, pair).doubt:
                return f"The circuit {doubt}, so predictions and the linear engine may not hold."
        return None

    @cached_property
    def parts(self) -> Parts:
        circuit, board = self._circuit, self._circuit.board
        cable = measure_cable(circuit) if circuit.cable_model else CableValues(**vars(board.wire))
        dialects = {part: flat.dialect for part, flat in flat_models(circuit).items()}
        terminals = {p: measure_terminal(circuit, s) for p, s in terminal_slots(circuit).items()}
        generator = measure_generator(circuit) if circuit.generator_model else None
        switch, flags = given_switch(circuit), None
        if circuit.switch_model:
            switch = measure_switch(circuit)
            flags = built_in_switch(switch) if self._has_built_in_twin() else None
        return Parts(cable, switch, flags, dialects, terminals, generator)

    def _has_built_in_twin(self) -> bool:
        """Whether a built-in switch gives the model's levels, both settled and after an edge."""
        if self.distortion or isinstance(self._settling, str):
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

    def long_transient(self) -> str | None:
        """A sentence, if the switching transient outlasts the guard."""
        if isinstance(self._settling, str):
            return f"The switching transient could not be measured: {self._settling}"
        return long_transient(self._circuit, self._settling)

    def sufficient_guard(self) -> int | None:
        return None if isinstance(self._settling, str) else self._settling.guard

    @cached_property
    def _settling(self) -> Settling | str:
        try:
            return measure_settling(self._circuit, self.response)
        except (SimulationError, InputError) as error:
            return str(error)

    @cached_property
    def _strays(self) -> tuple[float, float] | str:
        try:
            return measure_distortion(self._circuit, self.response)
        except (SimulationError, InputError) as error:
            return f"The circuit's linearity could not be checked: {error}"

    @cached_property
    def distortion(self) -> str | None:
        """A sentence, if the AC response is no guide to the levels."""
        if isinstance(self._strays, str):
            return self._strays
        if (share := max(self._strays)) < _NOTABLE_DISTORTION:
            return None
        affected = "predicted levels, calibrated thresholds and Eve's tests"
        if not self.has_edges:
            affected = "all results of the linear engine. Use --engine ngspice"
        return (
            "The circuit is not linear at this signal level, or has a source of its own: a "
            f"transient differs from the AC response by {share:.0%}. That affects {affected}."
        )

    @cached_property
    def misfit(self) -> str | None:
        """Why an Eve who takes the circuit as linear and otherwise silent may miss a leak."""
        for slot, flat in flat_models(self._circuit).items():
            if flat.varies:
                return f"{models_of(self._circuit)[slot].file} has a source that varies with time"
        if isinstance(self._strays, str):
            return "the models' linearity could not be checked"
        if self._strays[0] > _TELLING_DISTORTION:
            return f"the models distort the signals by {self._strays[0]:.1%}"
        return None

    def _imbalance(self) -> str | None:
        """Where generators are not those of VMG's rule, for all the resistance in the loop."""
        circuit = self._circuit
        if circuit.is_equilibrium or len(circuit.bank) > 2:
            return None
        ohms, given = circuit.board.series_resistance, circuit.board.nominal_rms
        if models_of(circuit) and (parts := self.parts):
            ohms = parts.cable.resistance + 2 * (parts.switch.resistance + (circuit.shunt or 0))
            ohms += sum(terminal.resistance for terminal in parts.terminals.values())
        balanced = by_vmg(circuit, ohms, given[0][0])
        if circuit.vmg and ohms - circuit.board.series_resistance >= _NOTABLE_SHARE * circuit.r_low:
            cause = (
                "--vmg allows only for the resistance of built-in parts, so this link leaks "
                "through that of your models."
            )
        elif np.allclose(given, balanced, rtol=_NOTABLE_SHARE, atol=0):
            return None
        else:
            cause = (
                "These generators do not balance the loop, so LH and HL differ and Eve can tell."
            )
        alice, bob = (",".join(f"{x:.6g}" for x in own) for own in balanced)
        return (
            f"{cause} To mend it, give --alice-generators {alice} --bob-generators {bob}, in place "
            "of any --vmg, --generator-rms or --temperature."
        )

    @cached_property
    def _model_noise(self) -> str | None:
        circuit = self._circuit
        if not models_of(circuit) or not circuit.wire_temperature:
            return None
        try:
            share = model_noise_share(circuit, self.response)
        except SimulationError as error:
            return f"The models' own noise could not be checked: {error}"
        if share < PROMISED_ERROR:
            return None
        return (
            f"The models' own noise would raise a level by {share:.1%}, but it is not simulated. "
            "Raise --temperature, or use the built-in cable and switches, which have theirs."
        )

    @cached_property
    def _ringing(self) -> list[str]:
        circuit = self._circuit
        if stepping := self.stepping:
            plan = edge_plan(circuit, stepping.oversample, stepping.rate, stepping.prewarp)
        elif plan := edge_plan(circuit, choose_oversample(circuit, self.response), 1):
            plan = replace(plan, residue=None)
        return fast_ringing(circuit, plan) if plan else []


def checks_of(design: Design) -> CircuitChecks:
    """For a design that no engine is running."""
    circuit = simulated_circuit(design)
    return CircuitChecks(circuit, measure_response(circuit), None)
