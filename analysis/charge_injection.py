"""How long a guard does a switch's injected charge call for?"""

from kljn_spice import Design, plot_sweep

from workspace import open_workspace, panels

# 100 pF behind two 10 kΩ resistors: the time constant is one sample at 1 MHz.
DESIGN = Design(
    cable="ideal",
    wire_capacitance=100e-12,
    scheme=("classic",),
    detector=("selective",),
    thresholds="calibrated",
    samples=30,
)


def main() -> None:
    space = open_workspace(__doc__)
    guards, charges = list(range(0, 15, 2)), [1e-14, 1e-12, 1e-10]
    done = space.sweep(DESIGN, {"guard": guards, "charge_injection": charges}, bits=1000)
    figure, (ax,) = panels(1)
    plot_sweep(done, ax, quantity="voltage_levels", curves=["HH"])
    space.save(figure, "charge-injection", "The HH level after charge injection into 100 pF", done)
    for result in done.completed[:3]:
        print(result.design.charge_injection, "needs a guard of", result.suggested_guard)


if __name__ == "__main__":
    main()
