"""Reads the files that users write, however their editor saved them."""

import codecs
import re
from pathlib import Path

from kljn_spice.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a regular file of at most `limit` bytes."""
    try:
        if not path.is_file():
            raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > limit:
        raise InputError(f"{path} is too large: the limit is {limit:,} bytes.")
    return data


def read_text(path: Path, limit: int) -> str:
    """The file as text with Unix line ends."""
    data = read_bytes(path, limit)
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        raise InputError(f"{path} is damaged: it is not valid Unicode text.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # LTspice saves UTF-16 with no mark; its ASCII letters give the byte order away.
    if b"\0" in data:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
