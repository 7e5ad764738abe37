import subprocess
from pathlib import Path

import numpy as np
import pytest

from kljn_spice.spice.cache import Output, recall, remember
from kljn_spice.spice.process import find_ngspice
from kljn_spice.spice.raw import Raw
from tests.support import COMMAND

OUTPUT = Output([Raw({"time": 0, "v(a)": 1}, np.arange(8.0).reshape(4, 2))], "a log")


@pytest.mark.long
def test_a_damaged_entry_is_a_miss_or_is_still_right():
    entry = Path("deck-1.npz")
    remember(entry, OUTPUT)
    whole, misses = entry.read_bytes(), 0
    assert recall(entry).log == "a log"
    flips = [(n, mask) for n in range(len(whole)) for mask in (1, 0x84)]
    damaged = [whole[:n] + bytes([whole[n] ^ mask]) + whole[n + 1 :] for n, mask in flips]
    for content in [*damaged, *(whole[:n] for n in range(0, len(whole), 7))]:
        entry.write_bytes(content)
        found = recall(entry)
        misses += found is None
        assert found is None or np.array_equal(found.plots[0].values, OUTPUT.plots[0].values)
    assert misses > len(whole)


def test_an_entry_of_another_deck_or_of_another_kind_is_a_miss():
    remember(Path("deck-1.npz"), OUTPUT)
    assert recall(Path("deck-1.npz").rename("deck-2.npz")) is None
    np.savez("deck-3.npz", text=np.frombuffer(b"[[1], 2, 3, 4]", np.uint8), arr_0=np.zeros(3))
    np.save("one.npy", np.zeros(3))
    assert recall(Path("deck-3.npz")) is None and recall(Path("one.npy")) is None


@pytest.mark.long
def test_a_wrapper_whose_ngspice_changes_finds_no_old_entry(monkeypatch):
    Path("wrapper").write_text(f'#!/bin/sh\nexec "{Path.cwd()}/inner" "$@"\n')
    Path("c.lib").write_text(".subckt c a b g\nR1 a b 1\n.ends")
    real, entries = find_ngspice(), []
    monkeypatch.setenv("KLJN_NGSPICE", str(Path("wrapper").absolute()))
    monkeypatch.setenv("KLJN_CACHE", "kept")
    Path("wrapper").chmod(0o755)
    for build in ("Monday", "Monday", "Tuesday"):
        Path("inner").write_text(f'#!/bin/sh\necho Built on {build}\nexec "{real}" "$@"\n')
        Path("inner").chmod(0o755)
        subprocess.run([*COMMAND, "run", "--engine=ac", "--cable-model=c.lib"], check=True)
        entries.append(len(list(Path("kept").iterdir())))
    assert entries == [entries[0], entries[0], 2 * entries[0]]
