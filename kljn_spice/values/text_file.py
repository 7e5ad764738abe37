"""Reads users' text files in any common encoding, and writes UTF-8 files."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kljn_spice.values.errors import InputError

_AS_WINDOWS_1252 = "kljn_spice.windows_1252"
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
        text = data.decode(*find_encoding(data))
    except UnicodeDecodeError:
        raise InputError(f"{path} is damaged: it is not valid Unicode text.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Add `path` to an `OSError` that has no file name, as when the disk is full."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file. Unencodable characters, as from a non-UTF-8 file name, become "?"."""
    with naming_file(path):
        path.write_text(text, encoding="utf-8", errors="replace")


def path_text(path: Path | str) -> str:
    """A path as valid Unicode, even if an old system named the file in Windows-1252."""
    return os.fsencode(path).decode("utf-8", _AS_WINDOWS_1252)


def find_encoding(start: bytes) -> tuple[str, str]:
    """Guess a file's encoding from its first bytes. Returns it and a codec error handler's name."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, "strict"
    # LTspice saves UTF-16 with no mark; its ASCII letters give the byte order away.
    if start.count(0) > len(start) / 8:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "strict"
    return "utf-8", _AS_WINDOWS_1252


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Codec error handler that reads only the bytes that are invalid UTF-8 as Windows-1252."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_AS_WINDOWS_1252, _as_windows_1252)
