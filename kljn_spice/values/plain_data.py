"""Turns typed records into JSON types and text, and back by their fields' annotations."""

import json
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
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, bytes):
        return value.hex()
    return value.tolist() if isinstance(value, np.ndarray) else value


def json_text(data: Any) -> str:
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def from_plain(kind: type[T], plain: Any) -> T:
    """Build a `kind` from JSON data. Missing fields take their defaults, so older records open."""
    record: T = _build(kind, plain)
    return record


def _build(kind: Any, plain: Any) -> Any:
    if not isinstance(plain, dict | list):
        return plain
    origin = typing.get_origin(kind)
    arguments = typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return _build(arguments[0], plain)
    if isinstance(plain, list):
        if origin in (list, tuple):
            return origin(_build(arguments[0], item) for item in plain)
        return plain if kind is Any else np.array(plain, float)
    if is_dataclass(kind) and isinstance(kind, type):
        held = [field for field in fields(kind) if field.name in plain]
        return kind(**{field.name: _build(field.type, plain[field.name]) for field in held})
    return {key: _build(arguments[1], item) for key, item in plain.items()} if origin else plain
