"""Warnings and advice that follow a search for limits or for the best design."""

from typing import Any

from kljn_spice.designing.targets import Targets
from kljn_spice.diagnostics.advice import ADD_RAMP
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.notation import typed
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.values.formatting import bit_rate

ONLY_BOUNDED = Finding("only_bounded", "ngspice saw no errors, so it only bounds the BER.")


def step_after_search(design: Design, targets: Targets, *, feasible: bool) -> Finding | None:
    """Advice on what to try after the optimiser ended at `design`, or None if there is none.

    `feasible` is whether that design meets the targets.
    """
    if not feasible and (design.ramp or not targets.seeks_secrecy):
        step = "widen a range, free another parameter, or ease that target."
        return Finding("widen_search", step)
    if not feasible:
        return Finding("free_ramp", f"free the ramp. {ADD_RAMP}")
    step = "--detector ml discards no periods, and often gives a faster link still."
    return Finding("try_likelihood", step) if design.detector == ("jvcd",) else None


def defences_would_gain(changes: dict[str, Any], secret_rate: float) -> Finding:
    flags = (
        PARAMETERS[name].flag + ("" if value is True else f" {typed(name, value)}")
        for name, value in changes.items()
    )
    return Finding(
        "defences_would_gain",
        f"with {' '.join(flags)}, about {bit_rate(secret_rate)} is predicted. --eve-floor "
        "designs against a better Eve, and makes such choices itself.",
    )
