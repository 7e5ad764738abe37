"""Short analyses of a circuit: part values, step error, settling, distortion and ringing."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.design.slots import party_slots
from kljn_spice.link.models.part_values import Parts
from kljn_spice.link.models.party_trial import check_against_transient
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.engines import Engine
from kljn_spice.link.simulate.equivalents import built_in_switch, with_built_in_switch
from kljn_spice.link.simulate.measured_parts import measure_parts
from kljn_spice.link.simulate.stability import check_stability
from kljn_spice.link.simulate.timestep.edge_steps import EdgePlan
from kljn_spice.link.simulate.timestep.step_size import (
    PROMISED_ERROR,
    choose_oversample,
    edge_plan,
    step_error,
)
from kljn_spice.link.simulate.trials import (
    TOLERATED,
    Distortion,
    Settling,
    measure_distortion,
    measure_settling,
)
from kljn_spice.spice.process import ngspice_version
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.version import __version__

T = TypeVar("T")
_NOTABLE_DISTORTION = 0.02


class CircuitChecks:
    """The checks of one circuit. Each runs on first use, and at most once.

    `engine` is None for a capture. A check that could not be made returns the error that stopped
    it.
    """

    def __init__(self, circuit: Design, response: Response, engine: Engine | None) -> None:
        self.circuit, self.response = circuit, response
        self.is_capture = engine is None
        self.stepping = engine.stepping if engine else None
        self.has_edges = self.is_capture or self.stepping is not None

    @cached_property
    def step_error(self) -> float | None:
        """The largest relative error that the solver's step causes in a level."""
        stepping = self.stepping
        return (
            step_error(self.response, stepping.oversample, stepping.prewarp) if stepping else None
        )

    @cached_property
    def settling(self) -> Settling | Exception:
        return self._attempt(measure_settling)

    @property
    def may_outlast_guard(self) -> bool:
        """Whether the switching transient outlasts the guard, or could not be measured."""
        return isinstance(self.settling, Exception) or self.settling.excess > TOLERATED

    @property
    def needs_longer_guard(self) -> bool:
        """Whether the switching transient needs a longer guard, or its length is unknown."""
        return self.sufficient_guard is None or self.sufficient_guard > self.circuit.guard

    def has_long_transient(
        self, settings: Settings, follows: bool | None, *, has_missed: bool
    ) -> bool:
        """Whether the switching transient is to blame for a failed prediction, or may hide a fault.

        `follows` says whether the transient agreed with the AC response on the same noise, or is
        None if untested. `has_missed` says that measurements disagree with theory or prediction.
        """
        if follows is False:
            return self.needs_longer_guard
        is_in_doubt = follows is None and (has_missed or not self.has_edges)
        # Eve's tests need the steady state, even where the BER is insensitive to the transient.
        return (is_in_doubt or settings.is_attack) and self.may_outlast_guard

    @property
    def sufficient_guard(self) -> int | None:
        return None if isinstance(self.settling, Exception) else self.settling.guard

    @cached_property
    def distortion(self) -> Distortion | Exception:
        return self._attempt(measure_distortion)

    @cached_property
    def edges(self) -> EdgePlan | None:
        """The solver's breakpoint plan for switching edges, even if no transient is run."""
        if stepping := self.stepping:
            return edge_plan(self.circuit, stepping.oversample, stepping.rate, stepping.prewarp)
        plan = edge_plan(self.circuit, choose_oversample(self.circuit, self.response), 1)
        return replace(plan, residue=None) if plan else None

    @cached_property
    def parts(self) -> Parts:
        parts = measure_parts(self.circuit)
        if self.circuit.switch_model and self._has_built_in_twin():
            return replace(parts, built_in_switch=built_in_switch(parts.switch))
        return parts

    def _has_built_in_twin(self) -> bool:
        """Whether the built-in switch, given the measured values, can replace the user's model.

        It must give the same levels, both in the steady state and after a switching edge.
        """
        if isinstance(self.distortion, Exception) or isinstance(self.settling, Exception):
            return False
        if self.distortion.worst >= _NOTABLE_DISTORTION:
            return False
        try:
            twin = with_built_in_switch(self.circuit)
            response = measure_response(twin)
            excess = measure_settling(twin, response).excess
        except (SimulationError, InputError):
            return False
        # The gains exclude the models' internal noise, so only the generators' noise is compared.
        theirs, ours = (
            levels_of(replace(r, gain=r.gain[..., d.board.generators]).moments)
            for r, d in ((self.response, self.circuit), (response, twin))
        )
        shift = abs(ours / theirs - 1).max()
        return bool(shift + abs(excess - self.settling.excess) < PROMISED_ERROR)

    def _attempt(self, measure: Callable[[Design, Response], T]) -> T | Exception:
        try:
            return measure(self.circuit, self.response)
        except (SimulationError, InputError) as error:
            return error


def refuse_if_unsound(circuit: Design) -> None:
    """Raises if the circuit oscillates, or a party model's AC and transient analyses disagree."""
    check_stability(circuit)
    for party in party_slots(circuit, "party"):
        check_against_transient(circuit.party_testbench(party))


def checks_of(design: Design) -> CircuitChecks:
    """The `CircuitChecks` of a design, with no engine. Raises if the circuit is unsound."""
    circuit = simulated_circuit(design)
    refuse_if_unsound(circuit)
    return CircuitChecks(circuit, measure_response(circuit), None)


def engine_record(settings: Settings, checks: CircuitChecks) -> dict[str, Any]:
    """The `engine` entry of a result: the engine's name, time-step settings and versions."""
    return {
        "name": "capture" if checks.is_capture else settings.engine,
        "oversample": checks.stepping.oversample if checks.stepping else None,
        "prewarp": checks.stepping.prewarp if checks.stepping else None,
        "step_error": checks.step_error,
        "rare": settings.is_biased,
        "sections": checks.circuit.board.sections,
        "version": __version__,
        "ngspice_version": ngspice_version(),
    }
