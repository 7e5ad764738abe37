"""The commands that the tool prints can be pasted."""

import subprocess
import sys
from pathlib import Path

import pytest

from kljn_spice.spice.process import find_ngspice
from kljn_spice.values.shell import in_folder


def test_windows_gets_double_quotes_and_its_folder_back(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    line = in_folder(Path("my deck"), [r"C:\Spice64\ngspice_con.exe", "-b", "a=v(x0.a)"])
    assert line == r'pushd "my deck" && C:\Spice64\ngspice_con.exe -b "a=v(x0.a)" && popd'


@pytest.mark.long
def test_the_deck_is_run_by_the_ngspice_that_was_named(cli, monkeypatch):
    Path("my spice").write_text(f'#!/bin/sh\ntouch used\nexec "{find_ngspice()}" "$@"\n')
    Path("my spice").chmod(0o755)
    monkeypatch.setenv("KLJN_NGSPICE", "./my spice")
    printed = cli("netlist --bits 1 --samples 10 --out", "a deck").out
    (command,) = (line for line in printed.splitlines() if "(cd " in line)
    subprocess.run(command, shell=True, check=True, capture_output=True)
    assert Path("a deck/used").exists() and Path("a deck/loop.raw").stat().st_size > 1000
