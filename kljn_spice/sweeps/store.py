"""The result store: one SQLite file of tallies and sweeps, keyed by hashes of their inputs."""

import hashlib
import json
import os
import sqlite3
import sys
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any, Self, TypeVar
from urllib.parse import quote

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import SLOTS
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.netlist.timing import Stepping
from kljn_spice.sweeps.executors import local_versions
from kljn_spice.values.errors import InputError, StoreError
from kljn_spice.values.plain_data import from_plain, to_plain
from kljn_spice.values.user_code import Behaviour

T = TypeVar("T")
FORMAT = 1
_APPLICATION = int.from_bytes(b"KLJN", "big")
# In seconds, for another process to release its lock.
_WAIT_STEP, _LONGEST_WAIT = 0.2, 120
_SCHEMA = (
    """CREATE TABLE IF NOT EXISTS chunks (
        key TEXT, number INTEGER, periods INTEGER, tally BLOB NOT NULL,
        version TEXT NOT NULL, ngspice_version TEXT NOT NULL,
        PRIMARY KEY (key, number, periods))""",
    """CREATE TABLE IF NOT EXISTS sweeps (
        key TEXT PRIMARY KEY, bits INTEGER NOT NULL, definition TEXT NOT NULL)""",
    """CREATE TABLE IF NOT EXISTS points (
        sweep TEXT, position INTEGER, tally_key TEXT NOT NULL, key TEXT NOT NULL,
        periods INTEGER NOT NULL, outcome TEXT NOT NULL, PRIMARY KEY (sweep, position))""",
    "CREATE INDEX IF NOT EXISTS points_by_key ON points (key)",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)
_BUDGETS = ("bits", "max_errors", "max_leak")


class Store:
    """An open SQLite file of chunk tallies and sweep results, from which a run can resume.

    Each write is one idempotent transaction, safe from a killed process or a concurrent writer.
    """

    def __init__(self, path: str | os.PathLike[str], *, create: bool) -> None:
        self.path = Path(path)
        _check_header(self.path, create)
        with self._guarded():
            # An absolute path, so that a name such as ":memory:" is a file like any other.
            self._db = sqlite3.connect(
                self.path.absolute(), timeout=_WAIT_STEP, isolation_level=None
            )
            if create and not self._execute("PRAGMA user_version").fetchone()[0]:
                self._write([(statement, ()) for statement in _SCHEMA])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def record(self, kind: type[T], key: str, number: int = 0, periods: int = 0) -> T | None:
        """Loads the record of type `kind` that is stored under `key`, or returns None.

        A chunk's tally also needs the chunk's `number` and its length in `periods`. Any other
        record, such as a design's `Assessment`, leaves both at 0.
        """
        query = "SELECT tally FROM chunks WHERE key = ? AND number = ? AND periods = ?"
        with self._guarded():
            row = self._execute(query, (key, number, periods)).fetchone()
            return from_plain(kind, json.loads(zlib.decompress(row[0]))) if row else None

    def other_versions(self) -> list[tuple[str, str]]:
        """The stored chunks' (kljn-spice, ngspice) versions that differ from this machine's."""
        query = "SELECT DISTINCT version, ngspice_version FROM chunks"
        with self._guarded():
            return sorted(set(self._execute(query).fetchall()) - {local_versions()})

    def save_records(self, records: Mapping[str, Any], number: int = 0, periods: int = 0) -> None:
        versions = local_versions()
        statement = "INSERT OR REPLACE INTO chunks VALUES (?, ?, ?, ?, ?, ?)"
        packed = {k: zlib.compress(json.dumps(to_plain(r)).encode()) for k, r in records.items()}
        self._write([(statement, (k, number, periods, b, *versions)) for k, b in packed.items()])

    def save_sweep(self, key: str, definition: dict[str, Any]) -> None:
        statement = """INSERT INTO sweeps VALUES (?, ?, ?) ON CONFLICT (key) DO UPDATE
            SET bits = excluded.bits, definition = excluded.definition
            WHERE excluded.bits >= bits"""
        self._write([(statement, (key, definition["settings"]["bits"], json.dumps(definition)))])

    def save_point(
        self, sweep: str, position: int, keys: tuple[str, str], outcome: dict[str, Any]
    ) -> None:
        """Saves the result or failure of point number `position` of the sweep with key `sweep`.

        `keys` is (hash of the inputs that affect the counts, hash of all inputs). A failure never
        replaces a stored result, and a shorter run replaces one only if the first hash differs.
        """
        statement = """INSERT INTO points VALUES (?, ?, ?, ?, ?, ?)
            ON CONFLICT (sweep, position) DO UPDATE SET (tally_key, key, periods, outcome) =
                (excluded.tally_key, excluded.key, excluded.periods, excluded.outcome)
            WHERE excluded.periods >= periods
                OR (excluded.periods > 0 AND excluded.tally_key != tally_key)"""
        values = (sweep, position, *keys, outcome.get("bits", 0), json.dumps(outcome))
        self._write([(statement, values)])

    def result(self, key: str) -> dict[str, Any] | None:
        query = "SELECT outcome FROM points WHERE key = ? AND periods > 0"
        with self._guarded():
            row = self._execute(query, (key,)).fetchone()
            return json.loads(row[0]) if row else None

    def sweeps(self) -> list[tuple[dict[str, Any], dict[int, dict[str, Any]]]]:
        """Every stored sweep, oldest first, as JSON data: (definition, outcomes).

        The definition holds the design, swept values and settings. The outcomes map each finished
        point's index to its result or failure.
        """
        query = "SELECT position, outcome FROM points WHERE sweep = ?"
        with self._guarded():
            found = self._execute("SELECT key, definition FROM sweeps ORDER BY rowid").fetchall()
            return [
                (json.loads(text), {n: json.loads(o) for n, o in self._execute(query, (key,))})
                for key, text in found
            ]

    def _write(self, statements: Sequence[tuple[str, tuple[Any, ...]]]) -> None:
        with self._guarded(), self._db:
            for statement, values in (("BEGIN IMMEDIATE", ()), *statements, ("COMMIT", ())):
                self._execute(statement, values)

    def _execute(self, statement: str, values: tuple[Any, ...] = ()) -> sqlite3.Cursor:
        """Runs SQL, retrying a lock in short waits, since SQLite's wait cannot be interrupted."""
        is_interrupted = isinstance(sys.exception(), KeyboardInterrupt | GeneratorExit)
        deadline = time.monotonic() + (_WAIT_STEP if is_interrupted else _LONGEST_WAIT)
        while True:
            try:
                return self._db.execute(statement, values)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise StoreError(
                f"The store {self.path} failed: {error}. What it held is intact; make room or "
                "mend the cause, and repeat the command to resume."
            ) from None
        except (sqlite3.DatabaseError, zlib.error, json.JSONDecodeError) as error:
            raise StoreError(f"The store {self.path} is damaged: {error}.") from None


def _check_header(path: Path, create: bool) -> None:
    try:
        if create and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            return
        # A run that was killed at its very start leaves an empty file.
        if not path.stat().st_size and create:
            return
        application, found = _read_header(path)
    except (OSError, sqlite3.OperationalError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"The store {path} cannot be opened: {reason}.") from None
    if application != _APPLICATION:
        raise InputError(f"{path} is not a kljn-spice store. It was left untouched.")
    if found > FORMAT:
        raise InputError(
            f"{path} is a store of format {found}, but this version reads {FORMAT}. It was left "
            "untouched; upgrade kljn-spice."
        )


def file_address(path: PurePath) -> str:
    r"""An absolute path as a URI for SQLite, which refuses one that names a host.

    >>> from pathlib import PureWindowsPath
    >>> file_address(PureWindowsPath(r"\\server\share\a b.sqlite"))
    'file:////server/share/a%20b.sqlite'
    """
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


def _read_header(path: Path) -> tuple[int, int]:
    """A SQLite file's `application_id` and `user_version`, or zeros if it is not a database.

    The file may be someone else's, so it is opened as immutable: neither locked nor altered.
    Opening it without SQLite would drop every lock that this process holds on it.
    """
    address = f"{file_address(path.absolute())}?mode=ro&immutable=1"
    with closing(sqlite3.connect(address, uri=True)) as database:
        try:
            # This excuses a file that is shorter than its header says, as it is during a write.
            database.execute("PRAGMA writable_schema = ON")
            fields = [database.execute(f"PRAGMA {n}") for n in ("application_id", "user_version")]
            return fields[0].fetchone()[0], fields[1].fetchone()[0]
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:
            return 0, 0


def tally_keys(
    designs: Sequence[Design], settings: Settings, behaviours: Sequence[Behaviour] = ()
) -> list[str]:
    """For each design, the key for its tallies in the store: a hash of all that affects them.

    `designs` are simulated together. `behaviours` are custom functions' outputs on test inputs.
    """
    own = [digest(without_names(design)) for design in designs]
    # Importance sampling is biased towards the errors of all the designs, so each affects the rest.
    group = own if settings.is_biased else None
    shared: list[Any] = [
        _without_budgets(settings) | {"rare": settings.is_biased},
        group,
        local_versions(),
    ]
    shared += [behaviour.key for behaviour in behaviours]
    return [digest([key, shared]) for key in own]


def chunk_key(tally_key: str, stepping: Stepping | None, aim: list[float] | None) -> str:
    """The store key of a design's chunks: `tally_key` hashed with the solver's time step and `aim`.

    `tally_key` is a hash of the design and the run settings. `aim` is a list of numbers that
    identifies the importance-sampling bias, or None if there is no bias.
    """
    key = digest([tally_key, aim]) if aim else tally_key
    return digest([key, stepping.oversample, stepping.prewarp]) if stepping else key


def result_key(tally_key: str, design: Design, settings: Settings) -> str:
    return digest([tally_key, design.to_dict(), settings.to_dict()])


def sweep_key(design: Design, axes: dict[str, Any], settings: Settings) -> str:
    """A hash of what defines a sweep.

    Leaves out the stopping limits, so that a longer run updates the same sweep.
    """
    return digest([design.to_dict(), list(axes.items()), _without_budgets(settings)])


def without_names(design: Design) -> dict[str, Any]:
    values: dict[str, Any] = design.to_dict() | {"label": None}
    for name in SLOTS.values():
        values[name] = values[name] and values[name] | {"file": None}
    return values


def _without_budgets(settings: Settings) -> dict[str, Any]:
    return {name: value for name, value in settings.to_dict().items() if name not in _BUDGETS}


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
