"""Finds which of the user's models fills each place in the circuit, and its parameter values.

A *slot* is such a place, named after its kind of part, such as `switch`. If Bob's part differs from
Alice's, in its model or in a parameter, it has a separate slot, such as `bob_switch`.
"""

import itertools

from kljn_spice.link.design.parameters import PARTIES, SLOTS, Parameters
from kljn_spice.link.models.testbench import Testbench
from kljn_spice.spice.model import Model
from kljn_spice.spice.translator.netlist import FlatNetlist

_BOBS = "bob_"


def kind_of(slot: str) -> str:
    return slot.removeprefix(_BOBS)


def slot_of(design: Parameters, kind: str, party: str) -> str | None:
    """The slot of a party's part, such as "switch" or "bob_switch". None for a built-in part."""
    models = models_of(design)
    slot = _BOBS + kind if party == "bob" and _BOBS + kind in models else kind
    return slot if slot in models else None


def models_of(design: Parameters) -> dict[str, Model]:
    """The user's SPICE models, keyed by slot (the part that each replaces, such as "cable")."""
    models = {slot: model for slot, name in SLOTS.items() if (model := getattr(design, name))}
    if design.model_param and design.values_for("alice") != design.values_for("bob"):
        for slot in [s for s in models if s == kind_of(s) != "cable"]:
            if _own_values(design, models[slot], slot, "alice") != _own_values(
                design, models[slot], slot, "bob"
            ):
                models.setdefault(_BOBS + slot, models[slot])
    return models


def _own_values(design: Parameters, model: Model, slot: str, party: str) -> dict[str, float]:
    values = design.values_for(party)
    known = model.translation(slot, design.model_syntax, **values).parameters
    return {name: value for name, value in values.items() if name in known}


def values_of(design: Parameters, slot: str) -> dict[str, float]:
    """The SPICE parameters set for the model in a slot. The cable ignores a single party's."""
    return design.values_for("" if slot == "cable" else PARTIES[slot != kind_of(slot)])


def flat_models(design: Parameters) -> dict[str, FlatNetlist]:
    """The user's subcircuits by slot, translated for ngspice."""
    return {
        slot: model.translation(slot, design.model_syntax, **values_of(design, slot))
        for slot, model in models_of(design).items()
    }


def party_slots(design: Parameters, kind: str) -> dict[str, str]:
    """The slot of each party's model of one `kind` of part. Parties with no model are omitted."""
    return {party: slot for party in PARTIES if (slot := slot_of(design, kind, party))}


def settable_names(design: Parameters) -> set[str]:
    """The names that --model-param accepts: NAME, and alice.NAME or bob.NAME for party parts."""
    flats = flat_models(design)
    names = {name for flat in flats.values() for name in flat.parameters}
    for kind, party in itertools.product({kind_of(slot) for slot in flats} - {"cable"}, PARTIES):
        if slot := slot_of(design, kind, party):
            names |= {f"{party}.{name}" for name in flats[slot].parameters}
    return names


def model_value(design: Parameters, name: str) -> float | None:
    """The effective value of model parameter NAME, alice.NAME or bob.NAME, or None if unused."""
    party, _, bare = name.rpartition(".")
    for slot, flat in flat_models(design).items():
        if party and slot != slot_of(design, kind_of(slot), party):
            continue
        for value in flat.parameters.get(bare, {}).values():
            if isinstance(value, float):
                return value
    return None


def model_testbench(design: Parameters, slot: str) -> Testbench:
    """The `Testbench` (a SPICE model and its test conditions) for the two-port model in `slot`.

    Of the user's parameter values, it includes only those that this model has.
    """
    known = flat_models(design)[slot].parameters
    values = tuple(sorted((n, v) for n, v in values_of(design, slot).items() if n in known))
    conditions = (design.model_syntax, values, design.control_voltage, design.bandwidth)
    return Testbench(models_of(design)[slot], kind_of(slot), *conditions, load=design.r_low)
