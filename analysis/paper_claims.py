"""Our value for each numerical statement in the results section of the Flip-KLJN paper."""

import itertools
import math
from typing import Any

from scipy import optimize

from kljn_spice import Design, exchange, theory

from workspace import open_workspace


def ber(scheme: str, detector: str = "jvcd", **changes: Any) -> float:
    return theory(Design(scheme=(scheme,), detector=(detector,), **changes))[0].exact_ber or 0


def samples_for(target: float, on_flag: str) -> int:
    """The fewest samples that take Flip with jvcd to the target."""
    return next(n for n in itertools.count(10) if ber("flip", samples=n, on_flag=on_flag) <= target)


def alpha_for(target: float, on_flag: str) -> float:
    def excess(alpha: float) -> float:
        return math.log(ber("flip", alpha=alpha, on_flag=on_flag) / target)

    return float(optimize.brentq(excess, 2, 50))


def mismatch_length(bits: int) -> str:
    periods = exchange(Design(cable="ideal", detector=("voltage",)), bits=bits).periods
    runs = itertools.groupby(period.states[0] != period.states[1] for period in periods)
    lengths = [len(list(run)) for differ, run in runs if differ]
    return f"{sum(lengths) / max(len(lengths), 1):.2f} periods, over {len(lengths)} mismatches"


def main() -> None:
    quick = open_workspace(__doc__).quick
    print("a state mismatch lasts", mismatch_length(300 if quick else 30_000))
    for rule in ("hold", "follow"):
        print(f"\non a flag: {rule}")
        print(
            "  N to match classic at 25, 45:",
            [samples_for(ber("classic", samples=n), rule) for n in (25, 45)],
        )
        print(
            "  N for 1e-6:",
            samples_for(1e-6, rule),
            f"; BER at 75: {ber('flip', samples=75, on_flag=rule):.1e}",
        )
        extra = [alpha_for(ber("classic", alpha=alpha), rule) - alpha for alpha in (5, 6, 7)]
        print("  alpha to add at 5, 6, 7:", [round(value, 2) for value in extra])
        for n in (100, 200):
            flip = ber("flip", samples=n, on_flag=rule)
            print(
                f"  N = {n}: BER {flip:.1e}, {flip / ber('classic', samples=n):.3g} times classic"
            )
    print(
        "\nFlip, voltage, alpha 10, 100, 1e4:",
        [f"{ber('flip', 'voltage', alpha=a):.1e}" for a in (10, 100, 1e4)],
    )
    for thresholds, snr in itertools.product(("nominal", "calibrated"), (4, 8, 10, 16, 30)):
        rows = theory(Design(detector=("jvcd",), snr=snr, thresholds=thresholds))
        found = (f"{r.scheme} drops {r.exact_discarded:.1%}, BER {r.exact_ber:.1e}" for r in rows)
        print(f"{thresholds}, {snr} dB:", "; ".join(found))


if __name__ == "__main__":
    main()
