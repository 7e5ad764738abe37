"""The users' model text and the start-up settings that ngspice needs to read it rightly."""

import re
from functools import lru_cache

from kljn_spice.design.board import models_of
from kljn_spice.design.design import Design

_DIALECTS = {"ngspice": "", "pspice": "set ngbehavior=ps\n", "ltspice": "set ngbehavior=lt\n"}
# The AC analysis of ngspice 39 takes every S and W switch as open, unless the operating point came
# from a transient.
_OPERATING_POINT_BY_TRANSIENT = "optran 0 0 0 1m 1 0\n"
_VSWITCH = re.compile(r"^(\.model \S+) vswitch\b(.*)$", re.IGNORECASE | re.MULTILINE)
_VSWITCH_DEFAULTS = {"ron": "1", "roff": "1e6", "von": "1", "voff": "0"}


@lru_cache(maxsize=8)
def model_library(design: Design, small_signal: bool) -> tuple[str, str]:
    """The text of all the design's models, and the lines for ngspice's start-up file."""
    text = "".join(dict.fromkeys(model.netlist() for model in models_of(design)))
    start_up = _DIALECTS[design.model_syntax] if text else ""
    if small_signal and re.search(r"^[sw]", text, re.IGNORECASE | re.MULTILINE):
        return _VSWITCH.sub(_as_plain_switch, text), start_up + _OPERATING_POINT_BY_TRANSIENT
    return text, start_up


def _as_plain_switch(card: re.Match[str]) -> str:
    """In AC, ngspice 39 gives PSpice's smooth switch a negative resistance.

    The controls rest at their ends there, so an abrupt switch is the same part.
    """
    found = re.findall(r"(\w+) ?= ?(?:\{([^}]*)\}|([^\s,()]+))", card[2])
    given = {name.lower(): braced or bare for name, braced, bare in found}
    if given.keys() & {"vt", "vh"}:
        return card[0]
    ron, roff, von, voff = (f"({given.get(n, usual)})" for n, usual in _VSWITCH_DEFAULTS.items())
    above, below = (f"{{{von} > {voff} ? {a} : {b}}}" for a, b in ((ron, roff), (roff, ron)))
    return f"{card[1]} sw (vt={{({von} + {voff}) / 2}} ron={above} roff={below})"
