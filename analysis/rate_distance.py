"""How many secret bits per second can the best link carry, from 10 m to 100 km?"""

import numpy as np
from matplotlib.ticker import EngFormatter, FuncFormatter

from kljn_spice import Design, optimise

from workspace import open_workspace, panels

CABLES = {"cat5e": "Cat5e", "rg58": "RG-58"}
LINK = Design(generator_rms=1.0, bandwidth=1.0, detector=("jvcd",), ramp=4)
FREE = {"alpha": (2, 30), **dict.fromkeys(["r_low", "bandwidth", "samples", "guard", "ramp"])}


def main() -> None:
    space = open_workspace(__doc__)
    figure, (ax,) = panels(1)
    lengths, free, bits = np.geomspace(10, 1e5, 9).round().tolist(), FREE, 4000
    link = LINK
    if space.quick:
        lengths, free, bits = [10], {"bandwidth": None}, 100
        link = LINK.replace(alpha=30, samples=30)
    for (cable, name), marker in zip(CABLES.items(), "os", strict=True):
        rates = []
        for length in lengths:
            design = link.replace(cable=cable, length=length)
            best = optimise(design, free=free, bits=bits, store=space.out / "studies.sqlite")
            rates.append(best.secret_rate if best.feasible else np.nan)
            found = {parameter: getattr(best.design, parameter) for parameter in free}
            print(name, length, f"{rates[-1]:.3g} bit/s", found, best.limited_by, flush=True)
        ax.loglog(lengths, rates, marker=marker, label=name)
    ax.set(xlabel="length of the cable", ylabel="net secret rate (bit/s)")
    ax.xaxis.set_major_formatter(EngFormatter(unit="m"))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{rate:g}"))
    ax.grid(alpha=0.3)
    ax.legend()
    figure.suptitle(
        "The best link for a BER of 1e-6 and an Eve held to 55%, each confirmed on ngspice\n"
        "Ideal switches, alpha up to 30; Eve samples at 4 times the parties' rate with an SNR of "
        "40 dB",
        size=10,
    )
    figure.savefig(space.out / "rate-distance.png", dpi=100)
    print(space.out / "rate-distance.png")


if __name__ == "__main__":
    main()
