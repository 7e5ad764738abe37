from pathlib import Path

import numpy as np
import pytest

from kljn_spice.spice.cache import Output, recall, remember
from kljn_spice.spice.raw import Raw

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
