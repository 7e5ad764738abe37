import csv
import html
import re
import shlex
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from kljn_spice import (
    Design,
    InputError,
    load_sweeps,
    plot_sweep,
    sweep,
    write_netlist,
    write_report,
)

SMALL = Design(cable="ideal", samples=60, scheme="flip")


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


def test_a_wide_second_axis_gives_a_heat_map():
    done = sweep(
        SMALL.replace(detector="voltage"), {"alpha": [3, 4], "samples": "5:35:7"}, bits=200
    )
    ax = Figure().subplots()
    plot_sweep(done, ax)
    assert ax.images[0].get_array()[6, 0] == done.points[6].results[0].ber
