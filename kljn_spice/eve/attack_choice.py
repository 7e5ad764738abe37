"""Settles which attacks a request stands for."""

from collections.abc import Sequence
from dataclasses import replace

from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.errors import InputError
from kljn_spice.eve.attacks import ACTIVE, ATTACKS, TRANSIENT
from kljn_spice.parsing.kinds import suggest

PASSIVE = "passive"
_USUAL_INJECTION = 0.1


def attack_names(attacks: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(attacks.split(",") if isinstance(attacks, str) else attacks)


def resolve_attacks(designs: Sequence[Design], settings: Settings) -> tuple[list[Design], Settings]:
    """Spell out `passive`, and give `current-injection` a current if no design has one."""
    injects = any(design.injection for design in designs)
    obstacle = None
    if settings.engine != "ngspice":
        obstacle = "the linear engine has no transients. Use --engine ngspice"
    elif any(len(design.bank) > 2 for design in designs):
        obstacle = "it is for a bank of two resistors"
    names: list[str] = []
    for name in settings.attack:
        if name == PASSIVE:
            names += [n for n in ATTACKS if n != ACTIVE and not (n == TRANSIENT and obstacle)]
        elif name not in ATTACKS:
            hint = suggest(name, (*ATTACKS, PASSIVE))
            raise InputError(f"--attack is {name[:60]}, but there is no such attack. {hint}.")
        elif name == TRANSIENT and obstacle:
            raise InputError(f"--attack is {name}, but {obstacle}.")
        else:
            names.append(name)
    if injects and PASSIVE in settings.attack:
        names.append(ACTIVE)
    if ACTIVE in names and not injects:
        designs = [design.replace(injection=_USUAL_INJECTION) for design in designs]
    return list(designs), replace(settings, attack=tuple(names))
