"""Reads one party's whole circuit: a subcircuit, or the flat netlist of a schematic editor."""

import copy
import difflib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from kljn_spice.spice.model import Model, ModelFile, split_reference
from kljn_spice.spice.translator.cards import Card, split_cards
from kljn_spice.spice.translator.dialects import LTSPICE, NGSPICE
from kljn_spice.spice.translator.files import read_cards
from kljn_spice.spice.translator.library import Subcircuit, build_library, vet
from kljn_spice.spice.translator.netlist import TRANSIENT, FlatNetlist
from kljn_spice.values.errors import InputError
from kljn_spice.values.plain_data import from_plain

LINE = "line"
NOISE_NETS, CONTROL_NETS = ("noise_l", "noise_h", "noise"), ("select", "l_on", "h_on")
OUTPUT_NETS = ("voltage", "current")
_GROUNDS = ("0", "gnd", "ground")
_SCHEMATICS = (".asc", ".sch", ".kicad_sch", ".kicad_pcb", ".kicad_pro")
# The subcircuit that a flat netlist is put into.
_FLAT = "netlist"
# The similarity to a reserved net name from which a name is treated as a typo.
_ALIKE = 0.75
# The version of the `Port` measurement. Version 1 counted a coupling capacitor as resistance.
METHOD = 2


@dataclass(frozen=True)
class Port:
    """The Thevenin equivalent of a party model, seen from the line. Values by state have L first.

    `gains` holds the gain from each noise net to the open line. `outputs` holds each sense output's
    gain from the line's voltage or current, and `zeros` its offset at the DC operating point. `key`
    is a hash of the model and test conditions, and `method` is the version of the measurement.
    """

    key: str
    nets: tuple[str, ...]
    resistances: tuple[float, ...]
    capacitances: tuple[float, ...]
    offsets: tuple[float, ...]
    gains: dict[str, tuple[float, ...]]
    outputs: dict[str, float]
    zeros: dict[str, float]
    method: int = 1

    @property
    def power_gains(self) -> NDArray[np.float64]:
        """The squared voltage gains from the two noise drives to the line, as (state, drive)."""
        gains = (
            np.diag(self.gains["noise"])
            if "noise" in self.gains
            else np.array([*self.gains.values()]).T
        )
        return np.asarray(gains**2)


@dataclass(frozen=True)
class PartyModel(Model):
    """A party's SPICE circuit with its measurements, so that a stored design needs no ngspice.

    `ports` holds Alice's and Bob's Thevenin equivalents. If `band` is given, they are measured for
    that bandwidth instead of the design's.
    """

    NETS = (LINE, *NOISE_NETS, *CONTROL_NETS, *OUTPUT_NETS)
    band: float | None = None
    ports: tuple[Port, ...] = field(default=(), compare=False, repr=False)

    def changed(self, **changes: Any) -> Self:
        """A copy with some fields changed, which keeps the parsed cards and their locations."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other


@dataclass(frozen=True)
class PartyFile(ModelFile):
    """The parser for a parameter that takes a party's circuit, whose nets are found by name."""

    pins: tuple[str, ...] = ()

    def parse(self, value: Any) -> PartyModel:
        if isinstance(value, PartyModel):
            return value
        if isinstance(value, Mapping) and value.keys() >= {"file", "subcircuit", "text"}:
            file, wanted, text = (str(value[key]) for key in ("file", "subcircuit", "text"))
            name = _chosen(vet(split_cards(text, file)), file, wanted).name
            return PartyModel(file, name, text, ports=_stored_ports(value.get("ports", ())))
        if not isinstance(value, str | os.PathLike):
            raise ValueError("it must be FILE or FILE:SUBCKT")
        path, wanted = split_reference(os.fspath(value))
        if path.suffix.lower() in _SCHEMATICS:
            raise InputError(f"{path} is a drawing. Export it as a SPICE netlist, and give that.")
        cards, wanted = _as_library(vet(read_cards(path, is_flat=True)), wanted)
        top = _chosen(cards, path.name, wanted)
        model = self._translated(PartyModel, path, top.name, cards)
        _check_nets(top, _any_translation(model))
        return model


def _stored_ports(plain: Any) -> tuple[Port, ...]:
    """Rebuild `Port`s from JSON types. Returns () if that fails, so they are measured again."""
    try:
        return tuple(from_plain(Port, dict(each)) for each in plain)
    except (TypeError, ValueError):
        return ()


def _any_translation(model: PartyModel) -> FlatNetlist:
    try:
        return model.translation("party", NGSPICE)
    except InputError:
        return model.translation("party", LTSPICE)


def _as_library(cards: list[Card], wanted: str) -> tuple[list[Card], str]:
    """Wrap top-level elements in a subcircuit. Returns the cards and the subcircuit's name.

    If `wanted` names a subcircuit, the top-level elements are only its test bench, and are dropped.
    """
    loose: list[Card] = []
    others: list[Card] = []
    depth = 0
    for card in cards:
        is_element = card.text[0] != "." or card.keyword in (".ic", ".nodeset")
        (loose if is_element and not depth else others).append(card)
        depth = max(depth + (card.keyword == ".subckt") - (card.keyword == ".ends"), 0)
    if wanted or not loose:
        return others, wanted
    first, last = (replace(loose[0], text=text, line=0) for text in (f".subckt {_FLAT}", ".ends"))
    return [*others, first, *loose, last], _FLAT


def _net(name: str) -> str:
    return name.lower().removeprefix("/")


def _chosen(cards: list[Card], file: str, wanted: str) -> Subcircuit:
    held = {top.name: top for top in reversed(build_library(cards).definitions)}
    fitting = [name for name, top in held.items() if LINE in map(_net, top.pins)] or list(held)
    if wanted.lower() in held or (not wanted and len(fitting) == 1):
        return held[wanted.lower() or fitting[0]]
    listing = ", ".join(f"{name} ({' '.join(top.pins)})" for name, top in reversed(held.items()))
    problem = f"there is no subcircuit named {wanted}" if wanted else "it holds no circuit"
    if fitting and not wanted:
        problem = f"several subcircuits could be the party. Name one, as in {file}:{fitting[0]}"
    raise InputError(f"{file}: {problem}. The file holds: {listing[:2000] or 'no .subckt'}.")


def _check_nets(top: Subcircuit, flat: FlatNetlist) -> None:
    """Refuses a party model with missing or misspelt net labels, or that drives its own inputs."""
    nets = set(flat.nets)
    cards = [card for card in top.body if isinstance(card, Card) and card.text[0] != "."]
    words = [_net(word) for card in cards for word in re.findall(r"[\w/+-]+", card.text)[1:]]
    strangers = {w for w in (*words, *map(_net, top.pins)) if w not in (*nets, *_GROUNDS)}

    def refuse(problem: str, *missing: str) -> InputError:
        near = [(n, w) for n in missing for w in difflib.get_close_matches(n, strangers, 1, 0.5)]
        hint = " Is {1} meant to be {0}?".format(*near[0]) if near else ""
        return top.card.refuse(f"{problem}.{hint}")

    if LINE not in nets:
        raise refuse("no net is labelled line. Give the cable's conductor that label", LINE)
    if nets & set(NOISE_NETS) not in ({"noise"}, {"noise_l", "noise_h"}):
        has = " and ".join(name for name in NOISE_NETS if name in nets) or "none of them"
        problem = f"the generators need the nets noise_l and noise_h, or noise, but it has {has}"
        raise refuse(problem, *(name for name in NOISE_NETS if name not in nets))
    if not nets & set(CONTROL_NETS):
        raise refuse(
            "no net is labelled select, l_on or h_on to choose the resistor", *CONTROL_NETS
        )
    for name in (name for name in (*CONTROL_NETS, *OUTPUT_NETS) if name not in nets):
        for slip in difflib.get_close_matches(name, strangers - set(PartyModel.NETS), 1, _ALIKE):
            # A misspelt control is an undriven net. A name that contains an output's name may be
            # an intermediate node, not a typo.
            is_undriven = slip in map(_net, flat.undriven)
            if is_undriven if name in CONTROL_NETS else name not in slip:
                raise top.card.refuse(f"the net {slip} looks like a slip for {name}. Rename it.")
    for pin in (pin for pin in top.pins if _net(pin) not in (*PartyModel.NETS, *_GROUNDS)):
        problem = f"nothing would drive the pin {pin}. Put supplies inside the subcircuit"
        raise refuse(f"{problem}, and name its pins from: {', '.join(PartyModel.NETS)}, ground")
    _check_sources(flat)


def _check_sources(flat: FlatNetlist) -> None:
    pins = {
        pin: net for pin, net in zip(flat.pins, flat.nets, strict=False) if net not in OUTPUT_NETS
    }
    for text in flat.cards_for(TRANSIENT):
        name, *fields = text.split()
        holds_voltage = name[0] in "veh" or (name[0] == "b" and fields[2].startswith("v="))
        driven = [pins[node] for node in fields[:2] if node in pins]
        if holds_voltage and driven and ("0" in fields[:2] or len(driven) == 2):
            card = flat.origin(name) or flat.top
            why = "a party needs a resistance" if driven[0] == LINE else "kljn-spice drives that"
            raise card.refuse(
                f"{card.text.split()[0][:40]} drives the net {driven[0]}, but {why}. If it is a "
                "test source, remove it."
            )
