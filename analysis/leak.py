"""BER, key rate and leak against cable length, and what the defences leave to Eve."""

from kljn_spice import Design, attack, plot_sweep

from workspace import Workspace, open_workspace, panels

LINK = Design(
    cable="cat5e", bandwidth=1e3, temperature=1e15, thresholds="calibrated", guard=10, ramp=4
)


def against_length(space: Workspace) -> None:
    lengths = [10, 20, 50, 100, 200, 500, 1000, 2000]
    design = LINK.replace(scheme="flip", detector="jvcd")
    rare = space.sweep(design, {"length": lengths}, bits=40_000, engine="linear", rare=True)
    attacks = ("wire-resistance", "capacitance", "optimal")
    done = space.sweep(design, {"length": lengths}, bits=20_000, engine="linear", attacks=attacks)
    figure, axes = panels(4)
    figure.set_figheight(10)
    plot_sweep(rare, axes[0])
    for ax, quantity in zip(axes[1:], ("key_rate", "eve_success", "secret_rate"), strict=True):
        plot_sweep(done, ax, quantity=quantity)
    title = "Flip with jvcd through Cat5e at 1 kHz, ramp 4 (BER by importance sampling)"
    space.save(figure, "leak-length", title, done)
    for low, result in zip(rare.completed, done.completed, strict=True):
        print(
            result.design.length,
            low.results[0].ber,
            result.attacks[-1].success,
            result.keys[0].secret_rate,
        )


def defences(space: Workspace) -> None:
    resistive = Design(cable="ideal", wire_resistance=188, temperature=1e15, ramp=4)
    cable = LINK.replace(length=1000)
    designs = {
        "188 Ω alone": resistive,
        "  with the temperature offset": resistive.replace(temperature_offset=True),
        "  with it, all at 300 K": resistive.replace(temperature_offset=True, temperature=300),
        "1 km of Cat5e": cable,
        "  with the temperature offset ": cable.replace(temperature_offset=True),
        "  with the driven shield": cable.replace(driven_shield=True),
        "  with both": cable.replace(driven_shield=True, temperature_offset=True),
        "  with both, at a gain of 0.99": cable.replace(
            driven_shield=True, temperature_offset=True, shield_gain=0.99
        ),
    }
    attacks, bits = ("wire-resistance", "capacitance", "optimal"), 300 if space.quick else 40_000
    for name, design in list(designs.items())[:: 7 if space.quick else 1]:
        result = attack(design, attacks=attacks, engine="linear", bits=bits)
        print(f"{name:32}", *(f"{row.name} {row.success:.1%}" for row in result.attacks))


if __name__ == "__main__":
    workspace = open_workspace(__doc__)
    against_length(workspace)
    defences(workspace)
