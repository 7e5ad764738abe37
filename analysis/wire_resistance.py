"""What does the wire's resistance alone do to the BER, and how much does calibration win back?"""

from kljn_spice import Design, plot_sweep

from workspace import open_workspace, panels


def main() -> None:
    space = open_workspace(__doc__)
    done = space.sweep(
        Design(cable="ideal", scheme=("flip",), detector=("jvcd",)),
        {
            "wire_resistance": [10, 30, 100, 300, 1e3, 2e3, 3e3],
            "thresholds": ["nominal", "calibrated"],
        },
        bits=20_000,
        rare=True,
        target_ber=1e-6,
    )
    figure, (top, bottom) = panels(2)
    plot_sweep(done, top)
    plot_sweep(done, bottom, quantity="discarded")
    space.save(
        figure, "wire-resistance", "Flip with jvcd through a resistive wire, all at 300 K", done
    )
    for result in done.completed:
        row, design = result.results[0], result.design
        print(design.wire_resistance, design.thresholds, row.ber, row.discarded)


if __name__ == "__main__":
    main()
