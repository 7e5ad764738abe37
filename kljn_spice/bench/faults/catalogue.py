"""Lists the faults that hardware could have, and selects the set that best explains a capture.

An *unknown* is one fitted parameter, usually log(a part's real value / its designed value). A fault
changes one or more unknowns together, by a fitted amount, its *size*. The cost of a set of faults
is its residual χ² plus a penalty (`price`) for each fault. The penalty is so high that noise alone
would make a fault worth adding about once in 15,000 tries.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from kljn_spice.link.design.board import resistor_names
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Floats

WIRE = ("wire_resistance", "wire_capacitance", "wire_inductance")
BANKS = ("generator", "resistor", "series")
INSTRUMENTS = ("gain", "lag", "noise", "mix")
_PROBABILITY = 6e-5
# In χ². Where two faults explain a capture alike, the hardware is named first, which is safer, and
# a generator's output resistance before a resistor.
_HANDICAPS = {"gain": 4.0, "noise": 4.0, "resistor": 2.0}
# In χ². An explanation that is worse by less than this cannot be told from the best.
_AS_GOOD = 6.0
# Keeps an unknown that the capture cannot show at the design's value.
_RIDGE = 0.1


class Unknown(NamedTuple):
    """One parameter of the fault fit, such as a resistor's error or a channel's gain.

    `place` is the index of a party or a probe, and `resistor` an index into that party's bank.
    """

    kind: str
    place: int = 0
    resistor: int = 0


Values = dict[Unknown, float]


@dataclass(frozen=True, eq=False)
class Fault:
    """A candidate fault: one way in which the hardware or instruments can differ from the design.

    Each of the `directions` gives weights to fit parameters that change together, by one fitted
    amount. `kind` is the quantity, such as "gain". `subject` names the faulty part in messages.
    """

    kind: str
    subject: str
    directions: tuple[Values, ...]
    # Whether it scales every signal alike, as an error in undoing an AC coupling would.
    is_common: bool = False

    @cached_property
    def unknowns(self) -> list[Unknown]:
        return [unknown for direction in self.directions for unknown in direction]

    @cached_property
    def price(self) -> float:
        sizes = len(self.directions)
        return float(special.chdtri(sizes, _PROBABILITY)) + sizes - 1 + _HANDICAPS.get(self.kind, 0)


def catalogue(
    design: Design, present: Sequence[int], differences: Sequence[int], now: Values
) -> list[Fault]:
    """Lists every fault to try when fitting a capture of the probes with the indices `present`.

    `differences` lists the current probes measured as a difference of two channels, which pick up
    some of the voltage if the channels' gains differ. `now` holds the fit parameters' latest
    values, about which the effect of an extra series resistance is linearised.
    """
    faults = [*_of_banks(design, "generator"), *_of_banks(design, "resistor")]
    faults += _in_series(design, now)
    if not design.cable_model:
        faults += [Fault(name, name, ({Unknown(name): 1.0},)) for name in WIRE]
    for n in differences:
        faults.append(Fault("mix", PROBES[n].replace("_", "-"), _together([Unknown("mix", n)])))
    return [*faults, *_of_channels(present)]


def _together(unknowns: Sequence[Unknown]) -> tuple[Values, ...]:
    return (dict.fromkeys(unknowns, 1.0),)


def _of_banks(design: Design, kind: str) -> Iterator[Fault]:
    names = resistor_names(len(design.bank))
    banks = [[Unknown(kind, side, n) for n in range(len(names))] for side in range(len(PARTIES))]
    every = [unknown for bank in banks for unknown in bank]
    yield Fault(kind, f"all the {kind}s", _together(every), is_common=True)
    yield Fault(kind, f"the {kind}s", tuple({unknown: 1.0} for unknown in every))
    for name, both in zip(names, zip(*banks, strict=True), strict=True):
        yield Fault(kind, f"both {name} {kind}s", _together(both))
    for party, bank in zip(map(str.capitalize, PARTIES), banks, strict=True):
        yield Fault(kind, f"{party}'s {kind}s", _together(bank))
        for name, unknown in zip(names, bank, strict=True):
            yield Fault(kind, f"{party}'s {name} {kind}", _together([unknown]))


def _in_series(design: Design, now: Values) -> Iterator[Fault]:
    """The candidate faults of an extra resistance in series with a party's whole resistor bank.

    The amount fitted for each is log(real / designed resistance) of the bank's lowest resistor.
    """
    ends = []
    for side, bank in enumerate(design.board.banks):
        lowest = now.get(Unknown("resistor", side), 0.0) or 1e-6
        ohms = bank[0].resistance * math.expm1(lowest)
        shares = (math.log1p(ohms / resistor.resistance) / lowest for resistor in bank)
        ends.append({Unknown("resistor", side, n): share for n, share in enumerate(shares)})
        yield Fault("series", f"{PARTIES[side].capitalize()}'s end", (ends[-1],))
    if design.banks[0][0] == design.banks[1][0]:
        yield Fault("series", "each end", (ends[0] | ends[1],))


def _of_channels(present: Sequence[int]) -> Iterator[Fault]:
    groups: dict[tuple[int, ...], str] = {(n,): PROBES[n].replace("_", "-") for n in present}
    for parity, quantity in enumerate(("voltage", "current")):
        if own := tuple(n for n in present if n % 2 == parity):
            groups.setdefault(own, f"both {quantity}s")
            yield Fault("noise", quantity, _together([Unknown("noise", n) for n in own]))
    for own, subject in groups.items():
        yield Fault("gain", subject, _together([Unknown("gain", n) for n in own]))
    if tuple(present) not in groups:
        every = _together([Unknown("gain", n) for n in present])
        yield Fault("gain", "all the channels", every, is_common=True)
    later = [n for n in present if n - 2 in present]
    for own in {*((n,) for n in later), tuple(later)} - {()}:
        subject = groups[own] if len(own) == 1 else "Bob's channels"
        yield Fault("lag", subject, _together([Unknown("lag", n) for n in own]))


@dataclass(frozen=True)
class Explanation:
    """A set of faults fitted to a capture, with the quality of the fit.

    `sizes` holds what each fault adds to each fit parameter, and `values` the parameters' totals.
    `cost` is the residual `chi_square` plus a penalty for each fault.
    """

    sizes: dict[Fault, Values]
    values: Values
    chi_square: float
    cost: float


@dataclass(frozen=True)
class LinearProblem:
    """The fault fit, linearised: least squares for `slopes` @ x = `target`, with unit variances.

    x holds the fit parameters that `unknowns` lists, `lowest` their lower bounds, and `slopes` the
    Jacobian. `inflation` multiplies the χ² penalty for adding a fault while the fit is still poor.
    """

    unknowns: list[Unknown]
    slopes: Floats
    target: Floats
    lowest: Floats
    inflation: float

    def _normal_equations(self, faults: Sequence[Fault]) -> tuple[Floats, Floats]:
        directions = [direction for fault in faults for direction in fault.directions]
        columns = self.slopes @ [[d.get(u, 0.0) for d in directions] for u in self.unknowns]
        return columns.T @ columns + _RIDGE * np.eye(len(directions)), columns.T @ self.target

    def reach(self, best: Explanation, fault: Fault) -> float:
        """The half-width of the 95% interval of the amount fitted for `fault` in the fit `best`.

        If the fault has several independent amounts, this is for the first.
        """
        curvature, _ = self._normal_equations([fault, *(f for f in best.sizes if f is not fault)])
        return 1.96 * math.sqrt(np.linalg.inv(curvature)[0, 0])

    def explain(self, faults: Sequence[Fault]) -> Explanation:
        amounts = iter(np.linalg.solve(*self._normal_equations(faults)).tolist())
        sizes = {
            fault: {
                u: x * size
                for d, size in zip(fault.directions, amounts, strict=False)
                for u, x in d.items()
            }
            for fault in faults
        }
        totals = [sum(own.get(u, 0.0) for own in sizes.values()) for u in self.unknowns]
        values = np.maximum(totals, self.lowest)
        chi_square = float(((self.target - self.slopes @ values) ** 2).sum())
        cost = chi_square + self.inflation * sum(fault.price for fault in faults)
        return Explanation(
            sizes, dict(zip(self.unknowns, values.tolist(), strict=True)), chi_square, cost
        )

    def best(self, faults: Sequence[Fault]) -> Explanation:
        """Selects the `faults` that minimise χ² plus a penalty for each, and returns their fit.

        The search is greedy: it adds, drops or swaps one fault at a time.
        """
        starts = [[], *([fault] for fault in faults if len(fault.directions) > 1)]
        return min((self._descend(start, faults) for start in starts), key=lambda e: e.cost)

    def _descend(self, start: list[Fault], faults: Sequence[Fault]) -> Explanation:
        best = self.explain(start)
        while True:
            held = list(best.sizes)
            fewer = [[f for f in held if f is not dropped] for dropped in held]
            others = [fault for fault in faults if fault not in held]
            sets = [*fewer, *([*s, f] for s, f in itertools.product([held, *fewer], others))]
            better = min(map(self.explain, sets), key=lambda e: e.cost)
            if better.cost > best.cost - 1e-6:
                return best
            best = better

    def rivals(
        self, best: Explanation, fault: Fault, faults: Sequence[Fault]
    ) -> dict[Fault, Values]:
        """The other `faults` that would fit about as well if they replaced `fault` in `best`.

        Each maps to the changes that it would make to the fit parameters. The best fit comes first.
        """
        rest = [f for f in best.sizes if f is not fault]
        tried = {
            other: self.explain([*rest, other])
            for other in faults
            if other not in best.sizes
            and (other.kind != fault.kind or len(other.directions) <= len(fault.directions))
        }
        close = [other for other, found in tried.items() if found.cost < best.cost + _AS_GOOD]
        return {f: tried[f].sizes[f] for f in sorted(close, key=lambda f: tried[f].cost)}

    def is_thin(self, best: Explanation, fault: Fault, faults: Sequence[Fault]) -> bool:
        """Whether the capture cannot confirm which resistors or generators `fault` affects.

        That is so if other `faults` fit about as well as `best` while leaving one of those parts as
        designed. Such an explanation may have one more free parameter than `best`.
        """
        others = [f for f in best.sizes if f.kind not in BANKS]
        dimensions = sum(len(f.directions) for f in best.sizes)
        parts = self._blamed(best, fault)
        for part in parts:
            allowed = [f for f in faults if f.kind in BANKS and not part & _moved(f)]
            rival = self.best([*allowed, *others])
            held = list(rival.sizes)
            wider = [self.explain([*held, f]) for f in allowed if f not in held]
            # Large faults that cancel each other are no rival, and are not linear either.
            for each in (e for e in (rival, *wider) if _largest(e) < 2 * _largest(best) + 0.1):
                # The cost's penalties favour one broad fault over two, so χ² is compared too.
                is_simple = sum(len(f.directions) for f in each.sizes) <= dimensions + 1
                if each.cost < best.cost + _AS_GOOD or (
                    is_simple and each.chi_square < best.chi_square + _AS_GOOD
                ):
                    return True
        return not parts

    def surely_off(self, best: Explanation, fault: Fault) -> Values:
        """The fitted errors of the parts in `fault` that exceed about 4 standard errors.

        It is for a fault that fits a separate error to each of several parts.
        """
        reach = self.reach(best, fault)
        return {u: size for u, size in best.sizes[fault].items() if abs(size) > 2 * reach}

    def _blamed(self, best: Explanation, fault: Fault) -> list[set[Unknown]]:
        """The sets of fit parameters that `fault` claims are wrong, so that each can be tested.

        A fault with one fitted amount gives a set per party and one per resistor, such as both Ls.
        A fault with an amount for each part gives a set for each part that is clearly off.
        """
        moved = _moved(fault)
        if len(fault.directions) > 1:
            return [{unknown} for unknown in self.surely_off(best, fault)]
        by_resistor = ({u for u in moved if u.resistor == own.resistor} for own in moved)
        by_party = ({u for u in moved if u.place == own.place} for own in moved)
        return [set(part) for part in {*map(frozenset, (*by_resistor, *by_party))}]


def _largest(explanation: Explanation) -> float:
    in_banks = (sizes for fault, sizes in explanation.sizes.items() if fault.kind in BANKS)
    return max((abs(size) for sizes in in_banks for size in sizes.values()), default=0.0)


def _moved(fault: Fault) -> set[Unknown]:
    """The fit parameters that a fault changes.

    An extra series resistance counts as changing only the lowest resistor of a bank.
    """
    return {u for u in fault.unknowns if fault.kind != "series" or not u.resistor}
