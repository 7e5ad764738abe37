"""Captures that numpy alone made, against that script's own decisions."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from kljn_spice import Capture, Design, InputError, analyse, waveforms
from tests.numpy_bench import NAMES, NumpyBench, decisions, decisions_of

IDEAL = Design(cable="ideal")
SMALL = NumpyBench(periods=300, samples=30)


def design_of(bench):
    return IDEAL.replace(samples=bench.samples, guard=bench.guard, ramp=bench.ramp)


def analysed(bench, capture=None, **options):
    bench.save()
    return analyse(
        capture or "bench.npz",
        design_of(bench),
        **{"sequence": "sequence.csv", "attacks": ()} | options,
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "bench",
    [
        NumpyBench(periods=1500, late=3877.3),
        NumpyBench(periods=1000, late=-2345.6, points=3.17, ppm=-100),
        NumpyBench(periods=1000, late=511.1, points=41.3, samples=30),
        NumpyBench(periods=1000, late=777.7, points=1.71, samples=40, guard=0, ramp=4),
    ],
    ids=["late", "early", "fast", "slow and ramped"],
)
def test_an_unrelated_rate_a_clock_error_and_a_late_start_change_no_decision(bench):
    analysis = analysed(bench)
    rows, squares = analysis.periods["row"], bench.mean_squares()
    assert rows[0] == max(np.ceil((bench.late - bench.ramp - bench.guard) / bench.period), 0)
    assert rows[-1] == bench.periods - 1
    theirs = decisions(squares, bench.resistors)[:, rows]
    assert (decisions_of(analysis) == theirs).all(axis=0).mean() >= 0.995
    for pair, chosen in (("LL", (0, 0)), ("HL", (1, 0)), ("HH", (1, 1))):
        own = rows[(bench.resistors[rows] == chosen).all(axis=1)]
        for name in NAMES:
            assert analysis.levels[pair][name] / squares[name][own].mean() == pytest.approx(
                1, rel=0.01
            )
    assert analysis.capture["clock_error"] == pytest.approx(bench.ppm * 1e-6, abs=5e-6)
    assert analysis.agrees and analysis.agrees_with_circuit and not analysis.warnings


@pytest.mark.long
def test_a_capture_at_the_parties_own_rate_is_taken_as_it_is():
    bench = NumpyBench(periods=400, points=1, ppm=0, late=0.5, adc_bits=20)
    analysis = analysed(bench)
    assert analysis.periods["bob_voltage"] == pytest.approx(
        bench.mean_squares()["bob_voltage"], rel=1e-3, abs=0
    )


@pytest.mark.long
def test_without_a_sequence_there_are_levels_and_shares_but_no_ber(cli):
    bench = NumpyBench().save()
    found = cli("analyze bench.npz --cable ideal --json").json
    counts = np.bincount(bench.resistors.sum(axis=1)) / bench.periods
    assert list(found["capture"]["shares"].values()) == pytest.approx(counts, abs=0.002)
    assert found["results"] == [] and "A BER needs" in found["verdict"]
    assert found["levels"]["mixed"]["bob_voltage"] / 1.506e-11 == pytest.approx(1, rel=0.03)


@pytest.mark.long
def test_one_end_is_scored_by_itself_and_a_looped_sequence_is_followed():
    bench = replace(SMALL, periods=1200)
    vars(bench)["resistors"] = np.tile(SMALL.resistors, (4, 1))
    bench.save(NAMES[2:])
    Path("loop.csv").write_text("\n".join(Path("sequence.csv").read_text().split()[:301]))
    analysis = analyse("bench.npz", design_of(bench), sequence="loop.csv", attacks=())
    row = analysis.row("classic", "voltage")
    wrong = decisions(bench.mean_squares(), bench.resistors)[1] != bench.resistors[:, 0]
    assert (analysis.capture["parties"], row.decisions) == (["bob"], 1200)
    assert abs(row.errors - wrong.sum()) <= 3 and analysis.levels["LL"]["alice_voltage"] is None
    # Bob flags when his narrow reading misleads him: the wide one hardly ever does.
    flags = (stats.chi2.sf(30 * 1.3285, 30) + stats.chi2.cdf(30 * 1.3285 * 0.55, 30)) / 2
    flip = analysis.row("flip", "jvcd")
    assert [flip.exact_discarded, flip.predicted_discarded] == pytest.approx([flags] * 2, rel=0.02)
    assert analysis.agrees


@pytest.mark.long
@pytest.mark.parametrize(
    ("ramp", "probes", "leaks"),
    [
        (0, dict(zip(NAMES, NAMES, strict=True)), True),
        (0, {"alice_voltage": "alice_voltage", "alice_current": "alice_current/-1"}, True),
        (4, {**dict(zip(NAMES, NAMES, strict=True)), "bob_current": "alice_current"}, False),
    ],
    ids=["both ends", "one end, reversed", "ramped"],
)
def test_eve_reads_abrupt_edges_from_a_capture_but_not_ramped_ones(ramp, probes, leaks):
    bench = NumpyBench(periods=400, samples=20, ramp=ramp, points=17.3)
    analysis = analysed(bench, probes=probes, attacks="passive")
    rows = {row.name: row for row in analysis.attacks}
    assert ("power-flow" in rows) == (len(probes) == 4) and analysis.eve["rate"] == 4
    if leaks:
        assert rows["optimal"].success > 0.97 and analysis.keys[0].net_secret_bits_per_period < 0.05
    else:
        assert rows["optimal"].success_low < 0.5 < rows["optimal"].success_high
    assert any("reversed" in note or "swapped" in note for note in analysis.warnings) == (
        set(probes.values()) != set(NAMES)
    )


@pytest.mark.long
def test_a_file_for_each_channel_with_a_shunt_and_awkward_names(cli):
    time, channels = SMALL.save().capture()
    name = "=1+1 <b>$x^{\x1b[31m"
    for file, values in (
        ("C1.txt", channels["alice_voltage"]),
        ("C2.txt", channels["alice_current"] * 4700),
    ):
        np.savetxt(file, np.c_[time, values], "%.9e", ",", header=f"Time,{name}", comments="")
    command = "analyse C1.txt C2.txt --cable ideal --samples 30 --sequence sequence.csv"
    command += " --attack none --out out"
    outcome = cli(
        command, "--probe", f"Alice-Voltage=C1.txt:{name}", "--probe", "alice_current=C2/4k7"
    )
    assert outcome.code == 0 and "Only Alice is scored" in outcome.out and "\x1b" not in outcome.out
    assert max(map(len, outcome.out.splitlines())) <= 80
    with Path("out/periods.csv").open() as file:
        rows = list(csv.DictReader(file))
    found = np.array([row["alice_current"] for row in rows], float)
    assert found / SMALL.mean_squares()["alice_current"] == pytest.approx(1, rel=0.05)
    assert Path("out/capture.png").stat().st_size and Path("out/result.json").stat().st_size


def without(rows):
    time, channels = SMALL.capture()
    return Capture(np.delete(time, rows), {n: np.delete(v, rows) for n, v in channels.items()})


def unstamped_gap(rows):
    capture = without(rows)
    return Capture(SMALL.capture()[0][: len(capture.time)], capture.channels)


def changed(change):
    time, channels = SMALL.capture()
    return Capture(time, {name: change(values) for name, values in channels.items()})


def with_value(value, rows):
    return changed(lambda values: np.where(np.isin(np.arange(len(values)), rows), value, values))


FAULTS = {
    "clipping": (lambda: Capture(*replace(SMALL, full_scale=2).capture()), "is clipped"),
    "over range": (lambda: with_value(9.9e37, [500]), "is clipped"),
    "one row lost": (lambda: without([40_000]), "has a gap"),
    "rows lost": (lambda: without(range(40_000, 40_900)), "has a gap"),
    "rows lost unstamped": (lambda: unstamped_gap(range(40_000, 40_900)), "gap"),
    "a period lost unstamped": (lambda: unstamped_gap(range(40_000, 40_000 + 497)), "gap"),
    "no value": (lambda: with_value(np.nan, [9]), "has a gap"),
    "silence": (lambda: with_value(0, range(40_000, 42_000)), "gap"),
    "too slow": (
        lambda: Capture(*replace(SMALL, points=0.8).capture()),
        "below twice the design's bandwidth",
    ),
    "a 10x probe": (lambda: changed(lambda values: values / 10), "scale of alice_voltage is off"),
    "no clock": (lambda: changed(np.random.default_rng(0).permutation), "clock cannot be found"),
    "another period": (
        lambda: Capture(*replace(SMALL, samples=37).capture()),
        "clock cannot be found",
    ),
    "too short": (lambda: without(range(900, len(SMALL.capture()[0]))), "clock cannot be found"),
    "another sequence": (
        lambda: Capture(*replace(SMALL, seed=1).capture()),
        "sequence does not match",
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_input_never_gives_a_number(fault):
    make, cause = FAULTS[fault]
    with pytest.raises(InputError, match=cause):
        analysed(SMALL, make())


@pytest.mark.parametrize(
    ("probe", "cause"),
    [
        (
            "alice-voltage=CH9",
            "The channels are: alice_voltage, alice_current, bob_voltage, bob_current",
        ),
        ("eve-voltage=bob_voltage", "no such probe"),
        ("alice-voltage=bob_voltage/0", "other than 0"),
        ("alice-current=bob_voltage", "scale of bob_voltage is off"),
    ],
)
def test_a_wrong_probe_is_named(cli, probe, cause):
    SMALL.save()
    outcome = cli(f"analyse bench.npz --cable ideal --samples 30 --probe {probe}")
    assert outcome.code == 2 and cause in outcome.err and not outcome.out


@pytest.mark.long
def test_wideband_noise_of_a_fast_scope_is_averaged_away():
    bench, rng = replace(SMALL, points=60.7), np.random.default_rng(0)
    time, channels = bench.capture()
    # Taken at single points, this would add 9% to the LL voltage.
    channels["alice_voltage"] += 0.3 * 2.878e-6 * rng.standard_normal(len(time))
    found = analysed(bench, Capture(time, channels)).levels["LL"]
    assert found["alice_voltage"] / found["bob_voltage"] == pytest.approx(1, abs=0.015)


@pytest.mark.long
def test_a_clock_that_wanders_is_followed():
    bench = NumpyBench(periods=3000, samples=20, points=5.3)
    steady = np.arange(0, bench.periods * bench.period, 1 / bench.points)
    # Up to two samples ahead of a straight line.
    own = steady + 2 * np.sin(np.pi * steady / steady[-1])
    found = analysed(bench, Capture(steady * 0.5e-6, bench.probes(own))).periods
    true = np.interp(found["row"] * bench.period, own, steady)
    assert abs(found["time"] / 0.5e-6 - true).max() < 0.3


@pytest.mark.long
def test_swapped_ends_do_not_hide_a_leak():
    design = Design(cable="ideal", wire_resistance=1000, temperature=1e12, samples=20, ramp=2)
    (chunk,) = waveforms(design, bits=300, rate=16)
    rows = zip(chunk.alice_resistor, chunk.bob_resistor, strict=True)
    Path("s.csv").write_text("alice,bob\n" + "".join(f"{'LH'[a]},{'LH'[b]}\n" for a, b in rows))
    swapped = {
        name: getattr(chunk, other) for name, other in zip(NAMES, np.roll(NAMES, 2), strict=True)
    }
    analysis = analyse(Capture(chunk.time, swapped), design, sequence="s.csv", attacks="optimal")
    assert analysis.attacks[0].success_low > 0.55 and "swapped" in analysis.warnings[-1]


@pytest.mark.long
def test_a_forgotten_design_is_pointed_out_and_check_follows_the_verdict(cli):
    SMALL.save()
    assert "default design" in cli("analyse bench.npz").err
    command = "analyse bench.npz link.toml --sequence sequence.csv --attack none"
    for kelvin, code in ((300, 0), (400, 1)):
        Path("link.toml").write_text(f'cable = "ideal"\nsamples = 30\ntemperature = {kelvin}\n')
        assert cli(f"{command} --check --against circuit").code == code
