"""How fast can Cat5e carry a raw key at a BER of 1e-6, with Flip and with classic KLJN?"""

from matplotlib.ticker import EngFormatter, NullFormatter

from kljn_spice import Design, optimise

from workspace import open_workspace, panels

LINK = Design(
    cable="cat5e", generator_rms=0.2, bandwidth=1.0, thresholds="calibrated", detector="jvcd"
)
TARGET_BER = 1e-6


def main() -> None:
    space = open_workspace(__doc__)
    figure, (ax,) = panels(1)
    link, schemes, lengths = LINK, ["flip", "classic"], [10, 100, 1000]
    free, bits = ["r_low", "bandwidth", "samples", "guard"], 3000
    if space.quick:
        link, schemes, lengths = LINK.replace(r_low=100, bandwidth=1e4), schemes[:1], [100]
        free, bits = ["samples"], 100
    for scheme, marker in zip(schemes, "os", strict=False):
        rates = {}
        for length in lengths:
            best = optimise(
                link.replace(length=length, scheme=scheme),
                maximise="key-rate",
                target_ber=TARGET_BER,
                free=free,
                bits=bits,
                store=space.out / "studies.sqlite",
            )
            if best.feasible:
                rates[length] = best.key_rate
            found = {parameter: getattr(best.design, parameter) for parameter in free}
            print(scheme, length, f"{best.key_rate:.3g} bit/s", found, best.confirmed, flush=True)
        ax.loglog(list(rates), list(rates.values()), marker, label=scheme)
    ax.set(xlabel="length of Cat5e", ylabel="raw key rate")
    ax.xaxis.set(major_formatter=EngFormatter(unit="m"), minor_formatter=NullFormatter())
    ax.yaxis.set(major_formatter=EngFormatter(unit="bit/s"), minor_formatter=NullFormatter())
    ax.grid(alpha=0.3)
    ax.legend()
    figure.suptitle(
        "The fastest link found for a BER of 1e-6. This rate is not secret.\n"
        "jvcd with calibrated thresholds, alpha 10, 0.2 V behind R_L, ideal switches",
        size=10,
    )
    figure.savefig(space.out / "key-rate.png", dpi=100)
    print(space.out / "key-rate.png")


if __name__ == "__main__":
    main()
