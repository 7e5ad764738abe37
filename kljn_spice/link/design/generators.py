"""The nominal rms of each generator: from a temperature, as given, or by VMG's rule.

Vadai, Mingesz and Gingl (VMG) showed that the parties' resistors may differ. LH and HL must then
have the same ⟨V²⟩, ⟨I²⟩ and ⟨VI⟩, which are three linear equations in the generators' variances.
For resistors a and b with variances A and B, the three are

    (A b² + B a²) / (a + b)²,   (A + B) / (a + b)²   and   (A b - B a) / (a + b)².

They are taken at the middle of the wire, by adding half the series resistance to each resistor.
"""

import math

import numpy as np
from numpy.typing import NDArray

from kljn_spice.link.design.parameters import Parameters, johnson_variance

# By party, and then by resistor.
GeneratorRms = tuple[tuple[float, ...], ...]


def nominal_rms(design: Parameters, between: float) -> GeneratorRms:
    """The nominal rms voltages of the generators, as (party, resistor), before tolerances.

    `between` is the series resistance in Ω of the wire and other parts that join the two resistors.
    """
    per_ohm = johnson_variance(1, temperature=design.temperature, bandwidth=design.bandwidth)
    thermal = [tuple(math.sqrt(per_ohm * ohms) for ohms in bank) for bank in design.banks]
    if design.vmg:
        return by_vmg(design, between, thermal[0][0])
    given = [design.alice_generators, design.bob_generators]
    for side, port in enumerate(design.ports):
        if given[side]:
            given[side] = tuple(np.sqrt(port.power_gains @ np.square(given[side])).tolist())
    return given[0] or thermal[0], given[1] or thermal[1]


def by_vmg(design: Parameters, between: float, alices_low: float) -> GeneratorRms:
    """Generator rms voltages, as (party, resistor), that make LH and HL look alike to Eve.

    This is the Vadai-Mingesz-Gingl (VMG) rule, for two resistors per party, the lower first.
    `alices_low` is the rms of Alice's L generator, and `between` the series resistance in Ω that
    joins the two parties' resistors.
    """
    alice, bob = (np.array(design.banks) + between / 2) / design.r_low

    def moments(a: float, b: float) -> NDArray[np.float64]:
        """⟨V²⟩, ⟨I²⟩ and ⟨VI⟩ per unit variance of each party's generator, as (moment, party)."""
        return np.asarray(np.array([[b**2, a**2], [1, 1], [b, -a]]) / (a + b) ** 2)

    low_high, high_low = moments(alice[0], bob[1]), moments(alice[1], bob[0])
    unknown = np.column_stack([high_low, -low_high[:, 1]])
    # The variances are positive whenever both banks are in rising order.
    variances = np.linalg.solve(unknown, low_high[:, 0])
    alices_high, *bobs = (alices_low * np.sqrt(variances)).tolist()
    return (alices_low, alices_high), tuple(bobs)


def coolest_temperature(design: Parameters, rms: GeneratorRms) -> float:
    """The lowest noise temperature of any generator in K, the reference for parasitic noise."""
    if design.is_equilibrium:
        return design.temperature
    per_kelvin = johnson_variance(1, temperature=1, bandwidth=design.bandwidth)
    return float((np.square(rms) / design.banks).min() / per_kelvin)
