"""scipy's optimisers, set up for a function that is costly and slightly rough.

The function gives the figure to raise, and then the margins that must stay positive.
"""

import itertools
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from kljn_spice.signals.arrays import Floats

Function = Callable[[Floats], Floats]


class _Enough(Exception):
    """Ends an optimiser's run, which the slight roughness of an assessment could drag out."""


def most_within_margins(
    value: Function, slopes: Function, start: Floats, bounds: tuple[Floats, Floats]
) -> Floats:
    places, calls = [start], itertools.count(1)

    def loss(place: Floats) -> float:
        if next(calls) > 2 * len(places) + 3:
            raise _Enough
        return -float(value(place)[0])

    margins = {"type": "ineq", "fun": lambda x: value(x)[1:], "jac": lambda x: slopes(x)[1:].copy()}
    with suppress(_Enough), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        optimize.minimize(
            loss,
            start,
            jac=lambda x: -slopes(x)[0],
            method="SLSQP",
            bounds=optimize.Bounds(*bounds),
            constraints=margins,
            callback=lambda x: places.append(x.copy()),
            options={"maxiter": 10, "ftol": 2e-3},
        )
    return np.clip(places[-1], *bounds)


def least_miss(
    value: Function, slopes: Function, start: Floats, bounds: tuple[Floats, Floats]
) -> Floats:
    found = optimize.least_squares(
        lambda x: np.minimum(value(x)[1:], 0),
        np.clip(start, *bounds),
        jac=lambda x: slopes(x)[1:] * (value(x)[1:, None] < 0),
        bounds=bounds,
        method="dogbox",
        ftol=0.01,
        max_nfev=10,
    )
    return np.asarray(found.x)
