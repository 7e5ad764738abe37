"""What a sweep shows about its BER, in sentences."""

import math
from dataclasses import dataclass
from typing import Any

from kljn_spice.link.design.notation import in_plain_words, setting, settings_of
from kljn_spice.link.design.parameters import MODEL_VALUE
from kljn_spice.link.results.evidence import (
    Evidence,
    kept_fraction,
    measurement_stands,
    prediction_stands,
    ratios_to_ideal,
    unrefuted_prediction,
)
from kljn_spice.link.results.result import Result, Row, best_measurement, leading_row
from kljn_spice.sweeps.crossings import KeyDemand
from kljn_spice.sweeps.sweep import SAME_AS_IDEAL, Sweep, curve_axes, numeric_axes
from kljn_spice.values.formatting import exact, times

# A BER within this factor of ideal theory is near it.
_NEAR = 2.0
_MOST_FAMILIES, _MOST_NAMED = 6, 4


@dataclass(frozen=True)
class _Point:
    """One point of a BER curve: the swept value `x`, and the BER if it is known.

    `ratios` holds predicted BER / ideal BER and measured BER / ideal BER, each only if trustworthy.
    """

    x: Any
    ber: float | None
    ratios: list[Evidence]
    lacks_key: bool


def conclusions(sweep: Sweep) -> list[str]:
    """Sentences on how the BER varies along a sweep, and where it departs from ideal theory.

    They describe the first scheme, with the detector that is best on an ideal wire.
    """
    along = numeric_axes(sweep.vary)[:1] or list(sweep.vary)[:1]
    if not along or not sweep.completed:
        return []
    leading = leading_row(sweep.completed[0].results)
    curves: dict[str, list[tuple[Result, Row]]] = {}
    for result in sweep.completed:
        for row in result.results:
            if (row.scheme, row.detector) == (leading.scheme, leading.detector):
                family = settings_of(result.design, curve_axes(sweep.vary, along))
                curves.setdefault(family, []).append((result, row))
    families = {name: _points(own, along[0], sweep.min_key_rate) for name, own in curves.items()}
    name = f"{leading.scheme}/{leading.detector}"
    chosen = [item for item in families.items() if sum(bool(p.ber) for p in item[1]) > 1]
    if len(chosen) > _MOST_FAMILIES:
        chosen = [chosen[0], chosen[-1]]
    return [
        f"{f'With {family}, ' if family else ''}{name}'s BER {_course(along[0], points)}"
        f"{_lack_of_key(along[0], points)}{_against_ideal(along[0], points)}"
        for family, points in chosen
    ]


def _points(
    curve: list[tuple[Result, Row]], along: str, min_key_rate: float | None
) -> list[_Point]:
    demand, points = KeyDemand.of_curve(curve, min_key_rate), []
    for result, row in curve:
        x = getattr(result.design, along)
        measured = None if measurement_stands(result) is False else best_measurement(row)[0]
        ber = unrefuted_prediction(result, row) or measured
        lacks_key = demand.is_missed(result.design, kept_fraction(result, row))
        points.append(_Point(x, ber, ratios_to_ideal(result, row), lacks_key))
    return points


def sweep_caveats(sweep: Sweep) -> list[str]:
    """Warnings for a sweep's report, on points where the prediction fails or was not tested.

    They also say if a party model's drives, gains and thresholds were recalculated at each point.
    """
    results, notes = sweep.completed, []

    def where(points: list[Result]) -> str:
        if len(points) > _MOST_NAMED or not sweep.vary:
            return f"{len(points)} of {len(results)} points"
        return "; ".join(settings_of(point.design, sweep.vary) for point in points)

    if refuted := [r for r in results if prediction_stands(r) is False]:
        notes.append(f"The prediction does not hold at {where(refuted)}, and is not used there.")
    if any(measurement_stands(result) is False for result in refuted):
        notes.append("The measured BERs may not be the circuit's there either, and are not used.")
    untested = [r for r in results if prediction_stands(r) is None]
    if any(row.predicted_ber is not None for result in untested for row in result.results):
        notes.append(f"No transient has tested the prediction at {where(untested)}.")
    if _redesigns_party(sweep):
        notes.append(
            "The party's drives, sense gains and thresholds are worked out again at each point. "
            "To keep them, as for a tolerance, give the designed value with --model-nominal."
        )
    return [" ".join(notes)] if notes else []


def _redesigns_party(sweep: Sweep) -> bool:
    ports = {tuple(port.key for port in result.design.ports) for result in sweep.completed}
    is_varied = any(name.startswith(MODEL_VALUE) for name in sweep.vary)
    return is_varied and len(ports) > 1


def _course(name: str, points: list[_Point]) -> str:
    known = {setting(name, point.x): point.ber for point in points if point.ber}
    # A link that discards its errors along with its key is not the best one.
    usable = {setting(name, p.x): p.ber for p in points if p.ber and not p.lacks_key} or known
    worst, least = max(known, key=known.__getitem__), min(usable.values())
    best = next(value for value, ber in usable.items() if ber <= (1 + SAME_AS_IDEAL) * least)
    unknown = ", ".join(setting(name, point.x) for point in points if not point.ber)
    if known[worst] < 1.1 * known[best]:
        where = f"at {', '.join(known)}" if unknown else f"whatever the {in_plain_words(name)}"
        text = f"is {exact(known[best], 2)}, {where} in this range."
    else:
        text = (
            f"is lowest at {in_plain_words(name)} = {best}, with {exact(known[best], 2)}, and "
            f"highest at {worst}, with {exact(known[worst], 2)}."
        )
    return f"{text} It is not known at {unknown}." if unknown else text


def _lack_of_key(name: str, points: list[_Point]) -> str:
    values = [setting(name, point.x) for point in points if point.lacks_key]
    where = ", ".join(values) if len(values) <= _MOST_NAMED else f"{len(values)} of the points"
    return f" At {where}, the link gives too little key for a low BER to count." if values else ""


def _against_ideal(name: str, points: list[_Point]) -> str:
    near = [setting(name, p.x) for p in points if any(e.is_within(_NEAR) for e in p.ratios)]
    if len(near) == len(points):
        return f" It is within a factor of {_NEAR:g} of ideal theory throughout."
    factors = {setting(name, p.x): e.value for p in points for e in p.ratios[:1] if e.value}
    if not factors:
        return ""
    furthest = max(factors, key=lambda value: abs(math.log(factors[value])))
    where = f"only at {', '.join(near)}" if near else "nowhere"
    return (
        f" It is shown to be within a factor of {_NEAR:g} of ideal theory {where}, and is "
        f"{times(factors[furthest])} times ideal at {furthest}."
    )
