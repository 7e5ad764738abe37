"""Detects a capture file's format from its content, and reads the file."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from kljn_spice.bench.files.capture import Capture, checked_time
from kljn_spice.bench.files.npz import read_npz
from kljn_spice.bench.files.spice_raw import LONGEST_LOG, raw_file_start, read_spice_raw
from kljn_spice.bench.files.table import read_table
from kljn_spice.bench.files.tdms import read_tdms
from kljn_spice.bench.files.wav import read_wav
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Number, Parameter
from kljn_spice.values.units import HERTZ

RATE = Parameter("rate", None, Number(HERTZ, 1e-4, 1e13))


# Damaged numbers become NaN or infinite, and get a specific error where they matter.
@np.errstate(all="ignore")
def read_capture(path: str | os.PathLike[str], *, rate: float | str | None = None) -> Capture:
    r"""Read an instrument's or a simulator's file. The format is found from its content.

    Parameters
    ----------
    path : path
        A text table, or a SPICE raw, WAV, npz or TDMS file.
    rate : float or str, optional
        Samples per second, for a file that has no time base.

    Returns
    -------
    Capture
        `time` in seconds, and `channels`, a dict of arrays in SI units.

    Raises
    ------
    InputError
        If the file cannot be read rightly. The message names the cause.

    Examples
    --------
    >>> with open("scope.csv", "w") as file:
    ...     print("Time (ms),CH1 (mV)", "0,1", "1,2", "2,4", sep="\n", file=file)
    >>> read_capture("scope.csv").channels["CH1"].tolist()
    [0.001, 0.002, 0.004]
    """
    path = Path(path)
    hertz = RATE.parse(rate)
    try:
        if not path.is_file():
            raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
        with path.open("rb") as file:
            start = file.read(LONGEST_LOG)
        capture = _reader(start)(path, 1 / hertz if hertz else None)
        if not capture.channels or len(capture.time) < 2:
            raise ValueError("it holds no samples")
        return checked_time(capture)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except InputError:
        raise
    except UnicodeError:
        raise InputError(f"{path} is neither text nor in a binary format that is known.") from None
    except ValueError as reason:
        raise InputError(f"{path}: {reason}.") from None


def _reader(start: bytes) -> Callable[[Path, float | None], Capture]:
    if start[:4] in (b"RIFF", b"RIFX", b"RF64"):
        return read_wav
    if start.startswith(b"PK\x03\x04"):
        return read_npz
    if start.startswith(b"TDSm"):
        return read_tdms
    return read_table if raw_file_start(start) is None else read_spice_raw


def checked_capture(capture: Capture) -> Capture:
    """Validates a `Capture` built from a caller's arrays, with the time checks used for files."""
    try:
        time = np.ravel(np.asarray(capture.time, float))
        channels = {str(n): np.ravel(np.asarray(v, float)) for n, v in capture.channels.items()}
        if len(time) < 2 or any(len(values) != len(time) for values in channels.values()):
            raise ValueError("its time and each of its channels must have the same length")
        return checked_time(Capture(time, channels, capture.notes))
    except (ValueError, TypeError) as reason:
        raise InputError(f"The capture cannot be used: {reason}.") from None
