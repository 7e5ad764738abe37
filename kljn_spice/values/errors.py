"""The exceptions for bad input, and for a failed simulation or result store."""

from collections.abc import Mapping


class InputError(ValueError):
    """A value or file that cannot be used. The command line exits with 2."""


class SimulationError(RuntimeError):
    """A simulation or a store that failed. The command line exits with 1.

    `files` holds the netlist, its inputs and the log, so that they survive a trip from a worker
    that shares no disk with the caller. `stage` names the folder in which they are then kept.
    """

    stage = "setup"

    def __init__(self, message: str, files: Mapping[str, bytes] | None = None) -> None:
        super().__init__(message)
        self.files = dict(files or {})


class StoreError(SimulationError):
    """A failure of the result store. Unlike a failed simulation, it ends a whole sweep."""
