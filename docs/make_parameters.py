"""Rewrites the tables in parameters.md from the declarations. CI checks that nothing changes."""

import itertools
from pathlib import Path
from typing import Any

from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.design.settings import SETTINGS
from kljn_spice.values.parameter import Parameter

MARK = "<!-- The rest is written by make_parameters.py. -->\n"


def row(parameter: Parameter) -> str:
    kind: Any = parameter.item_kind
    limits = f"{kind.show(kind.low)} to {kind.show(kind.high)}" if hasattr(kind, "low") else ""
    limits = f"above {limits}" if getattr(kind, "reason", "") else limits
    default = "" if parameter.default is None else parameter.show(parameter.default)
    return f"| `{parameter.flag}` | {default} | {limits} | {parameter.help} |\n"


def main() -> None:
    page = Path(__file__).with_name("parameters.md")
    text = page.read_text(encoding="utf-8").partition(MARK)[0] + MARK
    for group, members in itertools.groupby((PARAMETERS | SETTINGS).values(), lambda p: p.group):
        text += f"\n## {group}\n\n| Option | Default | Limits | Meaning |\n|---|---|---|---|\n"
        text += "".join(map(row, members))
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
