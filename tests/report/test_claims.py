"""Every command that words a verdict, against every state of the evidence."""

import html
import json
import re
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from kljn_spice import assert_near_ideal, load_sweeps, plot_sweep
from kljn_spice.values.formatting import exact
from tests.numpy_bench import NumpyBench
from tests.support import DATA

LINK = "--cable ideal --wire-resistance 15 --wire-capacitance 1p --r-low 1k --alpha 10 --guard 4 "
LINK += "--bandwidth 1k --generator-rms 0.3 --samples 60 --scheme classic --detector jvcd --quiet"
# On a sound link the BER is near 2e-7, so 200 periods count no errors.
STATES = {
    "measured": "",
    "predicted": "",
    "refuted": "--break-time 3ms",
    "unpredicted": "--adc-bits 8 --adc-range 1",
}
COMMANDS = {
    "run": "run --check --within 2",
    "verbose": "run --verbose --check",
    "circuit": "run --check --against circuit",
    "linear": "run --engine linear --check --within 2",
    "rare": "run --rare --check --within 2",
    "attack": "attack --attack wire-resistance --engine linear",
    "sweep": "sweep --vary wire-temperature=290,300 --store s.sqlite --out out --target-ber {}",
    "budget": "budget --tolerance 0.1% --boards 2",
    "limits": "limits --only shunt --out out --target-ber {}",
    "optimise": "optimise --ramp 1 --free wire-temperature=1:300 --max-leak 100% --target-ber {}",
}
# What may be said only on that evidence, and the commands that must then say it.
BY_PREDICTION = {
    r"by a prediction that holds": ("run", "linear", "rare", "limits", "optimise"),
    r"\) by the AC prediction|predicted rate of": ("run", "verbose", "linear"),
    r"transient (follows|agrees)": ("run", "verbose", "circuit", "sweep", "budget"),
    r"predicted BER stays below|throughout": ("sweep",),
    r"Yield:": ("budget",),
    r"PASS:": ("run", "verbose", "circuit", "linear", "rare"),
}
BY_MEASUREMENT = {r"BER is measured to meet": ("limits", "optimise")}
NEVER = r"ngspice confirms|bears? out|by chance|circuit agrees with ideal theory"


def words(outcome):
    pages = [re.sub("<[^>]*>", " ", page.read_text()) for page in Path("out").glob("*.html")]
    return " ".join(html.unescape(" ".join([outcome.out, outcome.err, *pages])).split())


CASES = [(command, state) for command in COMMANDS for state in STATES if state != "measured"]
CASES += [("limits", "measured"), ("optimise", "measured")]


@pytest.mark.long
@pytest.mark.parametrize(("command", "state"), CASES)
def test_no_command_claims_more_than_its_evidence(cli, command, state):
    # Only a target that 200 periods can bound is measured to be met.
    line = f"{COMMANDS[command].format(0.3 if state == 'measured' else 1e-5)} {LINK} --bits 200"
    line += f" {STATES[state]}"
    text, record = words(cli(line)), json.loads(cli(f"{line} --json").out)
    holds = state in ("measured", "predicted")
    assert not re.search(NEVER, text)
    for claims, is_shown in ((BY_PREDICTION, holds), (BY_MEASUREMENT, state == "measured")):
        for claim, commands in claims.items():
            if not is_shown:
                assert not re.search(claim, text), claim
            elif command in commands and (claims is BY_MEASUREMENT or state == "predicted"):
                assert re.search(claim, text), claim
    assert record.get("points", [record])[0]["prediction_holds"] is holds
    if command in ("limits", "optimise"):
        assert record["ber_confirmation"] == (state if holds else "none")
        assert holds or (record["confirmation"] == "none" and cli(line).code == 1)
    if state == "refuted":
        (row,) = cli(f"run {LINK} --engine linear --bits 1 --json").json["results"]
        # A budget rightly shows that figure for the design without its break.
        own = re.sub(r"break_time \S+", "", text)
        assert exact(row["predicted_ber"], 2) not in own
    if command == "sweep":
        ax = Figure().add_subplot()
        plot_sweep(load_sweeps("s.sqlite")[0], ax)
        drawn = {f"{y:.2e}" for line in ax.lines for y in line.get_ydata() if y is not None}
        predicted = record["points"][0]["results"][0]["predicted_ber"]
        assert (f"{predicted or 0:.2e}" in drawn) == holds


@pytest.mark.long
def test_a_capture_passes_within_a_factor_only_by_its_counts(cli):
    NumpyBench(periods=2000, samples=20).save()
    line = "analyse bench.npz --sequence sequence.csv --cable ideal --samples 20 --attack none"
    counted, bounded = (cli(f"{line} --within 2 --detector {d}") for d in ("voltage", "jvcd"))
    assert counted.code == 0 and re.search("PASS: .*as measured", counted.err)
    assert bounded.code == 1 and re.search("FAIL: .*no transient has tested", bounded.err)


@pytest.mark.long
def test_a_stored_prediction_that_was_never_tested_says_so(cli):
    shutil.copy(DATA / "store-release-3.sqlite", "s.sqlite")
    text = words(cli("report s.sqlite --out out"))
    assert "No transient has tested the prediction" in text and "transient follows" not in text
    with pytest.raises(AssertionError, match="not shown"):
        assert_near_ideal(load_sweeps("s.sqlite")[0].completed[0], within=1.5)
