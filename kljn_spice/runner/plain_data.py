"""Turns typed records into JSON types and back, by their fields' annotations."""

import types
import typing
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def to_plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def from_plain(kind: type[T], plain: Any) -> T:
    record: T = _build(kind, plain)
    return record


def _build(kind: Any, plain: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if plain is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return _build(arguments[0], plain)
    if origin is dict:
        return {key: _build(arguments[1], item) for key, item in plain.items()}
    if origin is list:
        return [_build(arguments[0], item) for item in plain]
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**{f.name: _build(f.type, plain[f.name]) for f in fields(kind)})
    return np.array(plain, float) if isinstance(plain, list) else plain
