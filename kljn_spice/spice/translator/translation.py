"""Rewrites a subcircuit and all that it calls as one flat netlist of numbers.

No parameter, function or name of the user's reaches ngspice, so two models cannot disturb each
other, and nothing depends on ngspice's support for a dialect. Parts of a library that the
subcircuit does not call are not read.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from kljn_spice.spice.translator.cards import (
    ENCRYPTED,
    FROM_LTSPICE,
    IS_ENCRYPTED,
    REMARK,
    Card,
    lower,
    split_options,
    split_words,
)
from kljn_spice.spice.translator.dialects import dialect_of
from kljn_spice.spice.translator.element import Element, Placement
from kljn_spice.spice.translator.elements import (
    controlled,
    devices,
    gates,
    passives,
    sources,
    switches,
)
from kljn_spice.spice.translator.elements.passives import check_couplings
from kljn_spice.spice.translator.evaluation import Evaluator
from kljn_spice.spice.translator.exports import is_left_out, labels_on_sheets, note_other_grounds
from kljn_spice.spice.translator.library import (
    SOLVER_SETTINGS,
    Subcircuit,
    build_library,
    check_known,
)
from kljn_spice.spice.translator.netlist import POWER_ON, FlatNetlist, Nodes, blaming
from kljn_spice.spice.translator.scope import Definition, Scope, chosen_branches, split_conditionals
from kljn_spice.values.errors import InputError

MAX_NESTING = 50
_GROUND = {"0": "0", "gnd": "0"}
_INITIAL = re.compile(r"v ?\( ?([^ ,()]+) ?\) ?=? ?(\{[^}]*\}|[^ ,]+)")
_TRANSLATIONS: dict[str, Callable[[Element], None]] = {
    **dict.fromkeys("rlc", passives.passive),
    "k": passives.coupling,
    **dict.fromkeys("vi", sources.independent),
    "b": controlled.behavioural,
    **dict.fromkeys("efgh", controlled.controlled),
    **dict.fromkeys("sw", switches.switch),
    **dict.fromkeys("toy", passives.line),
    **dict.fromkeys("djmquz", devices.device),
    "a": gates.special_function,
}
_REFUSED = {
    "p": "coupled lines (CPL) are not supported. Use one LTRA line for the pair",
    "n": "compiled (Verilog-A) devices are not supported. Use a built-in device model",
}
# Hints to LTspice's solver, and what its libraries record about a part.
_WITHOUT_EFFECT = {"tripdv", "tripdt", "window", "nfft", "mtol", "mfg", "pn", "type", "tol", "pwr"}
_WITHOUT_EFFECT |= {"irms", "ipk"}


def translate(
    cards: list[Card],
    subcircuit: str,
    name: str,
    syntax: str,
    values: Mapping[str, float],
    nets: Sequence[str] = (),
) -> FlatNetlist:
    """Flatten `subcircuit` from the library `cards` into one netlist, with parameters evaluated.

    The cards must have passed the safety check `vet`. `name`, a lower-case word, is put into every
    generated name. `values` override the parameters of the subcircuit and of the file. If `nets`
    is given, the pins are those of `nets` that the subcircuit uses, in order, and then ground.

    Only the cards in use decide the dialect, and it takes a translation to learn which they are. So
    a first pass uses the dialect of the whole library, and a second follows if that differs.
    """
    first = FlatNetlist(name, dialect_of(cards, syntax), values)
    try:
        _flatten(cards, subcircuit, first, nets)
    except InputError:
        if dialect_of(first.cards_read, syntax) == first.dialect:
            raise
    dialect = dialect_of(first.cards_read, syntax)
    flat = first
    if dialect != first.dialect:
        flat = _flatten(cards, subcircuit, FlatNetlist(name, dialect, values), nets)
    if values and flat.negative:
        # A negative L or C in the file may be intended, but hardly one caused by an override.
        meant = _flatten(cards, subcircuit, FlatNetlist(name, dialect, {}), nets).negative
        for card in (card for card in flat.negative if card not in meant):
            given = ", ".join(f"{n}={v:g}" for n, v in values.items() if n in flat.parameters)
            raise card.refuse(
                f"--model-param {given} makes {card.text.partition(' ')[0][:40]} negative. Give a "
                "positive value, or if that is meant, write it in the file."
            )
    return flat


def _flatten(
    cards: list[Card], subcircuit: str, netlist: FlatNetlist, nets: Sequence[str]
) -> FlatNetlist:
    nodes = Nodes(netlist)
    library = Scope(None)
    shared = dict(_GROUND)
    for part in split_conditionals(build_library(cards).body):
        _fill(library, part, netlist)
        _set_values(library, netlist)
    for card in cards:
        if card.keyword in SOLVER_SETTINGS:
            netlist.note(card, f"`{card.text[:60]}` is ignored.")
        if card.keyword == REMARK:
            netlist.note(card, card.text.partition(" ")[2])
        if card.keyword == FROM_LTSPICE:
            netlist.cards_read.add(card)
        if card.keyword == ".global":
            # Global within one copy of the model. Each copy has supplies of its own.
            for node in card.text.lower().split()[1:]:
                shared.setdefault(node, nodes.create(card, node))
    if subcircuit not in library.subcircuits:
        raise cards[0].refuse(f"{subcircuit} stands in a branch of .if that does not hold.")
    top = library.subcircuits[subcircuit]
    with blaming(top.card):
        netlist.expect(_element_count(top, library.subcircuits, {}))
        names = [*nets, "ground"] if nets else [pin.lower() for pin in top.pins]
        created = [nodes.create(top.card, name) for name in names]
        # The last pin is always grounded. As node 0, it costs no equation a derivative.
        pins = list(zip(names, [*created[:-1], "0"], strict=True))
        if nets:
            pins += [("gnd", "0")]
            pins += [(f"/{name}", node) for name, node in pins]
            pins += [(path, dict(pins)[net]) for net, path in labels_on_sheets(top, nets).items()]
            note_other_grounds(top, dict(pins), netlist)
        # A pin that is global is the same net inside every subcircuit.
        shared |= {name: node for name, node in pins if name in shared and name not in _GROUND}
        schematic = netlist.schematic if nets else None
        _place(top, pins, Placement(library, netlist, nodes, {}, shared, [], schematic), None, 0)
        kept = [n for n, node in enumerate(created[:-1]) if not nets or nodes.is_used(node)]
        netlist.top, netlist.nets = top.card, [names[n] for n in kept]
        netlist.pins = [*(created[n] for n in kept), created[-1]]
        nodes.check()
    return netlist


def _element_count(
    definition: Subcircuit, library: dict[str, Subcircuit], counted: dict[str, int]
) -> int:
    """A lower bound on a subcircuit's flattened element count, to refuse a huge one early."""
    if definition.name not in counted and len(counted) < 4 * MAX_NESTING:
        counted[definition.name] = total = 0
        known = library | {inner.name: inner for inner in definition.definitions}
        for card in split_conditionals(definition.body)[0]:
            if isinstance(card, Card) and card.text[0] != ".":
                called = card.keyword[0] == "x" and known.get(card.text.lower().split()[-1])
                total += 1 + (_element_count(called, known, counted) if called else 0)
        counted[definition.name] = total
    return counted.get(definition.name, 0)


def _fill(scope: Scope, body: list[Card | Subcircuit], netlist: FlatNetlist) -> None:
    def holds(card: Card, condition: str) -> bool:
        with blaming(card):
            return bool(Evaluator(scope, card, netlist).number(condition))

    always, sometimes = split_conditionals(body)
    for item in itertools.chain(always, chosen_branches(sometimes, holds)):
        with blaming(item if isinstance(item, Card) else item.card):
            netlist.spend(bool(scope.outer))
            scope.define(item, netlist)


def _set_values(scope: Scope, netlist: FlatNetlist) -> None:
    for name in scope.parameters.keys() & netlist.values.keys():
        scope.parameters[name].values = dict.fromkeys((False, True), netlist.values[name])
    netlist.parameters |= {name: each.values for name, each in scope.parameters.items()}


def _place(
    definition: Subcircuit,
    pins: Iterable[tuple[str, str]],
    caller: Placement,
    call: Element | None,
    depth: int,
) -> None:
    """Write the elements of one instance of the subcircuit `definition` into the flat netlist.

    `pins` holds (pin name, flat node). `call` is the instance's X element, or None at the top.
    """
    netlist, card = caller.netlist, definition.card
    scope = Scope(caller.scope)
    with blaming(card):
        scope.set_parameters(card, split_options(_without_extras(lower(card.text)))[1], scope)
    given = {}
    if call:
        given = {
            name: Definition(text, call.card, caller.scope) for name, text in call.options.items()
        }
    # The call's parameters apply in `.if` conditions, and override a `.param` in the body.
    always, sometimes = split_conditionals(definition.body)
    for part in (always, sometimes):
        _fill(scope, part, netlist)
        scope.parameters |= given
        if not call:
            _set_values(scope, netlist)
    local: dict[str, str] = {}
    for pin, node in pins:
        if local.setdefault(pin.lower(), node) != node:
            netlist.note(card, f"two pins are named {pin}. The second is left open.")
    schematic = None if call else caller.schematic
    placement = replace(caller, scope=scope, local=local, couplings=[], schematic=schematic)
    netlist.cards_read.update([card, *scope.cards])
    for inner in scope.cards:
        with blaming(inner):
            netlist.spend(1 + len(inner.text) // 20)
            _translate_card(inner, placement, depth)
    check_couplings(placement.couplings)


def _translate_card(card: Card, placement: Placement, depth: int) -> None:
    if card.keyword == ENCRYPTED:
        raise card.refuse(IS_ENCRYPTED)
    check_known(card)
    if is_left_out(card, placement.netlist):
        return
    if card.keyword in (".ic", ".nodeset"):
        evaluator = Evaluator(placement.scope, card, placement.netlist)
        for node, value in _INITIAL.findall(card.text.lower()):
            start = f"v({placement.node(node, card)})={evaluator.number(value)!r}"
            placement.netlist.add(card.keyword, start, only=[POWER_ON])
    elif card.keyword[0] == "x":
        _call(Element(card, placement), depth)
    elif card.keyword[0] != ".":
        translate_element(Element(card, placement))


def _call(element: Element, depth: int) -> None:
    element.text = _without_extras(element.text)
    *names, wanted = split_words(element.rest()) or [""]
    scopes = element.placement.scope.chain()
    definition = next((s.subcircuits[wanted] for s in scopes if wanted in s.subcircuits), None)
    if definition is None:
        raise ValueError(f"there is no subcircuit named {wanted[:40]}. Include its file")
    if len(names) != len(definition.pins):
        raise ValueError(
            f"{wanted} has {len(definition.pins)} pins ({' '.join(definition.pins)[:200]}), but "
            f"{len(names)} nodes are given. Give one for each"
        )
    if depth == MAX_NESTING:
        raise ValueError(f"subcircuits call themselves, or nest over {MAX_NESTING} deep. Undo that")
    pins = [element.placement.node(name, element.card) for name in names]
    if "m" not in split_options(lower(definition.card.text))[1]:
        pins = _in_parallel(element, pins, element.take("m", 1.0))
    for name in element.options:
        if not _mentions(definition, name):
            element.note(f"{wanted} has no parameter {name}, so it is ignored.")
    named = zip(definition.pins, pins, strict=True)
    _place(definition, named, element.placement, element, depth + 1)


def _mentions(definition: Subcircuit, name: str) -> bool:
    cards = [item for item in (definition.card, *definition.body) if isinstance(item, Card)]
    return any(name in re.findall(r"\w+", card.text.lower()) for card in cards)


def _in_parallel(element: Element, pins: list[str], copies: float) -> list[str]:
    """Model `copies` parallel instances with one, and return the nodes to connect it to.

    A controlled source at each pin draws the current of the other copies.
    """
    if copies == 1:
        return pins
    inner = [element.inner_node() for _ in pins]
    for outer, node in zip(pins, inner, strict=True):
        element.placement.nodes.use(outer, element.card, conducts=True)
        element.add("f", outer, 0, element.add("v", outer, node, 0), copies - 1)
    return inner


def _without_extras(text: str) -> str:
    """Strip PSpice's `params:` marker, `text:` values and `optional:` pins (digital only)."""
    text = re.sub(r"\b(optional|text):.*?(?=\bparams?:|$)", "", text)
    # IsSpice puts one pair of braces round all the parameters.
    text = re.sub(r"(?<![= ]) ?\{ ?(\w+ ?=(?!=).*)\}$", r" \1", text)
    return re.sub(r"\bparams?:", " ", text)


def translate_element(element: Element) -> None:
    if element.letter not in _TRANSLATIONS:
        raise ValueError(_REFUSED[element.letter])
    _TRANSLATIONS[element.letter](element)
    element.netlist.is_active |= element.letter in "befghjmqz"
    for option in sorted(element.options.keys() - _WITHOUT_EFFECT):
        raise ValueError(
            f"{option}= is not supported on this element. Build what it stands for from other "
            "elements"
        )
