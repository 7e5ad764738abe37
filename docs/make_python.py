"""Writes python.md from the public docstrings, and the stub that types `Design`'s keywords.

CI checks that neither changes.
"""

import dataclasses
import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import kljn_spice
from kljn_spice.link.design.keywords import describe_keywords
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.spice.model import ModelFile
from kljn_spice.values.parameter import Assignments, Count, Number, Parameter, Several, Toggle

INTRODUCTION = """# Python reference

<!-- This page is written by make_python.py, from the docstrings. -->

Everything here is imported from `kljn_spice`, and keeps working in later versions. So do the
attributes of what these functions return, apart from `Design.board`. Submodules are not public.

A result's attributes are [the keys of its JSON](formats.md#json), which `to_dict()` gives. `Design`
takes the [parameters](parameters.md) as keywords. The examples take every public name as imported.
`FLAG` is what a detector returns to discard a period.
"""
METHODS = ("replace", "row", "crossings", "rows", "limit", "plot")
STUB_FILE = Path(__file__).parent.parent / "kljn_spice" / "link" / "design" / "keywords.pyi"
STUB = '''# Written by docs/make_python.py, from the declarations in parameters.py.
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from kljn_spice.link.design.parameters import Parameters
from kljn_spice.spice.model import Model

def describe_keywords() -> str: ...

class Keywords(Parameters):
    def __init__(
        self,
        *,
{arguments}
    ) -> None:
        """A KLJN link. Give each value as a number in SI units, or as text such as "4k7".

{description}
        """
'''
TYPES = {
    Number: "float | str",
    Count: "float | str",
    Toggle: "bool | str",
    Assignments: "Mapping[str, Any] | Iterable[str]",
}


def accepted_type(parameter: Parameter) -> str:
    """The annotation of all that a keyword of `Design` accepts."""
    one = TYPES.get(type(parameter.item_kind), "str")
    if isinstance(parameter.kind, ModelFile):
        one = "str | PathLike[str] | Model"
    if isinstance(parameter.kind, Several):
        return f"Iterable[{one}] | {one}"
    return f"{one} | None" if parameter.default is None else one


def stub() -> str:
    arguments = (f"{name}: {accepted_type(p)} = ...," for name, p in PARAMETERS.items())
    return STUB.format(
        arguments=textwrap.indent("\n".join(arguments), 8 * " "),
        description=textwrap.indent(describe_keywords(), 8 * " "),
    )


def as_list(section: re.Match[str]) -> str:
    """A section such as Parameters, with an item for each entry."""
    entries = re.findall(r"^(\S.*)\n((?:    .*\n?)+)", section[2], flags=re.M)
    items = (f"- `{name}`: {' '.join(text.split())}\n" for name, text in entries)
    return f"**{section[1]}**\n\n{''.join(items)}"


def described(thing: Any) -> str:
    """The docstring as Markdown. `Design`'s keywords have a page of their own."""
    text = inspect.cleandoc(thing.__doc__).replace(describe_keywords() + "\n\n", "")
    text = text.replace("Examples\n--------\n", "")
    text = re.sub(r"^(\w+)\n-+\n((?:.+\n)+)", as_list, text, flags=re.M)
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
    STUB_FILE.write_text(stub(), encoding="utf-8")


if __name__ == "__main__":
    main()
