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
_MOST_SAMPLES_PER_PERIOD = 1_000_000


def attack_names(attacks: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(attacks.split(",") if isinstance(attacks, str) else attacks)


def resolve_attacks(designs: Sequence[Design], settings: Settings) -> tuple[list[Design], Settings]:
    """Spell out `passive`, and give `current-injection` a current if no design has one."""
    injects = any(design.injection for design in designs)
    has_edges = settings.engine == "ngspice" or all(design.ramp for design in designs)
    for design in designs if settings.attack else ():
        _check_size(design)
    names: list[str] = []
    for name in settings.attack:
        if name == PASSIVE:
            names += [n for n in ATTACKS if n != ACTIVE and (n != TRANSIENT or has_edges)]
        elif name not in ATTACKS:
            hint = suggest(name, (*ATTACKS, PASSIVE))
            raise InputError(f"--attack is {name[:60]}, but there is no such attack. {hint}.")
        elif name == TRANSIENT and not has_edges:
            raise InputError(
                f"--attack is {name}, but without a --ramp the linear engine has no edges. Use "
                "--engine ngspice."
            )
        else:
            names.append(name)
    if injects and PASSIVE in settings.attack:
        names.append(ACTIVE)
    if ACTIVE in names and not injects:
        designs = [design.replace(injection=_USUAL_INJECTION) for design in designs]
    return list(designs), replace(settings, attack=tuple(names))


def _check_size(design: Design) -> None:
    if (samples := design.period_samples * design.eve_rate) > _MOST_SAMPLES_PER_PERIOD:
        raise InputError(
            f"--eve-rate {design.eve_rate} gives Eve {samples:,} samples in each period, but the "
            f"limit is {_MOST_SAMPLES_PER_PERIOD:,}. Lower --eve-rate or --samples."
        )
