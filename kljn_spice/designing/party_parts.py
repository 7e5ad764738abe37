"""The resistors and capacitors of a user's party model, and designs with errors in them."""

from collections.abc import Mapping
from dataclasses import dataclass

from kljn_spice.link.design.design import Design, as_built
from kljn_spice.link.design.parameters import MODEL_VALUE
from kljn_spice.link.design.slots import flat_models, model_value, party_slots


@dataclass(frozen=True)
class PartyPart:
    """A resistor or capacitor in one party's SPICE model, with its `value` in Ω or F.

    `variable` is the design parameter that sets the value, of the form model.PARTY.NAME.
    """

    party: str
    designator: str
    variable: str
    value: float


def party_parts(design: Design) -> list[PartyPart]:
    """The top-level resistors and capacitors of both boards, in the order of their files."""
    parts = []
    for party, slot in party_slots(design, "party").items():
        for designator, name in flat_models(design)[slot].schematic.variables.items():
            value = model_value(design, f"{party}.{name}")
            if value and designator[0].lower() in "rc":
                parts.append(PartyPart(party, designator, f"{MODEL_VALUE}{party}.{name}", value))
    return parts


def with_errors(design: Design, errors: Mapping[PartyPart, float]) -> Design:
    """A copy of the design with each party-model part in `errors` off by its relative error.

    The generator voltages, sense gains and thresholds stay as designed for the nominal parts.
    """
    return as_built(design, {p.variable: p.value * (1 + error) for p, error in errors.items()})
