"""Turns the requested detectors, attacks and generator into settings and an eavesdropper."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from kljn_spice.link.design.settings import Settings
from kljn_spice.link.protocol.custom_detectors import detector_trial
from kljn_spice.link.protocol.detectors import DETECTORS
from kljn_spice.link.signals.custom_generators import custom_generator
from kljn_spice.secrecy.eve.attacks import ATTACKS, PASSIVE
from kljn_spice.secrecy.eve.learning import attack_trial
from kljn_spice.values.parameter import split_list
from kljn_spice.values.user_code import Function, names_code, user_functions

if TYPE_CHECKING:
    from kljn_spice.sweeps.runner import Eavesdropper

# Names, functions, or FILE.py:NAME.
Wanted = str | Function | Sequence[str | Function]


def with_functions(
    settings: Settings,
    detectors: Wanted = (),
    attacks: Wanted = (),
    generator: Function | str | None = None,
) -> Settings:
    """The settings, plus the named attacks and any custom detectors, attacks or generator."""
    wanted = listed(attacks)
    names = tuple(str(name) for name in wanted if not names_code(name))
    functions = (
        *user_functions("detector", listed(detectors), DETECTORS, detector_trial),
        *user_functions("attack", filter(names_code, wanted), (*ATTACKS, PASSIVE), attack_trial),
        *custom_generator(generator),
    )
    return replace(settings, attack=names if wanted else settings.attack, functions=functions)


def listed(wanted: Wanted) -> list[str | Function]:
    given = [wanted] if isinstance(wanted, str) or callable(wanted) else wanted
    return [
        part for each in given for part in (split_list(each) if isinstance(each, str) else [each])
    ]


def eavesdropper_for(settings: Settings) -> "Eavesdropper | None":
    """The eavesdropper, or None if the settings name no attack. It is imported only if needed."""
    if not settings.is_attack:
        return None
    from kljn_spice.secrecy.eavesdropper import Eve

    return Eve()
