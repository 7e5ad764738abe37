"""The five result figures of the Flip-KLJN paper, from ngspice transients over exact theory."""

from kljn_spice import Design, Sweep, plot_sweep

from workspace import Workspace, open_workspace, panels

IDEAL = Design(cable="ideal")
JVCD = IDEAL.replace(detector="jvcd")
BITS = 12_000


def draw(
    space: Workspace, done: Sweep, name: str, title: str, curves: list[str], quantity: str = "ber"
) -> None:
    figure, axes = panels(len(curves) or 1)
    for ax, shown in zip(axes, [[curve] for curve in curves] or [[]], strict=True):
        plot_sweep(done, ax, quantity=quantity, curves=shown)
        ax.set_title("".join(shown), size=10)
    space.save(figure, name, title, done)


def main() -> None:
    space, both = open_workspace(__doc__), ["flip/jvcd", "classic/jvcd"]

    done = space.sweep(IDEAL, {"samples": list(range(10, 101, 10))}, bits=BITS, rare=True)
    draw(space, done, "paper-samples", "BER against N, at alpha = 10", [])

    vary = {"samples": [20, 40, 60, 80, 100], "alpha": [5, 6, 7, 9, 12]}
    done = space.sweep(JVCD, vary, bits=BITS, rare=True)
    draw(space, done, "paper-samples-alpha", "BER against N, for several alpha", both)

    vary = {"alpha": [2, 3, 4, 6, 8, 10, 14, 20], "samples": [100, 200]}
    done = space.sweep(IDEAL, vary, bits=BITS, rare=True)
    draw(
        space, done, "paper-alpha", "BER against alpha", ["flip/voltage", "classic/voltage", *both]
    )

    snr, calibrated = list(range(0, 25, 4)), JVCD.replace(thresholds="calibrated")
    done = space.sweep(calibrated, {"snr": snr, "alpha": [5, 10, 15]}, bits=BITS, rare=True)
    draw(space, done, "paper-snr", "BER against SNR, with calibrated thresholds", both)

    snr = list(range(0, 25, 2))
    done = space.sweep(JVCD, {"snr": snr, "thresholds": ["nominal", "calibrated"]}, bits=BITS // 2)
    draw(space, done, "paper-discards", "Discards against SNR, at alpha = 10", both, "discarded")


if __name__ == "__main__":
    main()
