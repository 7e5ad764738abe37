"""Tests that the generators are Gaussian.

If Eve assumes the wrong order of the resistors, her estimate of a generator mixes both generators,
and is nearer to Gaussian. A sample of skewness s and excess kurtosis k then tells her about s²/12 +
k²/48 nats. Noise that is scaled to the same power in each period also leaks.
"""

import math

import numpy as np

from kljn_spice.bench.captures.silence import Measured
from kljn_spice.bench.generators.departures import (
    CERTAIN,
    generator_name,
    generators_in_words,
    loss_from,
    new_departure,
)
from kljn_spice.bench.generators.recovery import Generators
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.values.arrays import Floats
from kljn_spice.values.formatting import times

_MOST_VALUES, _MOST_SAMPLES, _FEWEST_PERIODS = 2**17, 64, 20


def check_gaussian(generators: Generators) -> Finding | None:
    design, found = generators.design, []
    samples = min(design.samples, _MOST_SAMPLES)
    # Noise that is drawn at instants of its own is least Gaussian there, wherever those lie.
    phases = np.arange(generators.rate) / generators.rate
    instants = design.window.start + np.add.outer(phases, np.arange(samples)).ravel()
    for party, resistor, rows in generators.each(_MOST_VALUES // len(instants)):
        if len(rows) < _FEWEST_PERIODS:
            continue
        values = generators.read(party, rows, instants).reshape(len(rows), len(phases), -1)
        windows, far = generators.windows[party, rows], generators.resistors[rows, 1 - party]
        # A probe fault can make the generator's apparent level depend on the far resistor.
        for own in (far == resistor for resistor in np.unique(far)):
            values[own], windows[own] = (x[own] / x[own].std() for x in (values, windows))
        tests = [t for n in range(len(phases)) for t in _moments(values[:, n], design.samples)]
        tests.append(_spread(windows))
        certain = [test for test in tests if test[3] > CERTAIN]
        if certain:
            found.append((max(certain), generator_name(design, party, resistor)))
    if not found:
        return None
    (nats, figure, value, _), _ = max(found)
    whose = generators_in_words(design, [name for _, name in found])
    evidence = f"the {figure} is {value.value:+.2f} ±{1.96 * value.error:.2f}, where it should be 0"
    if figure == "spread":
        evidence = f"a period's power has {times(value.value)} times the variance that it should"
    message = f"{whose} {'is' if len(found) == 1 else 'are'} not Gaussian: {evidence}"
    # Two generators play in a period, and d² is twice the evidence.
    return new_departure("not_gaussian", loss_from(2 * min(len(found), 2) * nats), message)


# One test's result: the nats leaked per period, the statistic's name, its value, and its z-score.
Outcome = tuple[float, str, Measured, float]


def _moments(values: Floats, samples: int) -> list[Outcome]:
    standard = (values - values.mean()) / values.std()
    skewness = Measured(float((standard**3).mean()), math.sqrt(6 / values.size))
    kurtosis = Measured(float((standard**4).mean() - 3), math.sqrt(24 / values.size))
    # Sample kurtosis has a long upper tail, which the logarithm compresses.
    z_score = 3 * abs(math.log1p(kurtosis.value / 3)) / kurtosis.error
    return [
        (
            samples * skewness.value**2 / 12,
            "skewness",
            skewness,
            abs(skewness.value) / skewness.error,
        ),
        (samples * kurtosis.value**2 / 48, "excess kurtosis", kurtosis, z_score),
    ]


def _spread(windows: Floats) -> Outcome:
    """Tests whether a generator's power varies between periods as Gaussian noise's would.

    Its variance divided by its squared mean should be 2/N. `windows` is (period, sample). Returns
    (nats leaked per period, "spread", ratio of the measured value to 2/N, z-score).
    """
    count, samples = windows.shape
    powers = (windows.astype(float) ** 2).mean(axis=1)
    ratio = max(float(powers.var(ddof=1) / powers.mean() ** 2 * samples / 2), 1e-9)
    error = math.sqrt((2 + 12 / samples) / count)
    # The cube root of a variance is nearly normal.
    z_score = 3 * abs(ratio ** (1 / 3) - 1) / error
    return (ratio - 1 - math.log(ratio)) / 2, "spread", Measured(ratio, error * ratio), z_score
