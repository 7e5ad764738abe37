"""Names for the array types in signatures, and a guard for arrays that are shared."""

from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


T = TypeVar("T")


def read_only(value: T) -> T:
    """Make every array in a nested value read-only, so that a cache's callers can share it.

    >>> read_only({"gain": (np.ones(2),)})["gain"][0].flags.writeable
    False
    """
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, dict):
        read_only(tuple(value.values()))
    elif isinstance(value, tuple | list):
        for item in value:
            read_only(item)
    elif is_dataclass(value):
        read_only(vars(value))
    return value
