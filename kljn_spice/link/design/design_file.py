"""Reads and writes design files: TOML keyed by option names, or the JSON of a saved result."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import DERIVED, PARAMETERS, SLOTS
from kljn_spice.link.design.settings import SETTINGS
from kljn_spice.link.models.party_file import METHOD
from kljn_spice.spice.model import ModelFile, split_reference
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Assignments, key_name, suggest
from kljn_spice.values.text_file import read_text, write_text

FORMAT = 1
_MAX_TOML, _MAX_JSON = 1_000_000, 50_000_000
_ALWAYS_SAVED = ("resistors", "alpha", "r_low", "bandwidth", "samples", "scheme", "detector")
DesignOrPath = Design | str | os.PathLike[str]
_SPICE_CARD = re.compile(
    r"^\s*(\.(subckt|ends?|model|param|title|tran)\b|[a-z]\w* +[^\s=]+ +[^\s=]+ +\S)", re.I | re.M
)
_DECLARED = {**PARAMETERS, **SETTINGS}


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design from a TOML file, or from a saved JSON result.

    Parameters
    ----------
    path : path
        The file. The paths of its models are relative to it.

    Returns
    -------
    Design
        Settings of the run in the file, such as `bits`, are left out.

    Raises
    ------
    InputError
        If the file cannot be read, or has an unknown key or a bad value.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("link.toml").write_text('r-low = "4k7"')
    >>> load_design("link.toml").r_low
    4700.0
    """
    values = read_values(Path(path))
    return Design().replace(**{k: v for k, v in values.items() if k in PARAMETERS})


def as_design(design: DesignOrPath) -> Design:
    """A `Design` from a design or a path. Party models with outdated measurements are redone."""
    if not isinstance(design, Design):
        design = load_design(design)
    if design.party_model and any(port.method < METHOD for port in design.ports):
        return design.replace(party_model=design.party_model.changed(ports=()))
    return design


def save_design(design: Design, path: Path) -> None:
    write_text(path, design_text(design))


def design_text(design: Design) -> str:
    """The design as TOML: its non-default parameters, a few basic ones, and each model's text."""
    implied = Design(resistors=design.resistors).to_dict()
    lines = [f"format = {FORMAT}"]
    for name, value in design.to_dict().items():
        is_derived = design.derived_from(name)
        if name in SLOTS.values() and value:
            value = {key: value[key] for key in ("file", "subcircuit", "text")}
        is_given = value != implied[name] or (name in _ALWAYS_SAVED and value)
        if is_given and not is_derived:
            lines.append(f"{name.replace('_', '-')} = {_toml_value(value)}")
    return "\n".join([*lines, ""])


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{k} = {_toml_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, float) and float(f"{value:g}") == value:
        return f"{value:g}"
    # JSON's numbers, strings and lists are valid TOML, once DEL is escaped.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def read_values(path: Path) -> dict[str, Any]:
    """The file's design parameters and run settings, each parsed, by field name."""
    is_json = path.suffix.lower() == ".json"
    text = read_text(path, _MAX_JSON if is_json else _MAX_TOML)
    try:
        return _parse_values(_saved_result(text) if is_json else _toml(text), path.parent)
    except RecursionError:
        raise InputError(f"{path}: the values are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _toml(text: str) -> dict[str, Any]:
    # Text pasted from a web page or a word processor may have no-break or zero-width spaces.
    text = text.replace("\u00a0", " ").replace("\u200b", "")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if len(_SPICE_CARD.findall(text)) > 1:
            raise InputError(
                "this is a SPICE netlist, where a design file belongs. If it is one party's "
                "circuit, give it with --party-model."
            ) from None
        place = re.search(r"line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:80]
        raise InputError(
            f"{error}: `{line}`. Each line is name = value, once. Names and values with units "
            'need straight quotes, as in r-low = "4k7"; paths need / or single quotes.'
        ) from None


def _saved_result(text: str) -> dict[str, Any]:
    saved = json.loads(text)
    if not isinstance(saved, dict) or not isinstance(saved.get("design"), dict):
        raise InputError('this is not a saved result: it has no "design".')
    values: dict[str, Any] = saved["design"]
    # Drop derived values, so that they are recomputed if an option changes the design.
    for name, sources in DERIVED.items():
        if any(values.get(source) for source in sources if source != "resistors"):
            values.pop(name, None)
    settings = saved["settings"] if isinstance(saved.get("settings"), dict) else {}
    return values | {name: value for name, value in settings.items() if name != "functions"}


def _parse_values(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    if (version := table.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"it has format {version}, but this version reads {FORMAT}. Upgrade.")
    if not table:
        raise InputError("it holds no parameters. For the default design, name no file.")
    values = {}
    for key, value in table.items():
        name = key_name(key)
        name = "model_param" if name == "model" else name
        kind = _DECLARED[name].kind if name in _DECLARED else None
        is_model = isinstance(kind, ModelFile)
        if isinstance(value, dict) and not isinstance(kind, ModelFile | Assignments):
            raise InputError(f"[{key}] starts a table, but a design file is flat. Remove it.")
        if name not in _DECLARED:
            raise InputError(f"there is no parameter {key[:60]}. {suggest(name, _DECLARED)}.")
        if name in values:
            raise InputError(f"{key} is given twice.")
        if is_model and isinstance(value, str) and value.strip().lower() != "none":
            file, subcircuit = split_reference(value.replace("\\", "/"))
            value = f"{folder / file}:{subcircuit}" if subcircuit else folder / file
        values[name] = _DECLARED[name].parse(value)
    return values
