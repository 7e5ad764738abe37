"""The search for the most secret bits, or key bits, per second within the targets.

It samples starting points, and optimises the best by sequential quadratic programming (SLSQP), with
finite-difference gradients evaluated in parallel. N is a real number until the end. The other
integers, such as the ramp, are stepped up and down for as long as the result improves.

A `Function` for scipy's optimisers returns the objective to maximise, then the constraint margins.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy import optimize

from kljn_spice.designing.candidates import Candidate, Trials
from kljn_spice.designing.ranges import Range
from kljn_spice.designing.targets import Targets
from kljn_spice.link.design.elements import capacitance_of, connected
from kljn_spice.link.design.notation import setting
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.signals.random_streams import Purpose, stream
from kljn_spice.link.simulate.equivalents import planning_equivalent
from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Count

_STARTS = 16
# In samples: the loop's longest time constant at a start. Links that keep a secret lie in the first
# range, and the fastest links in the second.
_SECRET_DELAYS, _FASTEST_DELAYS = Range(0.003, 0.1), Range(0.05, 1.0)
# In natural-log units: the finite-difference step, and how far one optimiser run may move.
_DIFFERENCE, _REACH = 0.03, 2.5
# The optimiser aims this far inside each constraint, because it may end slightly outside.
_SLACK = 0.002
_LEAST_GAIN, _MOST_MOVES = 0.01, 3
Function = Callable[[Floats], Floats]


class Search:
    def __init__(self, trials: Trials, on_step: Callable[[str], None]) -> None:
        self._trials, self._ranges, self._on_step = trials, trials.ranges, on_step
        varied = [name for name in self._ranges if name != "guard"]
        is_whole = {n: isinstance(PARAMETERS[n].kind, Count) and n != "samples" for n in varied}
        self._stepped = [name for name in varied if is_whole[name]]
        self._smooth = [name for name in varied if not is_whole[name]]

    def run(self, aim: Targets, seed: int) -> Candidate:
        """Search for the best design that meets the targets `aim`, or else the nearest miss."""
        detectors = self._trials.design.detector
        rng = stream(seed, 0, Purpose.SEARCH)
        self._on_step(f"Assessing {_STARTS} starting designs")
        starts = list(itertools.chain(*self._trials.assess(self._starts(rng), detectors)))
        failures = [start.failure for start in starts if start.failure]
        if len(failures) == len(starts):
            raise InputError(f"No design in these ranges can be simulated. {failures[0].reason}")
        climbed = []
        for detector in detectors:
            own = [s for s in starts if not s.failure and s.design.detector == (detector,)]
            climbed.append(self._climb(max(own, key=lambda s: s.merit(aim)), aim, self._smooth))
        best = max(climbed, key=lambda candidate: candidate.merit(aim))
        for name in self._stepped:
            best = self._step(best, name, aim)
        return self.finish(best, aim)

    def climb_from(self, other: Candidate, aim: Targets) -> Candidate:
        """Optimise the continuous parameters locally, starting from their values in `other`.

        `other` is a design from another search. Returns the best design visited for targets `aim`.
        """
        return self._climb(self.moved(other, aim), aim, self._smooth)

    def finish(self, start: Candidate, aim: Targets) -> Candidate:
        """Optimise locally from `start`, and return the best candidate with an integer N."""
        best = self._climb(start, aim, self._smooth)
        if best.shortfall(aim) > 0.1:
            best = self._climb(best, aim, self._smooth, nearest=True)
        if "samples" in self._ranges:
            others = [name for name in self._smooth if name != "samples"]
            for samples in {f(best.values["samples"]) for f in (math.floor, math.ceil)}:
                self._climb(self.moved(best, aim, samples=samples), aim, others)
        whole = [c for c in self._trials.all if c.is_whole]
        # Misses that differ by under a thousandth count as equal, but any miss is worse than none.
        return max(whole, key=lambda c: (-math.ceil(1000 * c.shortfall(aim)), c.log_rate(aim)))

    def _starts(self, rng: np.random.Generator) -> list[dict[str, float]]:
        """Starting points from a Latin hypercube, with each bandwidth scaled to the loop's RC."""
        design = self._trials.design
        farads = capacitance_of(connected(planning_equivalent(design).board.elements, (0, 0)))
        shares = {
            name: (rng.permutation(_STARTS) + rng.random()) / _STARTS for name in self._smooth
        }
        # A smooth ramp needs about twice the samples.
        starts, share = [], 0.75 if design.ramp_shape == "erf" else 0.5
        delays = _SECRET_DELAYS if self._trials.with_leak else _FASTEST_DELAYS
        for n in range(_STARTS):
            start = {name: self._ranges[name].value(shares[name][n]) for name in self._smooth}
            start |= {name: round(self._ranges[name].value(share)) for name in self._stepped}
            if "bandwidth" in start and farads:
                high = start.get("r_low", design.r_low) * start.get("alpha", design.alpha)
                wanted = delays.value(shares["bandwidth"][n]) / (high * farads)
                start["bandwidth"] = self._ranges["bandwidth"].value(
                    self._ranges["bandwidth"].share(wanted)
                )
            starts.append(start)
        return starts

    def _step(self, best: Candidate, name: str, aim: Targets) -> Candidate:
        allowed = self._ranges[name]
        for direction in (-1, 1):
            first = best
            while True:
                now = best.values[name]
                value = min(max(now + direction * max(1, now // 3), allowed.low), allowed.high)
                moved = self.moved(best, aim, **{name: value})
                tried = best if value == now else self._climb(moved, aim, self._smooth)
                if tried.merit(aim) < best.merit(aim) + _LEAST_GAIN:
                    break
                best = tried
            if best is not first:
                break
        return best

    def moved(self, start: Candidate, aim: Targets, **values: float) -> Candidate:
        return self._best_rows([start.values | values], start, aim)[0]

    def _best_rows(
        self, points: Sequence[dict[str, float]], like: Candidate, aim: Targets
    ) -> list[Candidate]:
        """Assess each set of parameter values in `points`, and return each with its best scheme.

        The detector is that of the candidate `like`. One assessment covers all the schemes at once.
        """
        found = self._trials.assess(points, like.design.detector[:1])
        return [max(rows, key=lambda row: row.merit(aim)) for rows in found]

    def _climb(
        self, start: Candidate, aim: Targets, names: list[str], *, nearest: bool = False
    ) -> Candidate:
        """Optimise the parameters `names` locally from `start`, and return the best design visited.

        It maximises the secret or key rate within the targets `aim`. With `nearest`, it instead
        minimises the amount by which the targets are missed.
        """
        ranges, met = [self._ranges[name] for name in names], [start]
        spans = np.array([allowed.span for allowed in ranges])
        origin = spans * [
            r.share(start.values[name]) for name, r in zip(names, ranges, strict=True)
        ]

        def figures(places: Floats) -> Floats:
            """For each row of `places`, a point in the search space: ln(rate), then the margins.

            Each margin says how well one target is met, and is negative if it is missed.
            """
            points = [
                start.values | {n: r.value(x) for n, r, x in zip(names, ranges, row, strict=True)}
                for row in places / spans
            ]
            met.extend(found := self._best_rows(points, start, aim))
            return np.array([[c.log_rate(aim), *(c.margins(aim) - _SLACK)] for c in found])

        def value(place: Floats) -> Floats:
            return np.asarray(figures(place[None])[0])

        def slopes(place: Floats) -> Floats:
            steps = np.minimum(_DIFFERENCE, spans / 2)
            steps = np.where(place + steps > spans, -steps, steps)
            here, *there = figures(np.vstack([place, place + np.diag(steps)]))
            return np.asarray((np.array(there) - here).T / steps)

        optimiser = least_miss if nearest else most_within_margins
        for _ in range(_MOST_MOVES):
            if not names:
                break
            bounds = np.maximum(origin - _REACH, 0), np.minimum(origin + _REACH, spans)
            last = origin
            origin = optimiser(value, slopes, origin, bounds)
            if abs(origin - last).max() < 0.95 * _REACH:
                break
        best = max(met, key=lambda c: -c.shortfall(aim) if nearest else c.merit(aim))
        self._on_step(_progress(best, aim))
        return best


def _progress(best: Candidate, aim: Targets) -> str:
    """A progress line for the best design so far, without its secret rate (not yet validated)."""
    design = best.design
    state = "" if best.shortfall(aim) < 0.02 else ", outside the targets"
    return (
        f"Searching: {design.detector[0]} at {setting('bandwidth', design.bandwidth)}, with "
        f"N = {design.samples} and ramp {design.ramp}{state}"
    )


class _Enough(Exception):
    """Raised to stop an optimiser early, since slight noise in the objective can prolong it."""


def most_within_margins(
    value: Function, slopes: Function, start: Floats, bounds: tuple[Floats, Floats]
) -> Floats:
    places = [start]
    calls = itertools.count(1)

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
