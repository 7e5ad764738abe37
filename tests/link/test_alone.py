"""The link stands without the subjects above it, and guards the arrays that it shares."""

import subprocess
import sys

import pytest

from kljn_spice import Design
from kljn_spice.link.engines.ac_analysis import measure_response, source_gain
from kljn_spice.link.signals.ideal import ideal_gain

PROGRAM = """
import importlib, pkgutil, sys
import kljn_spice.link as link
for module in pkgutil.walk_packages(link.__path__, "kljn_spice.link."):
    importlib.import_module(module.name)
design, settings = link.design.design.Design(), link.design.settings.Settings(bits=20)
options = link.scheduling.options.RunOptions()
result, snapshot = link.scheduling.single_run.run_with_snapshot(design, settings, options)
link.report.text.run.run_text(result), link.report.figures.run.draw_run(result, snapshot)
print(*{name.split(".")[1] for name in sys.modules if name.startswith("kljn_spice.")})
"""


def test_a_run_and_its_report_load_no_subject_above_the_link():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert set(done.stdout.split()) == {"link", "spice", "values", "version"}, done.stderr


def test_a_cached_array_cannot_be_changed_by_one_of_its_callers():
    design = Design()
    response = measure_response(design)
    shared = (response.gain, response.offset, response.moments, *response.grid)
    for array in (*shared, ideal_gain(design), source_gain(design)):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2
