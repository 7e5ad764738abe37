"""Asks ngspice whether a circuit is as settled, linear and quiet as a result supposes."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from kljn_spice.design.board import models_of
from kljn_spice.design.design import Design
from kljn_spice.engines.model_noise import model_noise_share
from kljn_spice.engines.settling import Settling, measure_distortion, measure_settling
from kljn_spice.engines.step_size import PROMISED_ERROR, choose_oversample, edge_plan
from kljn_spice.errors import InputError, SimulationError
from kljn_spice.scoring import diagnosis
from kljn_spice.signals.response import Response

_NOTABLE_DISTORTION = 0.02


class CircuitChecks:
    """Serves all the designs that share a circuit, so that each check runs at most once.

    `engine` is the engine's description of itself, and `rate` its outputs per sample.
    """

    def __init__(
        self, circuit: Design, response: Response, engine: dict[str, Any], rate: int
    ) -> None:
        self._circuit, self.response, self.engine = circuit, response, engine
        self._rate = rate

    def warnings(self) -> list[str]:
        return [note for note in (self._distortion, self._model_noise, *self._ringing) if note]

    def long_transient(self) -> str | None:
        """A sentence, if the switching transient outlasts the guard."""
        if isinstance(self._settling, str):
            return f"The switching transient could not be measured: {self._settling}"
        return diagnosis.long_transient(self._circuit, self._settling)

    def sufficient_guard(self) -> int | None:
        return None if isinstance(self._settling, str) else self._settling.guard

    @cached_property
    def _settling(self) -> Settling | str:
        try:
            return measure_settling(self._circuit, self.response)
        except (SimulationError, InputError) as error:
            return str(error)

    @cached_property
    def _distortion(self) -> str | None:
        try:
            share = measure_distortion(self._circuit, self.response)
        except (SimulationError, InputError) as error:
            return f"The circuit's linearity could not be checked: {error}"
        if share < _NOTABLE_DISTORTION:
            return None
        affected = "predicted levels, calibrated thresholds and Eve's tests"
        if self.engine["name"] == "linear":
            affected = "all results of the linear engine. Use --engine ngspice"
        return (
            "The circuit is not linear at this signal level, or ngspice's AC analysis misreads a "
            f"part: a transient differs from the AC response by {share:.0%}. That affects "
            f"{affected}."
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
        circuit, oversample = self._circuit, self.engine["oversample"]
        try:
            steps = oversample or choose_oversample(circuit, self.response)
        except InputError:
            # Only the linear engine gets here, and it says that it could not measure the edges.
            return []
        plan = edge_plan(circuit, self.response, steps, self._rate if oversample else 1)
        if plan and not oversample:
            plan = replace(plan, residue=None)
        return diagnosis.fast_ringing(circuit, plan) if plan else []
