"""Loads a user's custom Python function, detects changes to it, and reports its errors.

Code is loaded only from an argument or an option. No file that the tool reads can name any.
"""

import hashlib
import os
import re
import sys
import sysconfig
import traceback
import types
import uuid
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.values.text_file import read_text

_MAX_BYTES = 10_000_000
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_OURS = str(Path(__file__).parent.parent)
Function = Callable[[Any], Any]
# Calls a function with a fixed input that suits some design, and returns its output.
Trial = Callable[["UserFunction", Any], NDArray[Any]]


@dataclass(frozen=True)
class UserFunction:
    """A user's custom detector, attack or noise generator function; `role` says which.

    `digest` is a hash of its own code. Changes to anything else it depends on, such as a helper or
    a data file, show in its output for a fixed test input, which `trial` computes.
    """

    role: str
    name: str
    digest: str
    function: Function = field(compare=False, repr=False)
    trial: Trial | None = field(default=None, compare=False, repr=False)

    def __call__(self, argument: Any, periods: int) -> NDArray[np.float64]:
        """Call the function, and check that it returns finite numbers with one row per period."""
        try:
            given = self.function(argument)
        except Exception as error:
            raise InputError(
                f"{blame(error) or self.place}: the {self.role} {self.name} failed: {error!r}"
            ) from error
        try:
            values = np.array(given, float)
        except (TypeError, ValueError):
            raise self.refuse(f"a {type(given).__name__} that is no array of numbers") from None
        if values.shape[:1] != (periods,) or not values.size:
            raise self.refuse(f"the shape {values.shape} for {periods} periods")
        if not np.isfinite(values).all():
            raise self.refuse("a NaN or an infinity")
        return values

    def refuse(self, what: str) -> InputError:
        return InputError(f"{self.place}: the {self.role} {self.name} returned {what}.")

    @property
    def place(self) -> str:
        function = self.function.load() if isinstance(self.function, _InFile) else self.function
        code = getattr(function, "__code__", None)
        return f"{code.co_filename}, line {code.co_firstlineno}" if code else self.name


@dataclass(frozen=True)
class _InFile:
    """A function that is named as FILE.py:NAME.

    It carries the file's text, so that a worker on another machine needs no copy.
    """

    file: str
    text: str
    name: str

    def load(self) -> Any:
        return _run_file(self.file, self.text).get(self.name)

    def __call__(self, argument: Any) -> Any:
        return self.load()(argument)


@lru_cache(maxsize=32)
def _run_file(file: str, text: str) -> dict[str, Any]:
    module = types.ModuleType(f"kljn_user_{hashlib.sha256(text.encode()).hexdigest()[:16]}")
    module.__file__ = file
    # Dataclasses look their module up by name, and the file may import its neighbours.
    sys.modules[module.__name__] = module
    if (folder := str(Path(file).absolute().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        exec(compile(text, file, "exec"), vars(module))
    except Exception as error:
        place = f"{file}, line {error.lineno}" if isinstance(error, SyntaxError) else blame(error)
        raise InputError(f"{place or file}: {error!r}") from error
    return vars(module)


def names_code(given: object) -> bool:
    return callable(given) or (
        isinstance(given, str) and bool(re.search(r"\.py(:|$)", given, re.I))
    )


def user_functions(
    role: str, given: Iterable[Function | str], taken: Collection[str], trial: Trial
) -> tuple[UserFunction, ...]:
    """Wrap each callable or `FILE.py:NAME` in `given` as a `UserFunction`.

    `role` is "detector", "attack" or "generator", and `trial` calls such a function on a fixed test
    input. A function whose name is already `taken` gets the prefix `my_`.
    """
    found: dict[str, UserFunction] = {}
    for each in given:
        function = loaded = each if callable(each) else _in_file(role, each)
        if isinstance(function, _InFile):
            loaded = function.load()
        name = getattr(loaded, "__name__", type(loaded).__name__).strip("<>")
        while name.lower().replace("_", "-") in taken or name in found:
            name = f"my_{name}"
        text = function.text if isinstance(function, _InFile) else _own_code(function, set())
        digest = hashlib.sha256(repr([text, name]).encode()).hexdigest()
        found[name] = UserFunction(role, name, digest, function, trial)
    return tuple(found.values())


def load_named(role: str, reference: str, noun: str) -> Any:
    """Run the user's file in `reference`, FILE.py:NAME, and return its function or class NAME.

    Error messages name the option `--<role>`, and ask for a `noun`: "function" or "class".
    """
    return _in_file(role, reference, noun).load()


def _in_file(role: str, reference: object, noun: str = "function") -> _InFile:
    file, _, name = str(reference).strip().rpartition(":")
    if not names_code(file) or not name.isidentifier():
        raise InputError(
            f"--{role} is {str(reference)[:60]}, but your own is a {noun}, or FILE.py:NAME."
        )
    found = _InFile(file, read_text(Path(file), _MAX_BYTES), name)
    if not callable(found.load()):
        kind = type if noun == "class" else types.FunctionType
        names = [n for n, v in _run_file(file, found.text).items() if isinstance(v, kind)]
        raise InputError(f"{file} has no {noun} {name}. It has: {', '.join(names) or 'none'}.")
    return found


def blame(error: Exception) -> str:
    """The file and line of the innermost user code in the error's traceback, or "" if none."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not f.filename.startswith((*_INSTALLED, _OURS + os.sep, "<frozen"))]
    return f"{own[-1].filename}, line {own[-1].lineno}" if own else ""


def _own_code(value: Any, seen: set[int]) -> Any:
    """A function's bytecode, with the functions and plain values that it refers to, for hashing."""
    if isinstance(value, str | bytes | int | float | complex | None):
        return value
    if id(value) in seen:
        return None
    seen.add(id(value))
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, _own_code(value.co_consts, seen)]
    if isinstance(value, tuple | list):
        return [_own_code(item, seen) for item in value]
    if not isinstance(value, types.FunctionType):
        return type(value).__name__
    named = [value.__globals__.get(name) for name in value.__code__.co_names]
    cells = [cell.cell_contents for cell in value.__closure__ or ()]
    return [_own_code(part, seen) for part in (value.__code__, value.__defaults__, *named, *cells)]


@dataclass(frozen=True, eq=False)
class Behaviour:
    """A custom function's output for a fixed test input, used to detect changes to the function.

    The input is made for `design`. `answers` is the output, or None if two calls disagreed.
    """

    function: UserFunction
    design: Any
    answers: NDArray[Any] | None

    @classmethod
    def of(cls, function: UserFunction, design: Any) -> Self:
        assert function.trial is not None
        first, second = (function.trial(function, design) for _ in range(2))
        return cls(function, design, first if np.array_equal(first, second) else None)

    @property
    def key(self) -> str:
        """A hash of the function's test output, which goes into the keys of stored results.

        It is random if the function is not repeatable, so that no stored result is reused.
        """
        if self.answers is None:
            return uuid.uuid4().hex
        return hashlib.sha256(np.ascontiguousarray(self.answers).tobytes()).hexdigest()

    def confirm(self) -> None:
        """Run the function on its test input again, and raise `SimulationError` if it has changed.

        This catches a worker that holds an outdated copy of the user's code or data.
        """
        if self.answers is None or self.function.trial is None:
            return
        found, scale = (
            self.function.trial(self.function, self.design),
            abs(self.answers).max(axis=0),
        )
        # Another processor may round the last digits differently.
        if found.shape != self.answers.shape or (abs(found - self.answers) > 1e-9 * scale).any():
            raise SimulationError(
                f"The {self.function.role} {self.function.name} gives other answers on a worker "
                "than it gave here at the start. If its helpers or its data were edited, restart "
                "the workers and this program."
            )
