"""Splits SPICE text into cards (one statement each), and a card into its words."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from kljn_spice.values.errors import InputError

# The card that stands for a block of cipher text.
ENCRYPTED = ".encrypted"
# Cards of our own: a warning about what was left out, and the mark of a netlist that LTspice wrote.
REMARK, FROM_LTSPICE = ".remark", ".ltspice"
IS_ENCRYPTED = (
    "the model is encrypted, so only its maker's simulator can read it. Ask the vendor for an "
    "open model, or give the datasheet's values to the built-in switch or cable."
)
# A `$` starts a comment, unless it starts one of PSpice's node names, such as $G_DPWR or $N_0001.
# A star after `.ends` starts one too, where two files were joined with no line end.
_COMMENT = re.compile(
    r";|(?:^|\s)\$(?![dgn]_\w|\d+\b)|(?:^|\s)//|//(?=\s|$)|(?<=\.ends)\*", re.IGNORECASE
)
_PLAIN_LETTERS = str.maketrans("µμ", "uu")
# A path keeps its letters, and in quotes also its spaces and what would start a comment.
_INCLUDE = re.compile(r"""\s*(\.(?:inc|include|lib))\s+("[^"]*"|'[^']*'|)(.*)""", re.IGNORECASE)
_CIPHER_START = re.compile(r"\$cdnencstart|\.prot(ect)? +freelib|\?@@--start encryption", re.I)
_CIPHER_END = re.compile(r"\$cdnencfinish|\.unprot|\?@@--end encryption", re.IGNORECASE)
_KEY = re.compile(r"(?<![\w.])([a-z_]\w*+) ?=(?!=)")
_WORD = re.compile(r"[^ ,()=]+")
_CLOSING = {"{": "}", "[": "]", "'": "'", '"': '"'}


@dataclass(frozen=True)
class Card:
    """One SPICE statement, with continuation lines joined and comments removed.

    `place` and `line` locate it in its file. A `line` of 0 means the whole file.
    """

    text: str
    place: str
    line: int

    @property
    def keyword(self) -> str:
        return self.text.partition(" ")[0].lower()

    @property
    def where(self) -> str:
        return f"{self.place}, line {self.line}" if self.line else self.place

    def remark(self, text: str) -> str:
        return f"{self.where}: {text}"

    def refuse(self, reason: str) -> InputError:
        return InputError(self.remark(reason))


def split_cards(text: str, place: str) -> list[Card]:
    r"""Split SPICE text into cards, dropping comments, since ngspice runs `*#` ones as commands.

    >>> [card.text for card in split_cards("R1 a b 600 // two strands\n+ m=2", "a.lib")]
    ['R1 a b 600 m=2']
    """
    pieces: list[tuple[int, list[str]]] = []
    runs_on = False
    # Files joined under DOS keep an end-of-file mark between them.
    for number, line in _readable_lines(text.replace("\x1a", " ")):
        if include := _INCLUDE.match(line):
            words = " ".join(filter(None, [*include.groups()[:2], _uncommented(include[3])]))
        else:
            words = _uncommented(line.translate(_PLAIN_LETTERS))
        if not words or words.startswith(("*", "#")):
            continue
        continues = runs_on or words.startswith("+")
        runs_on = words.endswith("\\\\")
        words = words.removeprefix("+").rstrip("\\ ").strip()
        if continues and pieces:
            pieces[-1][1].append(words)
        elif words:
            pieces.append((number, [words]))
    # A comment's star that has slipped onto the end of a card cannot be a multiplication.
    texts = ((number, " ".join(filter(None, parts)).rstrip("* ")) for number, parts in pieces)
    return [Card(text, place, number) for number, text in texts if text]


def _uncommented(line: str) -> str:
    return " ".join(_COMMENT.split(line, maxsplit=1)[0].split())


def _readable_lines(text: str) -> Iterator[tuple[int, str]]:
    in_cipher = False
    for number, line in enumerate(text.split("\n"), 1):
        if in_cipher:
            in_cipher = not _CIPHER_END.match(line.lstrip())
        else:
            in_cipher = bool(_CIPHER_START.match(line.lstrip()))
            yield number, ENCRYPTED if in_cipher else line


def lower(text: str) -> str:
    """The text in lower case, except inside double quotes, where a file name keeps its case."""
    return '"'.join(part if n % 2 else part.lower() for n, part in enumerate(text.split('"')))


def split_options(text: str) -> tuple[str, dict[str, str]]:
    """Split text into its leading part and its `name=value` options, whose values may hold spaces.

    >>> split_options("a b v = if(x >= 1, {k}, 0) rser=2")
    ('a b', {'v': 'if(x >= 1, {k}, 0)', 'rser': '2'})
    """
    keys = list(_KEY.finditer(_masked(text)))
    starts = [key.start() for key in keys] + [len(text)]
    values = (text[key.end() : end].strip(" ,") for key, end in zip(keys, starts[1:], strict=True))
    return text[: starts[0]].strip(), dict(zip((key[1] for key in keys), values, strict=True))


def split_words(text: str) -> list[str]:
    """Split text at spaces, commas and round brackets, except inside braces or quotes.

    >>> split_words("a b poly(2) (c,d) {max(1, k)}")
    ['a', 'b', 'poly', '2', 'c', 'd', '{max(1, k)}']
    """
    return [text[word.start() : word.end()] for word in _WORD.finditer(_masked(text))]


def leading_words(text: str, count: int) -> tuple[list[str], str]:
    """The first `count` words, and the text after them."""
    found = list(itertools.islice(_WORD.finditer(_masked(text)), count))
    if len(found) < count:
        raise ValueError("the card ends too early. Give all its nodes and its value")
    return [text[w.start() : w.end()] for w in found], text[found[-1].end() :].lstrip(" ,)")


def _masked(text: str) -> str:
    """The text with everything in braces, square brackets or quotes replaced by `#`."""
    letters = list(text)
    awaited: list[str] = []
    for index, letter in enumerate(text):
        if awaited and letter == awaited[-1]:
            awaited.pop()
        elif letter in _CLOSING and (letter == "{" or not awaited):
            awaited.append(_CLOSING[letter])
        elif not awaited:
            continue
        letters[index] = "#"
    if awaited:
        raise ValueError(f"a closing {awaited[-1]} is missing. Add it")
    return "".join(letters)
