"""How many secret bits per second can Cat5e carry, against an Eve with a floor of 60 or 100 dB?"""

import numpy as np
from matplotlib.ticker import EngFormatter, FuncFormatter

from kljn_spice import Design, optimise

from workspace import open_workspace, panels

FLOORS = [60.0, 100.0]
LINK = Design(cable="cat5e", generator_rms=1.0, bandwidth=1.0, alpha=30, guard=0, ramp=8).replace(
    scheme="classic", detector="jvcd"
)


def main() -> None:
    space = open_workspace(__doc__)
    figure, (ax,) = panels(1)
    lengths, free, bits = [10, 100, 1000, 10_000], ["r_low", "bandwidth", "samples"], 1000
    link, floors = LINK, FLOORS
    if space.quick:
        lengths, free, bits = [100], ["samples"], 100
        link, floors = LINK.replace(r_low=30, bandwidth=1e3), FLOORS[:1]
    for floor, marker in zip(floors, "os", strict=False):
        rates = []
        for length in lengths:
            design = link.replace(length=length, eve_floor=floor)
            best = optimise(design, free=free, bits=bits, store=space.out / "studies.sqlite")
            rates.append(best.secret_rate if best.feasible else np.nan)
            found = {parameter: getattr(best.design, parameter) for parameter in free}
            print(floor, length, f"{rates[-1]:.3g} bit/s", found, best.limited_by, flush=True)
        ax.loglog(lengths, rates, marker=marker, label=f"Eve's floor: {floor:g} dB")
    ax.set(xlabel="length of Cat5e", ylabel="net secret rate (bit/s)")
    ax.xaxis.set_major_formatter(EngFormatter(unit="m"))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{rate:g}"))
    ax.grid(alpha=0.3)
    ax.legend()
    figure.suptitle(
        "The best link for a BER of 1e-6, with an Eve who sees up to 10 MHz held to 55%\n"
        "Ideal switches, 1 V behind R_L, alpha 30, smooth noise with a ramp of 8",
        size=10,
    )
    figure.savefig(space.out / "rate-distance.png", dpi=100)
    print(space.out / "rate-distance.png")


if __name__ == "__main__":
    main()
