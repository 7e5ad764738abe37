"""Terminals and generators of the user's own, against nodal equations written out here."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

from kljn_spice import (
    Design,
    InputError,
    attack,
    budget,
    load_design,
    load_sweeps,
    optimise,
    run,
    sweep,
)
from kljn_spice.link.design.design_file import save_design
from kljn_spice.link.signals.sampling import interpolate
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.timestep.step_size import choose_stepping
from kljn_spice.link.simulate.transient import solve
from tests.support import PAIRS, PROBES, johnson_rms, near_count

BANK, WIRE, BANDWIDTH, KELVIN = (500.0, 5000.0), 20.0, 10e3, 1e14
# Series R and L, and then C to ground on the line's side.
TERMINALS = {"rc": (100, 0, 2e-9), "lc": (10, 4.7e-3, 2e-9)}
GENERATOR_TAU = 20e-6


def link(kind, *, filtered=False, **others):
    ohms, henries, farads = TERMINALS[kind]
    series = f"R1 a m {{r}}\nL1 m b {henries}" if henries else "R1 a b {r}"
    Path("t.lib").write_text(f".subckt t a b g r={ohms}\n{series}\nC1 b g {farads}\n.ends")
    Path("g.lib").write_text(
        f".subckt s i o g\nR1 i m 1k\nC1 m g {GENERATOR_TAU / 1e3}\nE1 o g m g 1\n.ends"
    )
    values = {"r_low": BANK[0], "bandwidth": BANDWIDTH, "temperature": KELVIN, "samples": 20}
    values |= {"generator_model": "g.lib" if filtered else None, "terminal_model": "t.lib"}
    return Design(cable="ideal", wire_resistance=WIRE, **values | others)


def state_space(kind, pair):
    """dx/dt = A x + B u for the generators u, and C x + D u for the probes, inside then outside."""
    ohms, henries, farads = TERMINALS[kind]
    size = 4 if henries else 2
    unit = np.eye(size + 2)
    flows, inside, outside = np.zeros((size, size + 2)), [], []
    for side in (0, 1):
        own, line, source = BANK[pair[side]], unit[side], unit[size + side]
        current = unit[2 + side] if henries else (source - line) / (own + ohms)
        along = (line - unit[1 - side]) / WIRE
        flows[side] = (current - along) / farads
        if henries:
            flows[2 + side] = (source - line - (own + ohms) * current) / henries
        inside += [source - own * current, current]
        outside += [line, along]
    probes = np.array(inside + outside)
    return flows[:, :size], flows[:, size:], probes[:, :size], probes[:, size:]


def to_states(kind, pair, omega):
    a, b, _, _ = state_space(kind, pair)
    return np.linalg.solve(1j * omega[:, None, None] * np.eye(len(a)) - a, b)


@pytest.mark.parametrize(("kind", "filtered"), [("rc", False), ("lc", False), ("rc", True)])
@pytest.mark.long
def test_the_levels_on_both_sides_of_a_terminal_are_those_of_its_equations(kind, filtered):
    result = run(link(kind, filtered=filtered), bits=400)
    omega = 2 * np.pi * BANDWIDTH * (np.arange(4000) + 0.5) / 4000
    for name, pair in PAIRS.items():
        _, _, c, d = state_space(kind, pair)
        gain = (c @ to_states(kind, pair, omega) + d) * johnson_rms(BANK, KELVIN, BANDWIDTH)[
            list(pair)
        ]
        shape = 1 / (1 + (omega * GENERATOR_TAU) ** 2) if filtered else np.ones(len(omega))
        levels = shape @ (abs(gain) ** 2).sum(axis=-1) / len(omega)
        found = (result.predicted_levels[name], result.predicted_line_levels[name])
        assert [side[p] for side in found for p in PROBES] == pytest.approx(
            levels, rel=0.005, abs=0
        )
    assert result.agrees_with_circuit is True
    assert result.parts.terminals["bob"].line_capacitance == pytest.approx(2e-9, rel=0.01)


@pytest.mark.parametrize("kind", TERMINALS)
def test_the_samples_across_an_edge_match_a_matrix_exponential(kind):
    design = link(kind)
    period, tick = design.period_samples, design.sample_time
    resistors = [(0, 0), (0, 0), (1, 1), (0, 1), (1, 0), (0, 0), (1, 1)]
    noise = np.random.default_rng(0).standard_normal((2, len(resistors) * period))
    stepping = choose_stepping(design, measure_response(design))
    waveform = interpolate(noise[None], stepping.noise_points)
    solved = solve(design, stepping, np.array([resistors]), waveform, lead=2, outside=True)
    solved = np.concatenate([solved[:4, 0], solved[-4:, 0]])

    omega = 2 * np.pi * np.fft.rfftfreq(noise.shape[1], tick)
    tones = np.fft.rfft(noise).T / noise.shape[1]
    tones[1:-1] *= 2
    state, exact = 0, []
    for number, pair in enumerate(resistors):
        a, _, c, d = state_space(kind, pair)
        after_edge = np.array([0, *np.arange(period) + 0.5, period]) * tick
        turns = np.exp(1j * np.outer((number * period - 0.5) * tick + after_edge, omega))
        drive = tones * johnson_rms(BANK, KELVIN, BANDWIDTH)[list(pair)]
        steady = (turns @ (to_states(kind, pair, omega) @ drive[..., None])[..., 0]).real
        states = steady + [expm(a * t) @ (state - steady[0]) for t in after_edge]
        state = states[-1]
        exact.append((states @ c.T + (turns @ drive).real @ d.T)[1:-1])
    exact = np.transpose(exact[2:], (2, 0, 1))
    errors = abs(solved - exact) / np.sqrt((exact**2).mean(axis=2, keepdims=True))
    assert errors.max() < 0.03
    assert np.sqrt((errors**2).mean()) < 0.01


@pytest.mark.long
@pytest.mark.parametrize("engine", ["linear", "ngspice"])
def test_eve_cannot_see_the_drop_across_a_resistance_inside_the_terminals(engine):
    """Her two probes are then on one node."""
    Path("r.lib").write_text(".subckt t a b g\nR1 a b 100\n.ends")
    common = {"cable": "ideal", "r_low": 300, "ramp": 4, "samples": 30, "temperature": 1e15}
    inside = Design(terminal_model="r.lib", **common)
    on_line = Design(wire_resistance=200, **common)
    hidden, seen = (
        attack(d, attacks="wire-resistance", engine=engine, bits=1500).attacks[0]
        for d in (inside, on_line)
    )
    assert hidden.success_low < 0.5 < hidden.success_high
    # Φ(√30 ρ), where the loop current and the voltage at the middle have ρ = 0.081.
    assert near_count(seen.success, 0.671, seen.trials)


@pytest.mark.long
def test_a_models_parameter_is_set_swept_stored_and_saved(cli):
    design = link("rc", model_param={"R": "1k"})
    done = sweep(design, {"model.r": "10,300"}, engine="linear", bits=50, store="s.sqlite")
    assert [p.parts.terminals["alice"].resistance for p in done.points] == pytest.approx([10, 300])
    assert load_sweeps("s.sqlite")[0].points == done.points
    save_design(design, Path("d.toml"))
    assert load_design("d.toml") == design
    assert cli("theory d.toml --json --model-param r=4k7").json["design"]["model_param"] == [
        "r=4700.0"
    ]
    with pytest.raises(InputError, match=r"has a parameter rr\. Theirs are: r"):
        design.replace(model_param="rr=1")


@pytest.mark.long
def test_a_search_finds_the_value_at_which_a_terminal_has_no_resistance():
    Path("t.lib").write_text(".subckt t a b g x=1\nR1 a b {1+2k*ln(x/3)**2}\n.ends")
    design = Design(
        cable="ideal", terminal_model="t.lib", temperature=1e15, bandwidth=1e3, samples=24, guard=0,
        ramp=4, detector="jvcd", scheme="flip",
    )  # fmt: skip
    best = optimise(design, free={"model.x": (1, 10)}, target_ber=0.3, max_leak=1, bits=200)
    assert best.design.model_values["x"] == pytest.approx(3, rel=0.1)


@pytest.mark.long
def test_hum_in_a_cable_leaves_a_budget_no_secret_rate():
    Path("c.lib").write_text(".subckt c a b g\nV1 a m sin(0 50m 50)\nR1 m b 1\n.ends")
    design = Design(cable_model="c.lib", generator_rms=0.1, bandwidth=1e3, samples=30, ramp=4)
    done = budget(design, bits=400, tolerance="1%")
    assert (done.baseline.measured, done.baseline.secret_rate, done.board_yield) == (
        True,
        None,
        None,
    )
    assert done.effects[0].name == "cable_model"
    assert any("varies with time" in warning for warning in done.warnings)


@pytest.mark.long
def test_a_generator_that_distorts_leaves_an_attack_no_secret_rate():
    Path("g.lib").write_text(".subckt s i o g\nB1 o g V=v(i)+0.5*v(i)*v(i)\n.ends")
    design = Design(generator_model="g.lib", generator_rms=0.1, bandwidth=1e3, samples=20, ramp=4)
    result = attack(design, attacks="optimal", engine="linear", bits=100)
    assert [key.secret_rate for key in result.keys] == [None, None]
    assert result.prediction_holds is False


@pytest.mark.parametrize(
    ("flag", "cards", "cause"),
    [
        ("--terminal-model", ".subckt t a b\nR1 a b 1", "3 pins (bank, line, ground)"),
        ("--bob-terminal-model", ".subckt t a b g\nR1 a g 1k\nR2 b g 1k", "does not conduct"),
        ("--generator-model", ".subckt t a b g\nE1 a g b g 1\nR1 b g 1", "does not conduct"),
    ],
)
def test_a_model_that_cannot_serve_is_refused_by_its_cause(cli, flag, cards, cause):
    Path("m.lib").write_text(f"{cards}\n.ends")
    outcome = cli(f"run --bits 10 {flag} m.lib")
    assert (outcome.code, cause in outcome.err) == (2, True)


@pytest.mark.long
def test_the_schematic_shows_the_terminals_and_the_generators(cli):
    save_design(link("rc", filtered=True, bob_resistors="1k,4k", vmg=True), Path("d.toml"))
    assert cli("netlist d.toml --bits 1 --out deck").code == 0
    picture = Path("deck/schematic.svg").read_text()
    assert [picture.count(f"<!-- {word} -->") for word in ("terminal", "model")] == [2, 4]


@pytest.mark.long
def test_bobs_own_terminal_stands_at_his_end():
    """Alice's has 100 Ω in series. His also has 3 kΩ to ground, on the side of his bank."""
    Path("t.lib").write_text(
        ".subckt hers a b g\nR1 a b 100\n.ends\n.subckt his a b g\nR1 a b 500\nR2 a g 3k\n.ends"
    )
    design = Design(cable="ideal", generator_rms=1, terminal_model="t.lib:hers")
    levels = run(
        design.replace(bob_terminal_model="t.lib:his"), engine="linear", bits=1
    ).predicted_levels
    # With both on L, Bob's side is 750 Ω behind three quarters of his generator.
    assert levels["LL"]["alice_current"] == pytest.approx((1 + 0.75**2) / 2350**2, rel=1e-3)
