"""Advice on how to reduce a leak at the switching edges, and how to raise the margin."""

from collections.abc import Sequence

from kljn_spice.diagnostics.advice import ADD_RAMP
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.notation import as_options
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.results.leaks import AttackRow
from kljn_spice.link.signals.playback import is_plain
from kljn_spice.link.simulate.equivalents import largest_charge
from kljn_spice.secrecy.eve.attacks import OPTIMAL, TRANSIENT

_LEAKY = 0.55
_SMOOTHNESS = ("ramp", "ramp_shape", "rolloff")


def steady_state_only(design: Design, settings: Settings) -> Finding | None:
    """A warning if an attack ran on the linear engine, which omits edges or injected charge."""
    if settings.has_edges or not settings.is_attack:
        return None
    if not design.ramp:
        return no_edges()
    if _injects_charge(design):
        return Finding(
            "no_charge",
            "The linear engine leaves out the charge that the switches inject into the silent "
            "line, which can leak everything. Confirm these figures with --engine ngspice.",
            "edges",
        )
    return None


def edge_advice(design: Design, settings: Settings, attacks: Sequence[AttackRow]) -> Finding | None:
    """Advice on a leak at the switching edges, or a warning that the attacks could not show one."""
    if not attacks or not (settings.has_edges or design.ramp):
        return steady_state_only(design, settings)
    success = {row.name: row.success_low or 0 for row in attacks}
    if not design.ramp:
        on_edges = success.get(TRANSIENT, success.get(OPTIMAL, 0))
        return abrupt_edges(were_read=on_edges > _LEAKY and design.eve_rate > 1)
    if success.get(TRANSIENT, 0) < _LEAKY:
        return steady_state_only(design, settings)
    return leaky_edges(design)


def _injects_charge(design: Design) -> bool:
    return bool(largest_charge(design) or design.switch_model)


def _hotter(design: Design) -> str:
    is_given = design.alice_generators or design.bob_generators
    return "hotter generators" + (" (all by the same factor)" if is_given else "")


def no_edges() -> Finding:
    cause = "These figures are for the steady state only, as the linear engine has no edges."
    return Finding("no_edges", f"{cause} {ADD_RAMP}", "edges")


def abrupt_edges(were_read: bool) -> Finding:
    cause = "These figures do not show what an Eve learns who samples the edges twice as fast."
    if were_read:
        cause = "V + RI stays smooth across an edge only for the R that a party really holds."
    return Finding("abrupt_edges", f"{cause} {ADD_RAMP}", "edges")


def leaky_edges(design: Design) -> Finding:
    if design.dc_offset or design.hum:
        message = "The silence round the edges shows the DC or hum in the loop. Null it."
        return Finding("leaky_edges", message, "edges")
    if not is_plain(design):
        message = "The edges still leak. The margin says whether the skew or the DACs are to blame."
        return Finding("leaky_edges", message, "edges")
    hotter = ""
    if _injects_charge(design):
        hotter = f", {_hotter(design)} to drown any injected charge"
    message = f"The edges still leak: try a longer --ramp{hotter}, or a lower --bandwidth."
    return Finding("leaky_edges", message, "edges")


def margin_advice(design: Design, limited_by: str) -> str:
    """A sentence on how to raise a margin whose cause is `limited_by`, such as "hum" or "skew".

    It covers every cause of a ramped design's leak except the generators' own noise.
    """
    hotter = _hotter(design)
    return {
        "thermal": f"Try {hotter}, or a lower --r-low.",
        "charge": f"Try {hotter}, a lower --bandwidth, or switches with less charge.",
        "distortion": "Try smaller signals, or more linear parts.",
        "skew": "Bring the clocks closer, or try a longer --ramp or a lower --bandwidth.",
        "dac": "Try more bits, a steeper filter, a higher rate, or a range that just fits.",
        "hum": f"Break the ground loop, or try {hotter}.",
        "offset": f"Null the DC in the loop, or try {hotter}.",
    }[limited_by]


def balance_advice(design: Design) -> str:
    remedies = "closer parts"
    if design.is_equilibrium and not design.temperature_offset:
        remedies = "--temperature-offset, higher resistors"
    elif not design.is_equilibrium and len(design.bank) > 2:
        remedies = "equal banks at one temperature, closer parts"
    elif not design.is_equilibrium and not design.vmg:
        remedies = "the generators of --vmg, closer parts"
    return (
        "The two orders of a mixed period differ even at DC, which no ramp mends. Try "
        f"{remedies} or fewer --samples."
    )


def smoothness_advice(design: Design, better: Design | None) -> str:
    """A sentence on how to raise a margin that the generators' own noise limits.

    `better` is the design with a smoother ramp or spectrum, if that is predicted to help.
    """
    if better is None:
        return "Try a lower --bandwidth."
    changes = [n for n in _SMOOTHNESS if getattr(better, n) != getattr(design, n)]
    return f"Try {as_options(better, changes)}, or a lower --bandwidth."
