"""Writes python.md from the docstrings of the public names. CI checks that nothing changes."""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import Any

import kljn_spice

INTRODUCTION = """# Python reference

<!-- This page is written by make_python.py, from the docstrings. -->

Everything here is imported from `kljn_spice`, and keeps working in later versions. So do the
attributes of what these functions return, apart from `Design.board`. Submodules are not public.

A result's attributes are [the keys of its JSON](formats.md#json), which `to_dict()` gives. An
argument that is named like a flag means what the [parameters](parameters.md) say. `executor` takes
any `concurrent.futures.Executor`, and `store` the path of a [result store](formats.md#the-store).
A design may also be the path of a design file. `progress=True` prints a line now and then, and a
function there is given how much is done. `FLAG` is what a detector returns to discard a period.
"""
METHODS = ("replace", "row", "crossings", "rows", "limit", "plot")


def described(thing: Any) -> str:
    """The docstring, with its examples fenced."""
    text = inspect.cleandoc(thing.__doc__)
    return re.sub(
        r"^>>> .*(\n.+)*", lambda example: f"```pycon\n{example[0]}\n```", text, flags=re.M
    )


def call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    arguments = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"`{name}{signature.replace(parameters=arguments, return_annotation=signature.empty)}`"


def entry(name: str, thing: Any) -> str:
    if inspect.isfunction(thing):
        return f"### {name}\n\n{call(name, thing)}\n\n{described(thing)}\n"
    parts = [f"### {name}", described(thing)]
    if dataclasses.is_dataclass(thing) and name != "Design":
        parts.append(
            "Its fields are " + ", ".join(f"`{f.name}`" for f in dataclasses.fields(thing)) + "."
        )
    methods = [method for method in METHODS if callable(getattr(thing, method, None))]
    parts += [f"{call(m, getattr(thing, m))}: {described(getattr(thing, m))}" for m in methods]
    return "\n\n".join(parts) + "\n"


def main() -> None:
    public = {name: getattr(kljn_spice, name) for name in kljn_spice.__all__}
    sections = [INTRODUCTION]
    for title, belongs in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
        sections += [f"## {title}\n", *(entry(n, t) for n, t in public.items() if belongs(t))]
    Path(__file__).with_name("python.md").write_text("\n".join(sections), encoding="utf-8")


if __name__ == "__main__":
    main()
