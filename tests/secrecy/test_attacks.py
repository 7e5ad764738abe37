import math

import pytest

from kljn_spice import Design, attack
from tests.support import near_count, normal_cdf

# The formulas are for a wire with no noise of its own, and for the parties' own samples.
IDEAL = Design(cable="ideal", samples=25, wire_temperature=0, eve_rate=1)


def successes(design, **options):
    return {row.name: row for row in attack(design, **options).attacks}


def at_probability(row):
    return near_count(row.success, 0.5, row.trials)


@pytest.mark.parametrize(
    ("changes", "bits"),
    [({"ramp": 4, "samples": 20}, 20_000), ({"eve_rate": 1}, 10_000)],
    ids=["ramp", "slow Eve"],
)
@pytest.mark.long
def test_an_ideal_wire_leaks_nothing_but_flip_shows_its_structure(changes, bits):
    result = attack(Design(cable="ideal", **changes), bits=bits)
    assert len(result.attacks) == 6
    assert all(map(at_probability, result.attacks))
    flip, classic = result.keys
    assert (flip.key_bits_per_period, classic.key_bits_per_period) == (1, 0.5)
    assert [flip.secret_bits_per_period, classic.secret_bits_per_period] == pytest.approx(
        [0.5] * 2, abs=0.002
    )
    assert near_count(flip.bit_success, 0.5, bits, dispersion=3)
    # With few samples she sometimes misreads a level, as the parties do.
    assert flip.neighbour_xor_success > (0.999 if result.design.samples == 100 else 0.8)


FIRST_ORDER = {
    "wire-resistance": ({"wire_resistance": 500}, 5 * 500 * 9e3 / (2 * 11_500 * math.sqrt(1e7))),
    "capacitance": (
        {"wire_capacitance": 16e-12},
        5 * math.pi * 16e-6 / math.sqrt(3) * math.sqrt(1e7) * 9 / 11,
    ),
    "current-injection": ({"injection": 0.2}, 5 * 0.2 * 9 / 22),
}


@pytest.mark.parametrize("name", FIRST_ORDER)
@pytest.mark.long
def test_a_named_attack_on_ngspice_matches_its_first_order_formula(name):
    changes, distance = FIRST_ORDER[name]
    row = successes(IDEAL.replace(**changes), attacks=name, bits=16_000)[name]
    assert 0.55 < normal_cdf(distance) < 0.75
    assert (
        abs(row.success - normal_cdf(distance)) < 0.015 + (row.success_high - row.success_low) / 2
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"wire_resistance": 500},
        {"wire_capacitance": "20p", "eve_snr": 20},
        {"cable": "cat5e", "length": "1km", "bandwidth": 300, "wire_temperature": 300},
        {"dc_offset": "1uV", "wire_resistance": 100},
        {"cable": "rg58", "length": "2m", "switch_resistance": 100, "samples": 250},
        {"alice_temperature_error": "30%,-10%", "bob_resistor_error": "5%"},
        {"resistors": "1k,3k,10k", "wire_resistance": 500, "samples": 150},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_optimal_is_never_worse_than_a_named_attack(changes):
    rows = successes(IDEAL.replace(**changes), engine="linear", bits=20_000)
    best = rows.pop("optimal")
    assert best.success_low > 0.52
    assert all(best.success_high > row.success_low for row in rows.values())


@pytest.mark.parametrize(
    ("name", "leak", "defence"),
    [
        (
            "wire-resistance",
            {"wire_resistance": 500, "switch_resistance": 120},
            "temperature_offset",
        ),
        ("capacitance", {"cable": "rg58", "length": "30cm"}, "driven_shield"),
    ],
)
@pytest.mark.long
def test_a_defence_brings_its_attack_back_to_chance(name, leak, defence):
    design = IDEAL.replace(**leak)
    assert successes(design, attacks=name, bits=2000)[name].success_low > 0.55
    defended = design.replace(**{defence: True})
    assert at_probability(successes(defended, attacks=name, bits=4000)[name])
    assert at_probability(successes(defended, attacks=name, engine="linear", bits=100_000)[name])


@pytest.mark.long
def test_a_dc_offset_gives_the_resistors_away():
    row = successes(IDEAL.replace(dc_offset="2uV"), attacks="dc-offset", bits=4000)["dc-offset"]
    # The mean is 1/11 or 10/11 of the offset, under noise of 3.88 µV rms.
    assert near_count(row.success, normal_cdf(5 * 2 * 9 / 22 / 3.881), row.trials)


@pytest.mark.long
def test_charge_injected_into_the_silent_line_defeats_a_ramp():
    design = Design(cable="ideal", wire_capacitance="20p", samples=8, ramp=4)
    with_charge, without = (
        successes(design.replace(charge_injection=q), attacks="transient", bits=300)["transient"]
        for q in ("1pC", 0)
    )
    assert with_charge.success_low > 0.95
    assert without.success_high < 0.85


@pytest.mark.long
def test_noise_on_eves_probes_costs_her():
    design = IDEAL.replace(wire_resistance=500)
    clean, noisy = (
        successes(design.replace(eve_snr=snr), engine="linear", bits=40_000)["optimal"]
        for snr in (None, -5)
    )
    assert noisy.success_high < clean.success_low - 0.03


@pytest.mark.long
def test_comparing_currents_reveals_an_injection():
    def detected(**changes):
        design = IDEAL.replace(snr=30, **changes)
        return successes(design, attacks="current-injection", engine="linear", bits=100_000)[
            "current-injection"
        ].detected

    assert detected(injection=0.3) > 0.99
    assert near_count(detected(injection=1e-5), 1e-3, 100_000)


def test_the_transient_attack_needs_transients(cli):
    outcome = cli("attack --attack transient --engine linear")
    assert outcome.code == 2
    assert "--engine ngspice" in outcome.err
