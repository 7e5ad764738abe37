import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import Design, InputError
from kljn_spice.bench.captures.sequence import read_sequence
from tests.support import SAVED_AS

PLAIN = "alice,bob\nL,H\nH,H\nL,L\n"
SPELLINGS = [
    "Réglage du 3 mai\n\nAlice;Bob\nl;h\n\nH; H\nL;L",
    'n\t"bob"\t"alice"\n0\t"H"\t"L"\n1\tH\tH\n2\tL\tL\n',
    "sep=;\ntime;alice;bob\n0,0;low;high\n0,5;high;high\n1,0;low;low\n# end\n;;\n",
]


@pytest.mark.parametrize("text", SPELLINGS)
@pytest.mark.parametrize("encoding", SAVED_AS)
def test_a_sequence_reads_the_same_however_it_was_saved(text, encoding):
    Path("s.csv").write_bytes(SAVED_AS[encoding](text))
    assert read_sequence(Design(), Path("s.csv")).tolist() == [[0, 1], [1, 1], [0, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN + "L,M\nH,H\n", "line 5: `L,M`"),
        ("alice,bob\nL,X\nL,H\n", "line 2: `L,X`"),
        ("L,H\nH,H\n", "needs the header"),
        ("alice,bob\n", "needs the header"),
    ],
)
def test_a_broken_sequence_is_refused_by_line(text, cause):
    Path("s.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_sequence(Design(), Path("s.csv"))


@given(
    st.lists(
        st.sampled_from(["alice", "bob", "L", "H", "low", ",", ";", "\n", '"', "#", "x", "\0"])
    )
)
def test_any_text_gives_pairs_of_resistors_or_an_input_error(words):
    Path("s.csv").write_text("alice,bob\nL,H\n" + "".join(words))
    with contextlib.suppress(InputError):
        rows = read_sequence(Design(), Path("s.csv"))
        assert rows.shape[1] == 2 and rows[0].tolist() == [0, 1] and set(rows.flat) <= {0, 1}
