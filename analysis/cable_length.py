"""How long may a Cat5e cable be at each bandwidth?"""

from kljn_spice import Design, plot_sweep

from workspace import open_workspace, panels

DESIGN = Design(
    cable="cat5e", scheme=("flip",), detector=("jvcd",), thresholds="calibrated", guard=20
)


def main() -> None:
    space = open_workspace(__doc__)
    figure, (ax,) = panels(1)
    lengths = [round(10 ** (n / 4)) for n in range(4, 16)]
    done = space.sweep(
        DESIGN,
        {"length": lengths, "bandwidth": [1e3, 3e3, 1e4]},
        bits=40_000,
        engine="linear",
        rare=True,
        target_ber=1e-6,
    )
    plot_sweep(done, ax)
    space.save(figure, "cable-length", "Flip with jvcd through Cat5e, calibrated", done)
    for crossing in done.crossings():
        print(crossing.others, crossing.side, crossing.value)


if __name__ == "__main__":
    main()
