"""The hashes under which results are stored."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.runner.worker import local_versions

_BUDGETS = ("bits", "max_errors")


def tally_keys(designs: Sequence[Design], settings: Settings) -> list[str]:
    """For designs that share a simulation: a hash of all that decides each one's counts."""
    own = [_digest(_without_names(design)) for design in designs]
    # Importance sampling is biased towards the errors of all of them, so each affects the others.
    group = own if settings.rare else None
    shared = [_without_budgets(settings), group, local_versions()]
    return [_digest([key, shared]) for key in own]


def result_key(tally_key: str, design: Design, settings: Settings) -> str:
    return _digest([tally_key, design.to_dict(), settings.to_dict()])


def assessment_key(design: Design, samples: float | None) -> str:
    return _digest(["assessment", _without_names(design), samples, local_versions()])


def sweep_key(design: Design, axes: dict[str, Any], settings: Settings) -> str:
    """Leaves out the stopping limits, so that a longer run updates the same sweep."""
    return _digest([design.to_dict(), list(axes.items()), _without_budgets(settings)])


def _without_names(design: Design) -> dict[str, Any]:
    values: dict[str, Any] = design.to_dict() | {"label": None}
    for name in ("cable_model", "switch_model"):
        values[name] = values[name] and values[name] | {"file": None}
    return values


def _without_budgets(settings: Settings) -> dict[str, Any]:
    return {name: value for name, value in settings.to_dict().items() if name not in _BUDGETS}


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
