"""The Python interface documents itself, for people and for type checkers."""

import inspect
import re
from pathlib import Path

import pytest
from mypy import api as mypy

import kljn_spice
from kljn_spice import Design
from tests.support import ROOT

FUNCTIONS = [name for name in kljn_spice.__all__ if inspect.isfunction(getattr(kljn_spice, name))]


@pytest.mark.parametrize("name", [*FUNCTIONS, "Design"])
def test_each_parameter_is_explained_and_there_is_an_example(name):
    public = getattr(kljn_spice, name)
    parts = re.split(r"^(\w+)\n-+$", inspect.getdoc(public), flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    entries = re.findall(r"^\**([\w, ]+?)(?: : .*)?\n    \S", sections["Parameters"], flags=re.M)
    explained = ", ".join(entries).split(", ")
    assert sorted(explained) == sorted(inspect.signature(public).parameters)
    assert public is Design or sections.keys() & {"Returns", "Yields"}
    assert "Error" in sections["Raises"] and ">>>" in sections["Examples"]


@pytest.mark.long
def test_a_type_checker_catches_a_misspelt_keyword(monkeypatch):
    Path("use.py").write_text(
        "from kljn_spice import Design\n"
        "Design(alpha=10, r_low='4k7', resistors=[1e3, '10k'], snr=None).alpha + 1\n"
        "Design(alhpa=10)\n"
    )
    monkeypatch.setenv("MYPYPATH", str(ROOT))
    report = mypy.run(["--follow-imports=silent", "--ignore-missing-imports", "use.py"])[0]
    (error,) = re.findall(r"use.py:\d+: error.*", report)
    assert error.startswith("use.py:3") and 'did you mean "alpha"' in error
