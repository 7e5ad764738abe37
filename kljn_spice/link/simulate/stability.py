"""Detects oscillating amplifiers, which a run's time steps would hide, and refuses the circuit.

The loop starts at its DC operating point, with its real load, and is given a faint kick. Under the
trapezoidal rule, and with no breakpoints to damp it, an unstable mode grows at any step, and
fastest at a step near its period. The trial is therefore made at several step sizes. A stiff but
stable mode can also keep ringing, but in proportion to the kick, so a far fainter kick tells the
two apart.
"""

import itertools
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.elements import GROUND, Part
from kljn_spice.link.design.slots import flat_models, party_slots
from kljn_spice.link.netlist.loop import control_pins, party_nodes
from kljn_spice.link.netlist.steady_state_decks import kicked_deck
from kljn_spice.link.simulate.operating_point import loop_operating_point, reduced_to_dc
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.values.errors import SimulationError
from kljn_spice.values.units import HERTZ, VOLT, format_quantity

_SECONDS_PER_STEP, _STEPS = (2e-9, 5e-8, 1.5e-6, 5e-5), 600
# In volts: the kick, the fainter kick, and a swing that no stable circuit sustains after either.
_KICK, _FAINT_KICK, _SWING = 3e-5, 1e-7, 0.02
# The factor on the swing, from a trial's first third to its last, that counts as growth.
_GROWTH = 3.0
_MOST_SECTIONS = 8


@dataclass(frozen=True)
class Oscillation:
    """An oscillation on a model's pin: its peak-to-peak `swing` in volts, and its frequency.

    Both are measured late in a trial. In a party model, `net` is the net that swings most.
    """

    slot: str
    swing: float
    hertz: float
    is_growing: bool
    net: str | None


def check_stability(design: Design) -> bool:
    """Raises `InputError` if the circuit oscillates. Returns whether every trial could be run."""
    if not any(flat.is_active for flat in flat_models(design).values()):
        return True
    sections = min(design.board.sections, _MOST_SECTIONS)
    return _check(reduced_to_dc(design).replace(sections=sections))


@cache_per_ngspice(32)
def _check(design: Design) -> bool:
    top, is_proven = len(design.bank) - 1, True
    for step, pair in itertools.product(_SECONDS_PER_STEP, ((0, 0), (top, top), (0, top))):
        try:
            found = _trial(design, pair, step, _KICK) and _trial(design, pair, step, _FAINT_KICK)
        except SimulationError:
            is_proven = False
            continue
        if found and found.is_growing:
            found = _limit_cycle(design, pair, step) or found
        if found:
            raise flat_models(design)[found.slot].top.refuse(_in_words(design, pair, found))
    return is_proven


def _limit_cycle(design: Design, pair: tuple[int, int], step: float) -> Oscillation | None:
    """The final state of a growing oscillation in a longer trial, or None if none is reached."""
    with suppress(SimulationError):
        found = _trial(design, pair, step, _KICK, 10 * _STEPS)
        return found if found and not found.is_growing else None
    return None


def _in_words(design: Design, pair: tuple[int, int], found: Oscillation) -> str:
    how = "runs away from its operating point"
    if found.hertz:
        how = f"oscillates, at about {format_quantity(found.hertz, HERTZ, 2)}"
    if not found.is_growing:
        how += f", by {format_quantity(found.swing, VOLT, 2)} from peak to peak"
    subject = f"{found.net} is unstable: it" if found.net else "this circuit"
    return (
        f"with its real load and the resistors at {pair_name(design, *pair)}, {subject} {how}. "
        "Look for an amplifier that drives a capacitance with no resistor between, feedback of the "
        "wrong sign, or a negative value."
    )


def _trial(
    design: Design, pair: tuple[int, int], step: float, kick: float, steps: int = _STEPS
) -> Oscillation | None:
    flats, ours = flat_models(design), {GROUND, *control_pins(design)}
    parts = [e for e in design.board.elements if isinstance(e, Part) and flats[e.slot].is_active]
    slots = {
        f"v(x0.{node})": part.slot for part in parts for node in part.nodes if node not in ours
    }
    point, nets = loop_operating_point(design, pair), {}
    for party, slot in party_slots(design, "party").items():
        for net, node in party_nodes(design, party).items():
            if node in point.voltages and flats[slot].schematic.is_active(net):
                nets[f"v(x0.{node})"] = net
    vectors = list(slots | nets)
    deck = kicked_deck(design, pair, point.start, vectors, kick, step, steps)
    times, volts = simulate(deck, lambda raw: (raw.scale, raw.select(vectors)))
    if times[-1] < 0.99 * steps * step:
        raise SimulationError("ngspice stopped early.")
    first, middle, last = (volts[abs(times / times[-1] - n / 6) < 1 / 6] for n in (1, 3, 5))
    early, before, late = (np.ptp(part, axis=0) for part in (first, middle, last))
    is_growing = (late > _GROWTH * early) & (late > 1.5 * before) & (late > 10 * kick)
    is_unstable = is_growing | ((late > _SWING) & (late > 0.8 * before))
    # A board may have an oscillator of its own, so only its pins decide.
    swings = dict(zip(vectors, late * is_unstable, strict=True))
    is_unstable[len(slots) :] = False
    if not is_unstable.any():
        return None
    loudest = max(nets, key=swings.__getitem__, default="")
    worst = int((late * is_unstable).argmax())
    turns = np.count_nonzero(np.diff(last[:, worst] > last[:, worst].mean()))
    hertz = turns / 2 / (times[-1] / 3) if turns > 1 else 0.0
    return Oscillation(
        list(slots.values())[worst],
        float(late[worst]),
        hertz,
        bool(is_growing[worst]),
        nets[loudest] if swings.get(loudest) else None,
    )
