"""The statistics of Eve's named steady-state attacks, and the expansion of `--attack` names.

A statistic is given the probes and the current that Eve injects, each as (period, sample), and must
be at most quadratic in them. Its sign and threshold are worked out from the public design.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.signals.waveforms import Probes
from kljn_spice.secrecy.eve.learning import LEARNED
from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import suggest

Statistic = Callable[[Probes[Floats], Floats], Floats]
PASSIVE = "passive"
_USUAL_INJECTION = 0.1
_MOST_SAMPLES_PER_PERIOD = 1_000_000


def wire_resistance(probes: Probes[Floats], injection: Floats) -> Floats:
    """Attack statistic: the end with the higher resistor has the larger mean-square voltage."""
    alice, bob = probes.ends
    return _mean(alice.voltage - bob.voltage, alice.voltage + bob.voltage)


def power_flow(probes: Probes[Floats], injection: Floats) -> Floats:
    """Attack statistic: the difference between the powers that the two ends feed into the cable."""
    alice, bob = probes.ends
    return _mean(alice.voltage, alice.current) - _mean(bob.voltage, bob.current)


def capacitance(probes: Probes[Floats], injection: Floats) -> Floats:
    """Attack statistic: the lower resistor supplies more of the cable's charging current."""
    alice, bob = probes.ends
    return _mean(alice.current, _slope(alice.voltage)) - _mean(bob.current, _slope(bob.voltage))


def dc_offset(probes: Probes[Floats], injection: Floats) -> Floats:
    """Attack statistic: the line's DC voltage, set by how the two resistors divide an offset."""
    return _mean(probes.alice_voltage + probes.bob_voltage, np.ones_like(probes.alice_voltage))


def current_injection(probes: Probes[Floats], injection: Floats) -> Floats:
    """Attack statistic: more of Eve's injected current flows towards the lower resistor."""
    return _mean(injection, probes.alice_current - probes.bob_current)


STATISTICS: dict[str, Statistic] = {
    rule.__name__.replace("_", "-"): rule
    for rule in (wire_resistance, power_flow, capacitance, dc_offset, current_injection)
}
ACTIVE = "current-injection"
TRANSIENT, OPTIMAL = "transient", "optimal"
# These two are likelihood ratios: of the samples round each edge, and of all that she sees.
ATTACKS = (*STATISTICS, LEARNED, TRANSIENT, OPTIMAL)


def _mean(first: Floats, second: Floats) -> Floats:
    product: Floats = np.einsum("pn,pn->p", first, second) / first.shape[1]
    return product


def _slope(samples: Floats) -> Floats:
    """The derivative of the band-limited waveform, per sample."""
    lag = np.subtract.outer(np.arange(samples.shape[1]), np.arange(samples.shape[1]))
    slope: Floats = samples @ np.where(lag, (1 - 2 * (lag % 2)) / np.where(lag, lag, 1), 0).T
    return slope


def resolve_attacks(designs: Sequence[Design], settings: Settings) -> tuple[list[Design], Settings]:
    """Expand `passive` into attack names, and set a default current for `current-injection`."""
    injects = any(design.injection for design in designs)
    has_edges = settings.has_edges or all(design.ramp for design in designs)
    if settings.is_attack:
        for design in designs:
            _check_size(design)
    # Eve's Gaussian model may not hold for a user's models or custom generator.
    is_own = bool(settings.generator) or any(map(models_of, designs))
    is_usual = {ACTIVE: False, TRANSIENT: has_edges, LEARNED: is_own}
    names: list[str] = []
    for name in settings.attack:
        if name == PASSIVE:
            names += [n for n in ATTACKS if is_usual.get(n, True)]
        elif name not in ATTACKS:
            hint = suggest(name, (*ATTACKS, PASSIVE))
            raise InputError(f"--attack is {name[:60]}, but there is no such attack. {hint}.")
        elif name == TRANSIENT and not has_edges:
            raise InputError(
                f"--attack is {name}, but without a --ramp the linear engine has no edges. Use "
                "--engine ngspice."
            )
        else:
            names.append(name)
    if injects and PASSIVE in settings.attack:
        names.append(ACTIVE)
    if ACTIVE in names and not injects:
        designs = [design.replace(injection=_USUAL_INJECTION) for design in designs]
    return list(designs), replace(settings, attack=tuple(names))


def _check_size(design: Design) -> None:
    if (samples := design.period_samples * design.eve_rate) > _MOST_SAMPLES_PER_PERIOD:
        raise InputError(
            f"--eve-rate {design.eve_rate} gives Eve {samples:,} samples in each period, but the "
            f"limit is {_MOST_SAMPLES_PER_PERIOD:,}. Lower --eve-rate or --samples."
        )
