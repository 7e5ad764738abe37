"""Handles quirks of exported schematics: parts with no model, sub-sheet labels and ground names."""

import re
from collections.abc import Collection, Iterator, Sequence

from kljn_spice.spice.translator.cards import Card
from kljn_spice.spice.translator.library import Subcircuit
from kljn_spice.spice.translator.netlist import FlatNetlist

# KiCad's designators for connectors, test points, holes and fiducials, which add nothing to a net.
_ONLY_MECHANICAL = re.compile(r"(j|p|cn|con|tp|h|mh|mk|fid)[0-9]+")
# LTspice's second ground symbol is COM. As a local label, that is more often a switch's common pin.
_LIKE_GROUND = re.compile(r"(/(.*/)?)?(\w{0,2}gnd\w{0,4}|(ground|earth|chassis)\w*|0v)|com|common")


def is_left_out(card: Card, netlist: FlatNetlist) -> bool:
    """Whether to skip a card: True for a KiCad connector, test point or the like with no model.

    Any other KiCad part with no simulation model raises `InputError`.
    """
    name, *rest = card.text.split()
    if len(rest) != 1 or not rest[0].startswith("__"):
        return False
    if _ONLY_MECHANICAL.fullmatch(name.lower()):
        netlist.note(card, "a connector or the like has no simulation model, and is left out.")
        return True
    raise card.refuse(
        f"{name[:40]} has no simulation model in KiCad. Give it one in its properties, or exclude "
        "it from the simulation."
    )


def _words(top: Subcircuit) -> Iterator[tuple[Card, list[str]]]:
    """Each element of a subcircuit, with the words that follow its name."""
    for card in top.body:
        if isinstance(card, Card) and card.text[0] != ".":
            yield card, re.findall(r"[^ ,()\[\]{}=]+", card.text.lower())[1:]


def labels_on_sheets(top: Subcircuit, nets: Sequence[str]) -> dict[str, str]:
    """Maps each of `nets` that is labelled only on a schematic's sub-sheet to its /sheet/net."""
    used = {word: card for card, words in _words(top) for word in words}
    found = {}
    for net in (net for net in nets if not used.keys() & {net, f"/{net}"}):
        paths = [word for word in used if word[0] == "/" and word.endswith(f"/{net}")]
        if len(paths) > 1:
            raise used[paths[1]].refuse(
                f"{' and '.join(paths)[:200]} are separate nets, and each could be {net}. Keep "
                "that label on one sheet, or make it a global label."
            )
        if paths:
            found[net] = paths[0]
    return found


def note_other_grounds(top: Subcircuit, pins: Collection[str], netlist: FlatNetlist) -> None:
    """Warn of a net with a ground-like name, such as AGND, that no R, L or V joins to ground."""
    elements = list(_words(top))
    links = [set(words[:2]) for card, words in elements if card.keyword[0] in "rlv"]
    grounded, returns = {"0", "gnd", "/gnd", "ground", "/ground"}, dict[str, Card]()
    for card, words in elements:
        # The last word is a value or a model's name.
        for word in filter(_LIKE_GROUND.fullmatch, words[:-1]):
            returns.setdefault(word, card)
    for _ in returns:
        grounded |= {net for link in links if link & grounded for net in link if net in returns}
    for net, card in returns.items():
        if net not in grounded and net not in pins:
            netlist.note(
                card,
                f"{net.upper()} is not the return, and nothing ties it to 0 or GND, so the parts "
                "on it float. If it is a ground, join it to GND.",
            )
