"""The parameters that a search may vary, and over what ranges."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kljn_spice.designing.assessment import MOST_RAMP
from kljn_spice.designing.targets import Targets
from kljn_spice.diagnostics.design_warnings import without_effect
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS, PARTY_PARTS
from kljn_spice.link.design.settings import SETTINGS
from kljn_spice.link.simulate.equivalents import planning_equivalent
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Count, Number, Parameter, key_name, suggest

USUALLY_FREE = ("r_low", "alpha", "bandwidth", "samples", "guard", "ramp")
# These describe Eve or the solver. A search would only make Eve blind, or the solver wrong.
_NOT_THE_DESIGNERS = (
    "eve_snr",
    "eve_rate",
    "eve_floor",
    "eve_bandwidth",
    "injection",
    "sections",
    "oversample",
)
# At the top of the band, in radians. A cable that is longer than this tells the ends apart.
_LONGEST_PHASE = 0.5
# A link that need not be secret may exceed the cable's bandwidth limit by this factor.
_WITHOUT_SECRECY = 20


@dataclass(frozen=True)
class Range:
    """The two ends between which a parameter may vary.

    A position in the range (`share`) runs from 0 to 1, on a logarithmic scale if `low` is positive.
    """

    low: float
    high: float

    def value(self, share: float) -> float:
        share = min(max(share, 0), 1)
        if self.low > 0:
            return float(self.low * (self.high / self.low) ** share)
        return self.low + share * (self.high - self.low)

    def share(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.low > 0:
            return math.log(value / self.low) / self.span
        return (value - self.low) / (self.high - self.low)

    @property
    def span(self) -> float:
        """The range's length in the optimiser's coordinates: ln(high / low), or 3 if it is linear.

        The value 3 makes the optimiser's steps similar on linear and logarithmic ranges.
        """
        return math.log(self.high / self.low) if self.low > 0 else 3.0


def split_free(options: Iterable[str]) -> dict[str, str | None]:
    """Each free parameter's range as text, from `NAME=LOW:HIGH` or `NAME` options."""
    free: dict[str, str | None] = {}
    for option in options:
        name, equals, ends = option.partition("=")
        if key_name(name) in free:
            raise InputError(f"--free names {name[:60]} twice. Give it one range.")
        free[key_name(name)] = ends if equals else None
    return free


def usually_free(design: Design, targets: Targets) -> list[str]:
    names = (name for name in USUALLY_FREE if targets.seeks_secrecy or name != "ramp")
    return [name for name in names if not _reason_to_stay(design, name)]


def parse_ranges(design: Design, free: Mapping[str, Any], targets: Targets) -> dict[str, Range]:
    """The range of each parameter that the search may vary, by name.

    `free` gives each range as "LOW:HIGH" text, as a pair of values, or as None for a default range.
    """
    if not free:
        raise InputError("Nothing is left to vary. Name a parameter with --free NAME=LOW:HIGH.")
    ranges = {}
    for typed_name, ends in free.items():
        name = key_name(typed_name)
        if reason := _reason_to_stay(design, name):
            raise InputError(f"--free names {typed_name[:60]}, but {reason}.")
        ranges[name] = None if ends is None else _given_range(PARAMETERS[name], ends)
        if ends is None and name not in USUALLY_FREE:
            raise InputError(f"--free {name} needs a range, as in --free {name}=LOW:HIGH.")
    if {"temperature", "generator_rms"} <= ranges.keys():
        raise InputError("--free names temperature and generator_rms, which are one quantity.")
    return {name: given or _usual_range(design, name, targets) for name, given in ranges.items()}


def _reason_to_stay(design: Design, name: str) -> str:
    if name in SETTINGS:
        return "that is a run setting, and no part of the design"
    if name not in PARAMETERS:
        return f"there is no such parameter. {suggest(name, PARAMETERS)}"
    if not isinstance(PARAMETERS[name].kind, Number | Count):
        return "only a single number can vary. Compare its choices with `sweep`"
    if name in _NOT_THE_DESIGNERS:
        return "that describes Eve or the solver, and is not the designer's to choose"
    if source := design.derived_from(name):
        return f"{PARAMETERS[source].flag} fixes it"
    if design.party_model and name in PARTY_PARTS:
        return "--party-model replaces that part. Free one of its parameters, as model.NAME"
    if reason := without_effect(design).get(name):
        return f"it would change nothing, because {reason}"
    return ""


def _given_range(parameter: Parameter, ends: Any) -> Range:
    parts = ends.split(":") if isinstance(ends, str) else list(np.ravel(np.array(ends, object)))
    start = f"--free {parameter.name} is {':'.join(map(str, parts))[:60] or 'empty'}, but"
    if len(parts) != 2 or not all(str(part).strip() for part in parts):
        raise InputError(f"{start} a range needs both its ends, as in LOW:HIGH.")
    try:
        low, high = map(parameter.parse, parts)
    except InputError as error:
        raise InputError(f"In --free: {error}") from None
    if low is None or high is None:
        raise InputError(f"{start} both ends of a range must be numbers.")
    if low > high:
        raise InputError(f"{start} that range is reversed. Put the lower end first.")
    if low == high:
        raise InputError(f"{start} that range is empty. To fix the value, give {parameter.flag}.")
    if parameter.name == "ramp" and high > MOST_RAMP:
        raise InputError(f"{start} a search's limit for the ramp is {MOST_RAMP}.")
    return Range(low, high)


def _usual_range(design: Design, name: str, targets: Targets) -> Range:
    if name == "r_low":
        return Range(
            10, min(max(1e5, 100 * planning_equivalent(design).board.series_resistance), 1e8)
        )
    if name == "bandwidth":
        wire, lowest = planning_equivalent(design).board.wire, 1e-4
        by_delay = _LONGEST_PHASE / (math.sqrt(wire.inductance * wire.capacitance) + 1e-30)
        by_diffusion = _LONGEST_PHASE**2 / (wire.resistance * wire.capacitance + 1e-30)
        highest = max(min(min(by_delay, by_diffusion) / (2 * math.pi), 1e7), 10 * lowest)
        highest *= 1 if targets.seeks_secrecy else _WITHOUT_SECRECY
        return Range(float(f"{max(highest / 1e7, lowest):.1g}"), float(f"{highest:.2g}"))
    return {"alpha": Range(2, 100), "samples": Range(4, 4000), "guard": Range(0, 64)}.get(
        name, Range(1, 16)
    )
