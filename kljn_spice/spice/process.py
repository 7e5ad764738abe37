"""Finds ngspice, and runs it under a watchdog that leaves no orphan process."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cache, lru_cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

from kljn_spice.values.errors import InputError, SimulationError

P = ParamSpec("P")
T = TypeVar("T")
_DEFAULT_TIMEOUT = 30.0
_POLL = 0.1
_thread = threading.local()
OLDEST = 36


@dataclass(frozen=True)
class ProcessOutcome:
    """A process's output, and a description of its failure, if any.

    `crawled` means that the watchdog stopped it for excess output, and `hung` for no progress.
    """

    log: str
    problem: str
    crawled: bool = False
    hung: bool = False


def cancel_on(event: threading.Event) -> None:
    """Make the processes that this thread starts end when the event is set."""
    _thread.cancelled = event


def run_process(
    command: Sequence[str],
    folder: Path | None = None,
    written: Callable[[], int] = lambda: 0,
    most: float = float("inf"),
) -> ProcessOutcome:
    """Run a command. Kill it if its output size, `written()`, stalls or exceeds `most` bytes."""
    stall_timeout = _timeout()
    # These variables change the raw format, or point ngspice at someone else's start-up file.
    hidden = ("SPICE_ASCIIRAWFILE", "SPICE_USERINIT_DIR", "NGSPICE_INPUT_DIR")
    environment = {k: v for k, v in os.environ.items() if k not in hidden}
    try:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment | {"LC_ALL": "C", "OMP_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            # Ctrl-C then reaches us alone, and is not mistaken for a crash of the child.
            start_new_session=True,
        )
    except OSError as error:
        return ProcessOutcome("", f"could not be started: {error.strerror}")
    with process:
        try:
            return _watch(process, written, most, stall_timeout)
        finally:
            if process.returncode is None:
                _kill(process)


def _watch(
    process: subprocess.Popen[bytes], written: Callable[[], int], most: float, stall_timeout: float
) -> ProcessOutcome:
    size = 0
    grew = time.monotonic()
    while True:
        try:
            log = process.communicate(timeout=_POLL)[0]
            return ProcessOutcome(log.decode(errors="replace"), _describe(process.returncode))
        except subprocess.TimeoutExpired as waiting:
            log = waiting.output or b""
        if hasattr(_thread, "cancelled") and _thread.cancelled.is_set():
            raise CancelledError
        if written() != size:
            size = written()
            grew = time.monotonic()
        if size > most or len(log) > 50_000_000:
            problem = "took far smaller steps than planned, and was stopped"
            return ProcessOutcome(log.decode(errors="replace"), problem, crawled=True)
        if time.monotonic() - grew > stall_timeout:
            problem = f"hung: it made no progress for {stall_timeout:g} s, and was stopped"
            problem += ". For a large model or a busy machine, raise KLJN_NGSPICE_TIMEOUT"
            return ProcessOutcome(log.decode(errors="replace"), problem, hung=True)


def _describe(code: int) -> str:
    if code < 0:
        return f"crashed ({signal.strsignal(-code)})"
    return f"failed with exit code {code}" if code else ""


def _kill(process: subprocess.Popen[bytes]) -> None:
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def _timeout() -> float:
    text = os.environ.get("KLJN_NGSPICE_TIMEOUT") or str(_DEFAULT_TIMEOUT)
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f"KLJN_NGSPICE_TIMEOUT is {text}, but it must be a number of seconds.")


def find_ngspice() -> str:
    """The absolute path of the executable: `KLJN_NGSPICE`, or else the one on the PATH."""
    named = os.environ.get("KLJN_NGSPICE")
    # On Windows, ngspice.exe opens a window and ngspice_con.exe is the console program.
    found = shutil.which(named) if named else shutil.which("ngspice_con") or shutil.which("ngspice")
    if found:
        return str(Path(found).absolute())
    if named:
        raise SimulationError(f"KLJN_NGSPICE is {named}, but that is not an ngspice executable.")
    raise SimulationError(
        "ngspice was not found on the PATH. Install it (apt install ngspice, brew install "
        "ngspice), or set KLJN_NGSPICE to the executable."
    )


def ngspice_command() -> str:
    """The name or absolute path of ngspice, for a command that the user will paste."""
    if named := os.environ.get("KLJN_NGSPICE"):
        return str(Path(shutil.which(named) or named).absolute())
    return "ngspice_con" if shutil.which("ngspice_con") else "ngspice"


def ngspice_version() -> str:
    executable = find_ngspice()
    outcome = _banner(executable)
    found = re.search(r"ngspice-((\d+)\S*)", outcome.log)
    if outcome.problem or not found:
        problem = outcome.problem or "did not name its version"
        raise SimulationError(
            f"ngspice ({executable} --version) {problem}. Reinstall it, or correct KLJN_NGSPICE."
        )
    if int(found[2]) < OLDEST:
        raise SimulationError(f"ngspice is version {found[1]}, but {OLDEST} or newer is needed.")
    return found[1]


def ngspice_identity() -> str:
    """A string that identifies the ngspice build, for cache keys.

    The executable may be a wrapper script, so its own size and date are not enough. The `--version`
    banner adds the version and the build date.
    """
    executable = find_ngspice()
    status = Path(executable).stat()
    return f"{executable} {status.st_size} {status.st_mtime_ns} {_banner(executable).log}"


@cache
def _banner(executable: str) -> ProcessOutcome:
    return run_process([executable, "--version"])


def cache_per_ngspice(size: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """An `lru_cache` for what ngspice computes. Each executable has entries of its own."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        cached = lru_cache(size)(lambda _, *args, **keywords: function(*args, **keywords))
        return cast(
            Callable[P, T], wraps(function)(lambda *a, **k: cached(find_ngspice(), *a, **k))
        )

    return decorate
