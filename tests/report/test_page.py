import csv
import html
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from kljn_spice import (
    Design,
    InputError,
    budget,
    load_sweeps,
    plot_sweep,
    sweep,
    waveforms,
    write_netlist,
    write_report,
)
from kljn_spice.link.design.settings import Settings
from kljn_spice.report.figures.run import draw_run
from kljn_spice.secrecy.eavesdropper import Eve
from kljn_spice.secrecy.report.attack_figure import draw_attack
from kljn_spice.sweeps.options import RunOptions
from kljn_spice.sweeps.runner import run_with_snapshot

SMALL = Design(cable="ideal", samples=60, scheme="flip")


@pytest.mark.long
@pytest.mark.parametrize(
    "label", ["<script>alert(1)</script>", "=1+1", "$\\bad{ '); DROP TABLE chunks;--\n.end"]
)
def test_a_label_stays_text_and_the_report_needs_no_ngspice(label, monkeypatch):
    done = sweep(SMALL.replace(label=label), {"alpha": [5, 10]}, bits=200, store="s.sqlite")
    monkeypatch.setenv("KLJN_NGSPICE", "absent")
    page = write_report("s.sqlite", "out").read_text()
    assert "<script" not in page
    assert label in html.unescape(page)
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert {path.suffix for path in Path("out").glob("sweep1-ber.*")} == {".png", ".svg"}
    with Path("out/results.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["label"] for row in rows} == {f"'{label}" if label[0] == "=" else label}
    assert [float(row["ber"]) for row in rows] == [r.ber for p in done.points for r in p.results]


def test_a_line_break_in_a_label_adds_no_netlist_line():
    plain = write_netlist(Design(), "a").read_text().splitlines()
    labelled = (
        write_netlist(Design(label="x\nR9 alice 0 1\r.end\u2028\\\\"), "b").read_text().splitlines()
    )
    assert labelled[1:] == plain[1:]


@pytest.mark.long
def test_the_reported_command_reproduces_the_sweep(cli):
    design = Design(
        label="it's", length=1 / 30, resistors="1k,3k,9k", samples=9, driven_shield=True, snr=-3
    )
    vary = {"bob_resistor_error": ["1%", "1%,2%,3%"]}
    sweep(design, vary, bits=50, seed=4, engine="linear", attacks="optimal", store="s.sqlite")
    command = re.search("<pre>(.*)</pre>", write_report("s.sqlite", "out").read_text())[1]
    assert cli("", *shlex.split(html.unescape(command))[1:]).code == 0
    assert load_sweeps("results.sqlite") == load_sweeps("s.sqlite")


def test_no_errors_is_drawn_as_its_upper_bound_on_the_callers_axes():
    done, ax = sweep(SMALL, {"alpha": [10, 20]}, bits=300), Figure().subplots()
    plot_sweep(done, ax, curves=["flip/jvcd"])
    (bounds,) = (line for line in ax.lines if line.get_marker() == "v")
    assert list(bounds.get_ydata()) == [point.row("flip", "jvcd").ber_high for point in done.points]
    with pytest.raises(InputError, match="flip/voltage, flip/jvcd"):
        plot_sweep(done, ax, curves=["classic/ml"])


@pytest.mark.long
def test_a_wide_second_axis_gives_a_heat_map_with_the_prediction_where_no_error_was_seen():
    done = sweep(SMALL.replace(detector="jvcd"), {"alpha": [3, 20], "samples": "5:65:7"}, bits=200)
    ax = Figure().subplots()
    plot_sweep(done, ax)
    cells, (first, last) = ax.images[0].get_array(), (done.points[n].results[0] for n in (0, -1))
    assert first.errors and cells[0, 0] == first.ber
    assert last.errors == 0 and cells[-1, -1] == last.predicted_ber


@pytest.mark.long
@pytest.mark.parametrize(("lengths", "scale"), [("30cm:1m:3:log", "log"), ("30cm:1m:3", "linear")])
def test_the_drawn_curve_meets_the_target_where_the_crossing_is_stated(lengths, scale):
    design = Design(scheme="classic", detector="voltage")
    done = sweep(design, {"length": lengths}, engine="linear", bits=20_000, target_ber=0.04)
    ax = Figure().subplots()
    plot_sweep(done, ax)
    (line,) = (line for line in ax.lines if line.get_label().startswith("predicted"))
    x, y = (line.get_transform().transform(line.get_xydata())).T
    drawn = ax.transData.transform([done.crossings()[0].value, 0.04])
    assert ax.get_xscale() == scale and np.interp(drawn[0], x, y) == pytest.approx(drawn[1], abs=1)
    assert ax.xaxis.get_major_formatter()(0.5) == "50 cm"


@pytest.mark.long
def test_a_study_has_one_table_one_legend_no_empty_panel_and_a_conclusion(cli):
    flags = "--vary wire-capacitance=10p,1n --vary alpha=5,10 --bandwidth 100k --scheme flip"
    text = cli(f"sweep {flags} --engine linear --bits 300 --out out").out
    assert text.count("BER (95%)") == 1 and max(map(len, text.splitlines())) <= 80
    plot = Path("out/sweep1-ber.svg").read_text()
    assert plot.count('id="legend_') == 1 and "100 pF" in plot
    assert Path("out/sweep1-discarded.svg").read_text().count('id="axes_') == 1
    page = html.unescape(Path("out/report.html").read_text())
    assert "is lowest at wire capacitance = 10 pF" in page and "times ideal at 1 nF" in page


@pytest.mark.long
def test_the_figure_of_a_run_shows_the_states_parting_and_meeting():
    design = Design(cable="ideal", samples=150)
    result, snapshot = run_with_snapshot(design, Settings(bits=3000), RunOptions())
    trace = snapshot.protocol
    differ = [alice != bob for alice, bob in trace.states]
    parted = differ.index(True)
    assert parted > 0 and not differ[-1]
    assert (trace.readings != trace.bits[:, ::-1])[parted - 1].any()
    samples = np.concatenate([chunk.alice_voltage for chunk in waveforms(design, bits=3000)])
    assert np.array_equal(snapshot.waveforms.signals[0, 0], samples[snapshot.first])
    assert any("Red: a wrong reading" in ax.get_title() for ax in draw_run(result, snapshot).axes)


@pytest.mark.long
def test_lines_are_dark_match_their_legend_and_do_not_hide_each_other():
    vary = {"samples": [20, 30], "thresholds": ["nominal", "calibrated"]}
    done = sweep(Design(length="50cm"), vary, engine="linear", bits=500)
    errors, levels = Figure().subplots(2)
    plot_sweep(done, errors, curves=["flip/voltage"])
    plot_sweep(done, levels, quantity="voltage_levels", curves=["HH"])
    legend = {line.get_label(): line.get_color() for line in errors.get_legend().legend_handles}
    (theory,) = (line for line in errors.lines if line.get_label() == "ideal wire")
    assert legend["ideal wire"] == theory.get_color()
    # The luminance that keeps a contrast of 4.5 with white.
    assert all(np.power(to_rgb(c), 2.2) @ [0.2126, 0.7152, 0.0722] < 0.183 for c in legend.values())
    labels = " ".join(text.get_text() for text in levels.get_legend().get_texts())
    assert "nominal" in labels and "calibrated" in labels
    page = write_report(done, "out").read_text()
    places = [
        page.index(part) for part in ("<h3>Design", 'alt="Schematic"', "<h3>Findings", "Plot of")
    ]
    assert places == sorted(places)


@pytest.mark.long
def test_a_report_opens_with_the_leak_and_draws_the_prediction(cli):
    command = "sweep --cable cat5e --bandwidth 1k --ramp 4 --samples 20 --temperature 1e15"
    outcome = cli(
        f"{command} --vary length=500,1000 --attack optimal --engine linear --bits 300 --out out"
    )
    assert re.search(r"secret rate.*\n(.*\n){0,2}.* bit/s", outcome.out)
    assert re.search(r"<li>(.*?)</li>", Path("out/report.html").read_text())[1].startswith("Eve")
    assert "predicted" in Path("out/sweep1-ber.svg").read_text()


@pytest.mark.long
def test_the_figures_show_the_winning_attack_and_explain_the_states():
    design = Design(cable="ideal", wire_resistance=2000, temperature=1e12, ramp=2, samples=40)
    settings = Settings(bits=600, engine="linear", attack=("transient", "wire-resistance"))
    result, snapshot = run_with_snapshot(design, settings, RunOptions(1), Eve())
    assert any("wire-resistance" in ax.get_title() for ax in draw_attack(result, snapshot).axes)
    assert any("Flip states" in ax.get_title() for ax in draw_run(result, snapshot).axes)


@pytest.mark.long
def test_the_budgets_chart_has_no_empty_row():
    design = Design(cable="ideal", samples=20, wire_resistance=300, probe_resistance=1e12)
    costs = {"bits": 100, "max_leak": "55%"}
    (ax,) = budget(design.replace(wire_temperature=0), **costs).plot().axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["wire resistance"]
    (ax,) = budget(design.replace(wire_temperature=0, wire_resistance=1e-3), **costs).plot().axes
    assert not ax.axison and "No single parasitic" in ax.texts[0].get_text()


@pytest.mark.long
def test_every_output_quotes_the_same_winner_when_a_model_distorts(cli):
    Path("square.lib").write_text(".subckt s i o g\nB1 o g V=v(i)+0.5*v(i)*v(i)\n.ends\n")
    flags = "--generator-model square.lib --generator-rms 0.1 --bandwidth 1k --samples 20 --ramp 4"
    flags += " --bits 200 --attack passive"
    rows = cli(f"attack {flags} --out one --json").json["attacks"]
    best = max(rows, key=lambda row: row["success"])
    assert best["name"] == "learned"
    quoted = f"{best['success']:.1%}"
    assert f"learned: right in {quoted}" in Path("one/attack.svg").read_text()
    text = " ".join(cli(f"sweep {flags} --vary alpha=10 --out many").out.split())
    assert quoted in text and "No secret rate is given, because" in text
    assert f"best attack guesses {quoted}" in Path("many/report.html").read_text()


@pytest.mark.long
def test_a_withheld_success_is_explained_for_its_point_and_is_not_drawn(cli):
    flags = "--cable cat5e --length 100 --switch adg1419 --r-low 150 --bandwidth 1k --samples 60 "
    flags += "--ramp 6 --guard 0 --temperature 1e15 --temperature-offset --bits 200"
    flags += " --attack optimal,wire-resistance"
    text = " ".join(cli(f"sweep {flags} --vary eve-snr=40,80").out.split())
    assert re.search(r"At eve.snr = 80 dB: [^.]*ngspice's own error", text)
    cli(f"attack {flags} --eve-snr 80 --out one")
    drawn = Path("one/attack.svg").read_text()
    assert "optimal: right in" not in drawn and "own error" in drawn


@pytest.mark.long
def test_a_thin_dashed_line_has_dashes_as_long_as_a_bold_one():
    swept = sweep(Design(cable="ideal"), {"samples": "20:90:8", "alpha": [5, 10]}, engine="ac")
    ax = Figure().add_subplot()
    plot_sweep(swept, ax, curves=["flip/voltage", "classic/voltage"])
    drawn = {"ideal wire": set(), "paper's formula": set()}
    for line in (line for line in ax.lines if line.get_label() in drawn):
        drawn[line.get_label()].add((round(line._dash_pattern[1][0], 2), line.get_linewidth()))
    dashes, dots = ({length for length, _ in lines} for lines in drawn.values())
    assert len(drawn["ideal wire"]) == 2 and dashes == {7.0} and max(dots) < 0.1
