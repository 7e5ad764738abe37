"""A user's own Python function: loading it, telling when it has changed, and reporting its faults.

Code is loaded only from an argument or a flag. No file that the tool reads can name any.
"""

import hashlib
import inspect
import os
import pickle
import re
import sys
import sysconfig
import traceback
import types
import uuid
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.values.errors import InputError
from kljn_spice.values.text_file import read_text

_MAX_BYTES = 10_000_000
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_OURS = str(Path(__file__).parent.parent)
Function = Callable[[Any], Any]


@dataclass(frozen=True)
class UserFunction:
    """A function of the user's own.

    `role` is detector or attack. `digest` changes with the code and all that it refers to.
    """

    role: str
    name: str
    digest: str
    function: Function = field(compare=False, repr=False)

    def __call__(self, argument: Any, periods: int) -> NDArray[np.float64]:
        """Gives finite numbers with one row for each period."""
        try:
            given = self.function(argument)
        except Exception as error:
            raise InputError(
                f"{_blame(error) or self.place}: the {self.role} {self.name} failed: {error!r}"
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
        place = f"{file}, line {error.lineno}" if isinstance(error, SyntaxError) else _blame(error)
        raise InputError(f"{place or file}: {error!r}") from error
    return vars(module)


def names_code(given: object) -> bool:
    return callable(given) or (
        isinstance(given, str) and bool(re.search(r"\.py(:|$)", given, re.I))
    )


def user_functions(
    role: str, given: Iterable[Function | str], taken: Collection[str]
) -> tuple[UserFunction, ...]:
    """The user's functions for one role, each with a name and a digest.

    Each is a function, or `FILE.py:NAME`. A name that is `taken` gets a prefix.
    """
    found: dict[str, UserFunction] = {}
    for each in given:
        function = loaded = each if callable(each) else _in_file(role, each)
        if isinstance(function, _InFile):
            loaded = function.load()
        name = getattr(loaded, "__name__", type(loaded).__name__).strip("<>")
        while name.lower().replace("_", "-") in taken or name in found:
            name = f"my_{name}"
        digest = hashlib.sha256(repr(_fingerprint([function, loaded], {})).encode()).hexdigest()
        found[name] = UserFunction(role, name, digest, function)
    return tuple(found.values())


def _in_file(role: str, reference: object) -> _InFile:
    file, _, name = str(reference).strip().rpartition(":")
    if not names_code(file) or not name.isidentifier():
        raise InputError(
            f"--{role} is {str(reference)[:60]}, but your own is a function, or FILE.py:NAME."
        )
    found = _InFile(file, read_text(Path(file), _MAX_BYTES), name)
    if not callable(found.load()):
        names = [
            n for n, v in _run_file(file, found.text).items() if isinstance(v, types.FunctionType)
        ]
        raise InputError(f"{file} has no function {name}. It has: {', '.join(names) or 'none'}.")
    return found


def _blame(error: Exception) -> str:
    """The last line of the user's own on the way to the error."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not f.filename.startswith((*_INSTALLED, _OURS + os.sep, "<frozen"))]
    return f"{own[-1].filename}, line {own[-1].lineno}" if own else ""


def _fingerprint(value: Any, seen: dict[int, Any]) -> Any:
    """A summary of all that could decide what a function returns.

    What cannot be told never matches again.
    """
    if isinstance(value, str | bytes | int | float | complex | None):
        return value
    if id(value) in seen:
        return "seen"
    seen[id(value)] = value
    if isinstance(value, list | tuple):
        return [_fingerprint(item, seen) for item in value]
    if isinstance(value, dict):
        return _fingerprint(list(value.items()), seen)
    if isinstance(value, types.CodeType):
        return _fingerprint([value.co_code, value.co_names, value.co_consts], seen)
    home = value if isinstance(value, types.ModuleType) else inspect.getmodule(value)
    file = getattr(home, "__file__", None) or ""
    if isinstance(value, types.ModuleType):
        is_own = file.endswith(".py") and not file.startswith((*_INSTALLED, _OURS + os.sep))
        return (
            Path(file).read_bytes() if is_own else [value.__name__, vars(value).get("__version__")]
        )
    if isinstance(value, types.FunctionType) and not file.startswith((*_INSTALLED, _OURS + os.sep)):
        used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return _fingerprint(
            [value.__code__, value.__defaults__, value.__kwdefaults__, used, cells], seen
        )
    if isinstance(
        value,
        np.ndarray
        | _InFile
        | types.FunctionType
        | types.BuiltinFunctionType
        | np.ufunc
        | frozenset,
    ):
        with suppress(Exception):
            return hashlib.sha256(pickle.dumps(value)).hexdigest()
    return uuid.uuid4().hex


def _names(code: types.CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]
