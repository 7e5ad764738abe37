"""The kinds of element that the loop is made of, in SI units, and the ladder for a uniform line."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

GROUND = "0"
# The input that carries the design's DC offset and hum. Each noise channel has an input too.
OFFSET = "offset"
_SHIELD_RESISTANCE = 0.01


def noise_input(channel: str) -> str:
    return f"noise_{channel}"


@dataclass(frozen=True)
class Source:
    """A source's value: the waveform of the circuit input named `input`, times `gain`.

    An input is a signal fed to the simulation, such as one channel's noise or the DC offset.
    """

    input: str
    gain: float


@dataclass(frozen=True)
class Element:
    """Base class of the circuit elements: a name, and the nodes that the element connects to.

    If a switch can disconnect the element, `behind` holds that switch's party and resistor indices.
    """

    name: str
    nodes: tuple[str, ...]
    behind: tuple[int, int] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Branch(Element):
    """Voltage sources, a resistance and an inductance in series, positive at the first node.

    An empty branch is an ammeter. `thermal` names the channel of the resistance's thermal noise.
    """

    resistance: float = 0.0
    inductance: float = 0.0
    sources: tuple[Source, ...] = ()
    thermal: str = ""


@dataclass(frozen=True)
class Contact(Branch):
    """A switch, which is closed while its `control` input is high."""

    control: str = ""


@dataclass(frozen=True)
class Capacitor(Element):
    capacitance: float


@dataclass(frozen=True)
class Follower(Element):
    """An ideal amplifier: v(first node) = `gain` * (v(second node) - `zero`)."""

    gain: float
    zero: float = 0.0


@dataclass(frozen=True)
class Gated(Element):
    """A voltage source, positive at its first node, whose value depends on which switch is closed.

    Each of its `terms` is (SPICE expression, control line, gain), and adds gain × expression to the
    voltage while that control line is high.
    """

    terms: tuple[tuple[str, str, float], ...]


@dataclass(frozen=True)
class Injection(Element):
    """A controlled current source that drives current into its node."""

    source: Source


@dataclass(frozen=True)
class ChargePulse(Element):
    """The `charge` in C that a party's switches inject when they change state.

    The pulse's waveform comes from the circuit input that has the same name as this element.
    """

    charge: float


@dataclass(frozen=True)
class Part(Element):
    """An instance of the user's model for a `slot`, such as "cable". The nodes are its pins."""

    slot: str


@dataclass(frozen=True)
class Cable(Element):
    """A uniform transmission line, given by its total R, L, C and G. Nodes: near, far and return.

    `sources` model its thermal noise. Each one's gain is the rms noise of the whole resistance.
    With a `shield_gain`, its capacitance goes to a shield driven at that gain times the voltage.
    """

    resistance: float
    inductance: float
    capacitance: float
    conductance: float = 0.0
    sections: int = 1
    sources: tuple[Source, ...] = ()
    shield_gain: float | None = None


def connected(elements: Iterable[Element], pair: tuple[int, int]) -> list[Element]:
    """The elements that are in the loop while Alice and Bob hold this pair of resistors."""
    return [e for e in elements if e.behind is None or e.behind[1] == pair[e.behind[0]]]


def capacitance_of(elements: Iterable[Element]) -> float:
    return sum(e.capacitance for e in elements if isinstance(e, Capacitor | Cable))


def stores_energy(element: Element) -> bool:
    """Whether an element can store energy. A user's model is assumed to."""
    if isinstance(element, Cable):
        return bool(element.inductance or element.capacitance)
    if isinstance(element, Branch):
        return bool(element.inductance)
    return isinstance(element, Capacitor | ChargePulse | Part)


def with_ladders(elements: Iterable[Element]) -> Iterator[Element]:
    """The elements, with pi sections in place of each cable."""
    for element in elements:
        yield from _ladder(element) if isinstance(element, Cable) else [element]


def _ladder(cable: Cable) -> Iterator[Element]:
    count, (near, far, below) = cable.sections, cable.nodes
    taps = [near, *(f"tap{n}" for n in range(1, count)), far]
    sources = _sources_by_section(cable)
    for n, ends in enumerate(itertools.pairwise(taps)):
        series = cable.resistance / count, cable.inductance / count
        yield Branch(f"section{n + 1}", ends, *series, sources.get(n, ()))
    returns = [below] * len(taps)
    if cable.shield_gain is not None and cable.capacitance:
        returns = [f"shield{n}" for n in range(len(taps))]
        # One amplifier alone would be unstable on a long line, so there is one at each end.
        yield Follower("near_shield", (returns[0], near), cable.shield_gain)
        yield Follower("far_shield", (returns[-1], far), cable.shield_gain)
        for ends in itertools.pairwise(returns):
            yield Branch(ends[1], ends, _SHIELD_RESISTANCE)
    for n, ends in enumerate(zip(taps, returns, strict=True)):
        fraction = (1 if 0 < n < count else 0.5) / count
        if cable.capacitance:
            yield Capacitor(f"tap{n}", ends, fraction * cable.capacitance)
        if cable.conductance:
            yield Branch(f"leak{n}", ends, 1 / (fraction * cable.conductance))


def _sources_by_section(cable: Cable) -> dict[int, tuple[Source]]:
    """The cable's thermal noise sources, keyed by the index of the ladder section that holds each.

    Each source sits in the middle of a group of sections, and is scaled to the group's resistance.
    """
    stretches = np.array_split(np.arange(cable.sections), len(cable.sources) or 1)
    placed = {}
    for source, stretch in zip(cable.sources, stretches, strict=False):
        gain = source.gain * math.sqrt(len(stretch) / cable.sections)
        placed[int(stretch[len(stretch) // 2])] = (Source(source.input, gain),)
    return placed
