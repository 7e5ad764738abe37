"""What a sweep shows about its BER, in sentences."""

import math
from typing import Any

from kljn_spice.link.design.notation import in_plain_words, setting, settings_of
from kljn_spice.link.results.result import best_measurement, leading_row, validated_ber
from kljn_spice.sweeps.sweep import SAME_AS_IDEAL, Sweep, curve_axes, numeric_axes
from kljn_spice.values.formatting import exact, times

# A BER within this factor of ideal theory is near it.
_NEAR = 2.0
_MOST_FAMILIES = 6


def conclusions(sweep: Sweep) -> list[str]:
    """For the leading scheme and detector: how the BER moves, and where it leaves ideal theory."""
    along = numeric_axes(sweep.vary)[:1] or list(sweep.vary)[:1]
    if not along or not sweep.completed:
        return []
    leading = leading_row(sweep.completed[0].results)
    families: dict[str, list[tuple[Any, float, float | None]]] = {}
    for result in sweep.completed:
        for row in result.results:
            ber = validated_ber(result, row) or best_measurement(row)[0]
            if ber and (row.scheme, row.detector) == (leading.scheme, leading.detector):
                family = settings_of(result.design, curve_axes(sweep.vary, along))
                x = getattr(result.design, along[0])
                families.setdefault(family, []).append((x, ber, row.exact_ber))
    name = f"{leading.scheme}/{leading.detector}"
    chosen = [item for item in families.items() if len(item[1]) > 1]
    if len(chosen) > _MOST_FAMILIES:
        chosen = [chosen[0], chosen[-1]]
    return [
        f"{f'With {family}, ' if family else ''}{name}'s BER {_course(along[0], points)}"
        for family, points in chosen
    ]


def _course(name: str, points: list[tuple[Any, float, float | None]]) -> str:
    worst, least = max(points, key=lambda point: point[1]), min(point[1] for point in points)
    best = next(point for point in points if point[1] <= (1 + SAME_AS_IDEAL) * least)
    if worst[1] < 1.1 * best[1]:
        text = f"is {exact(best[1], 2)}, whatever the {in_plain_words(name)} in this range."
    else:
        text = (
            f"is lowest at {in_plain_words(name)} = {setting(name, best[0])}, with "
            f"{exact(best[1], 2)}, and highest at {setting(name, worst[0])}, with "
            f"{exact(worst[1], 2)}."
        )
    factors = {setting(name, x): ber / ideal for x, ber, ideal in points if ideal}
    near = [value for value, factor in factors.items() if 1 / _NEAR <= factor <= _NEAR]
    if not factors:
        return text
    if len(near) == len(factors):
        return f"{text} It is within a factor of {_NEAR:g} of ideal theory throughout."
    furthest = max(factors, key=lambda value: abs(math.log(factors[value])))
    where = f"only at {', '.join(near)}" if near else "nowhere"
    return (
        f"{text} It is within a factor of {_NEAR:g} of ideal theory {where}, and "
        f"{times(factors[furthest])} times ideal at {furthest}."
    )
