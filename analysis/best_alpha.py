"""Which alpha is best for a given capacitance?"""

from kljn_spice import Design, plot_sweep

from workspace import open_workspace, panels

DESIGN = Design(cable="ideal", scheme=("flip",), detector=("ml",), samples=50, guard=60)


def main() -> None:
    space = open_workspace(__doc__)
    alphas, capacitances = [2, 3, 5, 7, 10, 15, 20, 30, 50, 100], [10e-12, 30e-12, 100e-12]
    figure, axes = panels(2)
    for ax, thresholds in zip(axes, ("nominal", "calibrated"), strict=True):
        done = space.sweep(
            DESIGN.replace(thresholds=thresholds),
            {"alpha": alphas, "wire_capacitance": capacitances},
            bits=40_000,
            engine="linear",
            rare=True,
        )
        plot_sweep(done, ax)
        ax.set_title(f"{thresholds} levels", size=10)
        for capacitance in done.vary["wire_capacitance"]:
            curve = [r for r in done.completed if r.design.wire_capacitance == capacitance]
            best = min(curve, key=lambda result: result.results[0].ber or 1)
            print(thresholds, capacitance, "best alpha", best.design.alpha, best.results[0].ber)
    space.save(figure, "best-alpha", "Flip with ml at N = 50, 1 kΩ and 1 MHz", done)


if __name__ == "__main__":
    main()
