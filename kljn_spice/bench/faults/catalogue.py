"""Lists a bench's possible faults, and selects the smallest set that explains a capture.

A fault changes several *unknowns* together. Most unknowns are the logarithm of a part's real value
over the design's. The cost of a set of faults is its residual χ² plus a penalty (`price`) for each
fault, which noise alone would overcome about once in 15,000 tries.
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
    """A candidate fault: one way in which a bench can differ from its design.

    Each of the `directions` is a combination of unknowns with its own fitted size. `subject` names
    the faulty part, and is used only in messages.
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
    """Lists every candidate fault for a design and the `present` probes.

    `now` is the current estimate, about which a series resistance is linearised. `differences`
    lists the currents measured as a difference of two channels, which pick up some of the voltage
    if the channels' gains differ.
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

    A fault's size is the change in the unknown of the bank's lowest resistor.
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
    """A set of faults with their sizes, as fitted to a capture.

    `sizes` holds what each fault adds to the unknowns. `chi_square` is the residual χ².
    """

    sizes: dict[Fault, Values]
    values: Values
    chi_square: float
    cost: float


@dataclass(frozen=True)
class LinearProblem:
    """The linearised fault fit: least squares for `slopes` @ x = `target`, with unit errors.

    x holds the values of the `unknowns`, and `slopes` is the Jacobian. `inflation` multiplies every
    fault's penalty while the problem is still far from linear.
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
        """The half-width of the 95% interval of the fault's first size."""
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
        """The lowest-cost set of faults, found by adding, dropping or swapping one at a time."""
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
        """The faults that would fit about as well in place of `fault`, best first, with sizes."""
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
        """Whether the evidence is too weak to blame the parts that `fault` names.

        It is too weak if the capture fits as well with one such part left at its designed value.
        The penalties favour one broad fault over two narrow ones, so a rival may have one more.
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
                is_simple = sum(len(f.directions) for f in each.sizes) <= dimensions + 1
                if each.cost < best.cost + _AS_GOOD or (
                    is_simple and each.chi_square < best.chi_square + _AS_GOOD
                ):
                    return True
        return not parts

    def surely_off(self, best: Explanation, fault: Fault) -> Values:
        """The sizes of a multi-part fault that differ from zero by about four standard errors."""
        reach = self.reach(best, fault)
        return {u: size for u, size in best.sizes[fault].items() if abs(size) > 2 * reach}

    def _blamed(self, best: Explanation, fault: Fault) -> list[set[Unknown]]:
        """The groups of unknowns that `fault` blames: by resistor and by party, or singly."""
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
    """The unknowns that a fault changes. For a series resistance, only the lowest resistor's."""
    return {u for u in fault.unknowns if fault.kind != "series" or not u.resistor}
