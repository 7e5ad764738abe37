"""Commands for the user to paste, in the quoting of this system's shell."""

import re
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path

_NEEDS_NO_QUOTES = re.compile(r"[\w.:/\\+-]+", re.ASCII)


def command_line(words: Iterable[str]) -> str:
    """Quote and join words as a shell command. Windows' command prompt gets double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(
        word if _NEEDS_NO_QUOTES.fullmatch(word) else '"' + word.replace('"', '""') + '"'
        for word in words
    )


def in_folder(folder: Path, words: Iterable[str]) -> str:
    """A shell line that runs the command `words` in `folder`, then returns to the current one."""
    there, command = command_line([str(folder)]), command_line(words)
    if sys.platform == "win32":
        return f"pushd {there} && {command} && popd"
    return f"(cd {there} && {command})"
