"""What to say about the switching edges beside a leak figure."""

from collections.abc import Sequence

from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.eve.attacks import OPTIMAL, TRANSIENT
from kljn_spice.results.result import AttackRow

_LEAKY = 0.55


def settled_only(design: Design, settings: Settings) -> str | None:
    """What the linear engine hides from Eve."""
    if settings.engine != "linear" or not settings.attack:
        return None
    if not design.ramp:
        return (
            "These figures are for the settled circuit only, as the linear engine has no edges. "
            "Abrupt switching leaks everything: add --ramp 4, or see it with --engine ngspice."
        )
    if design.board.switch.charge or design.switch_model:
        return (
            "The linear engine leaves out the charge that the switches inject into the silent "
            "line, which can leak everything. Confirm these figures with --engine ngspice."
        )
    return None


def edge_advice(design: Design, settings: Settings, attacks: Sequence[AttackRow]) -> str | None:
    if not attacks or (settings.engine == "linear" and not design.ramp):
        return settled_only(design, settings)
    success = {row.name: row.success_low or 0 for row in attacks}
    if design.ramp:
        if success.get(TRANSIENT, 0) < _LEAKY:
            return settled_only(design, settings)
        charge = design.board.switch.charge or design.switch_model
        hotter = ", a higher --temperature to drown the injected charge" if charge else ""
        return f"The edges still leak: try a longer --ramp{hotter}, or a lower --bandwidth."
    if success.get(TRANSIENT, success.get(OPTIMAL, 0)) > _LEAKY and design.eve_rate > 1:
        return (
            "The key is lost at the abrupt switching edges, because V + RI stays smooth across an "
            "edge only for the R that a party really holds; try --ramp 4, which fades the "
            "generators out round each edge."
        )
    return (
        "These figures do not show what abrupt switching leaks. An Eve who samples the edges twice "
        "as fast, with good probes, gets the whole key unless there is a --ramp."
    )
