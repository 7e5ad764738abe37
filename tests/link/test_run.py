"""The link stands without the subjects above it, and guards the arrays that it shares."""

import subprocess
import sys

import pytest

from kljn_spice import Design
from kljn_spice.link.signals.ideal import ideal_gain
from kljn_spice.link.simulate.ac_analysis import measure_response, source_gain

PROGRAM = """
import importlib, pkgutil, sys
import kljn_spice.link as link
for module in pkgutil.walk_packages(link.__path__, "kljn_spice.link."):
    importlib.import_module(module.name)
def subjects():
    print(*{name.split(".")[1] for name in sys.modules if name.startswith("kljn_spice.")})
def run_chunks(plan):
    return link.run.simulate_chunk(plan.job, 0, plan.settings.bits)[0]
design, settings = link.design.design.Design(), link.design.settings.Settings(bits=20)
plan, run = link.run.run_link(design, settings, run_chunks)
subjects()
from kljn_spice.diagnostics import diagnosis, snapshot
from kljn_spice.report.figures.run import draw_run
from kljn_spice.report.text.run import run_text
result = diagnosis.diagnose(run).worded()
run_text(result), draw_run(result, snapshot.take_snapshot(plan.job, run.total))
subjects()
"""


@pytest.mark.long
def test_a_run_needs_no_subject_above_the_link_and_its_report_none_above_that():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert not done.returncode, done.stderr
    of_run, of_report = (set(line.split()) for line in done.stdout.splitlines())
    assert of_run == {"link", "spice", "values", "version"}
    assert of_report - of_run <= {"diagnostics", "report", "sweeps"}


def test_a_cached_array_cannot_be_changed_by_one_of_its_callers():
    design = Design()
    response = measure_response(design)
    shared = (response.gain, response.offset, response.moments, *response.grid)
    for array in (*shared, ideal_gain(design), source_gain(design)):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2
