"""The types and the documentation of the keyword arguments of `Design`.

Both come from the parameter declarations. `docs/make_python.py` writes them into `keywords.pyi`,
where editors and type checkers find them.
"""

import re
import textwrap

from kljn_spice.link.design.parameters import PARAMETERS, Parameters
from kljn_spice.values.parameter import (
    Assignments,
    Count,
    Number,
    Parameter,
    Several,
    Toggle,
)

# In `keywords.pyi`, this is a subclass whose constructor lists every keyword.
Keywords = Parameters


def describe_keywords() -> str:
    """The Parameters section of `Design`'s docstring."""
    return "\n".join(["Parameters", "----------", *map(_entry, PARAMETERS.values())])


def _entry(parameter: Parameter) -> str:
    kind = parameter.item_kind
    what = {Count: "int", Toggle: "bool", Assignments: "mapping"}.get(type(kind), "str")
    if isinstance(kind, Number):
        what = f"float in {kind.unit.symbol}" if kind.unit.symbol else "float"
    if isinstance(parameter.kind, Several):
        what = f"list of {what}"
    has_default = parameter.default not in (None, (), "")
    default = f"default {parameter.default!r}" if has_default else "optional"
    text = re.sub(r"^Repeatable\. | The option also takes .*", "", parameter.help)
    text = re.sub(r"--([a-z-]+)", lambda option: f"`{option[1].replace('-', '_')}`", text)
    if choices := getattr(kind, "choices", ()):
        text += f" One of: {', '.join(choices)}."
    body = textwrap.fill(text, 88, initial_indent="    ", subsequent_indent="    ")
    return f"{parameter.name} : {what}, {default}\n{body}"
