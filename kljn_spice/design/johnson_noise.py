"""The thermal noise of a resistor."""

BOLTZMANN = 1.380649e-23


def johnson_variance(resistance: float, *, temperature: float, bandwidth: float) -> float:
    """Open-circuit noise of a resistor in V², 4kTRB, for a one-sided spectrum.

    >>> f"{johnson_variance(1e3, temperature=300, bandwidth=1e6):.3e}"
    '1.657e-11'
    """
    return 4 * BOLTZMANN * temperature * resistance * bandwidth
