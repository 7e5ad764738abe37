"""The entry point, and the exit code for each way of failing."""

import codecs
import io
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType

# Chunks already fill the cores, so threads inside numpy's linear algebra would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
SPELL_OUT = "kljn_spice.spell_out"
_SPELLINGS = {
    "Ω": "ohm",
    "µ": "u",
    "μ": "u",
    "±": "+/-",
    "²": "^2",
    "√": "rt",
    "°": "deg",
    "×": "x",
}


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        sys.exit(execute(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)


def _interrupt(number: int, frame: FrameType | None) -> None:
    # A second Ctrl-C must not cut short the ending of child processes and temporary folders.
    signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def execute(arguments: Sequence[str]) -> int:
    """Run one command and give its exit code. `KLJN_DEBUG=1` lets a traceback through."""
    import click

    from kljn_spice.cli.commands import commands
    from kljn_spice.cli.console import forget_warnings, say
    from kljn_spice.sweeps.options import DEFAULT_FOLDER, keep_files
    from kljn_spice.values.errors import InputError, SimulationError

    forget_warnings()
    try:
        code = commands.main(arguments, "kljn-spice", standalone_mode=False)
        sys.stdout.flush()
        return int(code or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        say(error.format_message())
        return 2
    except click.ClickException as error:
        message, code = f"{error.format_message()} See --help.", 2
    except (click.Abort, KeyboardInterrupt):
        say("Interrupted.")
        return 130
    except InputError as error:
        message = str(error)
        code = 2
    except SimulationError as error:
        message = keep_files(error, DEFAULT_FOLDER / "transient")
        code = 1
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        wrong_path = isinstance(error, FileExistsError | NotADirectoryError | PermissionError)
        message, code = f"{error.filename or 'A file'}: {error.strerror}.", 2 if wrong_path else 1
    except Exception as error:
        if os.environ.get("KLJN_DEBUG"):
            raise
        message, code = f"A fault in kljn-spice: {error!r}. KLJN_DEBUG=1 shows where.", 1
    say(message, "error: ")
    return int(code)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Codec error handler that spells in ASCII a symbol that the stream cannot encode."""
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(letter, "?") for letter in letters), error.end


codecs.register_error(SPELL_OUT, _spell_out)
