"""What do the switching edges leak, against the ramp and against the injected charge?"""

from kljn_spice import Design, plot_sweep

from workspace import open_workspace, panels

LINK = Design(
    cable="cat5e",
    length=50,
    bandwidth=1e3,
    temperature=1e15,
    samples=20,
    ramp=4,
    scheme=("flip",),
    detector=("jvcd",),
)


def main() -> None:
    space = open_workspace(__doc__)
    figure, (top, bottom) = panels(2)
    ramps = space.sweep(LINK, {"ramp": [0, 1, 2, 4, 8, 16]}, bits=6000, attacks="optimal")
    plot_sweep(ramps, top, quantity="eve_success")
    # At 5 kHz this line still holds some of a charge when Eve takes her first sample.
    charges = space.sweep(
        LINK.replace(bandwidth=5e3, length=20, eve_rate=16),
        {
            "charge_injection": [1e-12, 3e-12, 1e-11, 3e-11, 1e-10, 3e-10],
            "temperature": [1e13, 1e15],
        },
        bits=2000,
        attacks="optimal",
    )
    plot_sweep(charges, bottom, quantity="eve_success")
    title = "Above: 50 m of Cat5e at 1 kHz. Below: 20 m at 5 kHz, with a ramp of 4. N = 20"
    space.save(figure, "edge-leak", title, ramps)
    for result in (*ramps.completed, *charges.completed):
        design, row = result.design, result.attacks[0]
        print(design.ramp, design.charge_injection, design.temperature, row.success, row.doubt)


if __name__ == "__main__":
    main()
