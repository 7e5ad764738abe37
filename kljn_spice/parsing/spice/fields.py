"""Splits a card into its words and its `name=value` options, all in lower case."""

import itertools
import re

_KEY = re.compile(r"(?<![\w.])([a-z_]\w*+) ?=(?!=)")
_WORD = re.compile(r"[^ ,()=]+")
_CLOSING = {"{": "}", "[": "]", "'": "'", '"': '"'}


def lower(text: str) -> str:
    """SPICE ignores case, except in a quoted file name."""
    return '"'.join(part if n % 2 else part.lower() for n, part in enumerate(text.split('"')))


def split_options(text: str) -> tuple[str, dict[str, str]]:
    """What comes before the first option, and the options. A value runs up to the next name.

    >>> split_options("a b v = if(x >= 1, {k}, 0) rser=2")
    ('a b', {'v': 'if(x >= 1, {k}, 0)', 'rser': '2'})
    """
    keys = list(_KEY.finditer(_masked(text)))
    starts = [key.start() for key in keys] + [len(text)]
    values = (text[key.end() : end].strip(" ,") for key, end in zip(keys, starts[1:], strict=True))
    return text[: starts[0]].strip(), dict(zip((key[1] for key in keys), values, strict=True))


def split_words(text: str) -> list[str]:
    """Spaces, commas and round brackets separate words, but not inside braces or quotes.

    >>> split_words("a b poly(2) (c,d) {max(1, k)}")
    ['a', 'b', 'poly', '2', 'c', 'd', '{max(1, k)}']
    """
    return [text[word.start() : word.end()] for word in _WORD.finditer(_masked(text))]


def leading_words(text: str, count: int) -> tuple[list[str], str]:
    """So many words, and the text after them."""
    found = list(itertools.islice(_WORD.finditer(_masked(text)), count))
    if len(found) < count:
        raise ValueError("the card ends too early. Give all its nodes and its value")
    return [text[w.start() : w.end()] for w in found], text[found[-1].end() :].lstrip(" ,)")


def _masked(text: str) -> str:
    """The text with all that stands in braces, square brackets or quotes blotted out."""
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
