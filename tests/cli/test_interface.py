"""What a release promises. `interface.json` may gain entries, but none may change or go."""

import dataclasses
import inspect
import json
from pathlib import Path
from typing import get_args

import click
import pytest

import kljn_spice
from kljn_spice.cli.commands import commands
from kljn_spice.diagnostics.finding import Cause
from tests.numpy_bench import NumpyBench

PINNED = Path(__file__).with_name("interface.json")
METHODS = ("row", "rows", "replace", "to_dict", "crossings", "plot", "limit")
PARTY = """* R_L in parallel
Rhigh noise_h line 10k
Rlow noise_l a 1k
S1 a line l_on 0 contact
.model contact sw (vt=2.5 ron=1 roff=1e12)
"""
JSON_COMMANDS = {
    "run": "run --bits 50",
    "theory": "theory",
    "inspect": "inspect --party-model party.cir --bandwidth 1k --generator-rms 0.3",
    "attack": "attack --engine linear --bits 200",
    "sweep": "sweep --vary alpha=5,10 --bits 50 --target-ber 0.1",
    "exchange": "exchange --bits 4",
    "stimulus": "stimulus --bits 2 --samples 10 --out drive",
    "analyse": "analyse bench.npz --cable ideal --samples 20 --sequence sequence.csv --attack none",
    "budget": "budget --samples 10 --bits 50 --detector voltage",
    "limits": "limits --samples 20 --bits 50 --detector voltage --target-ber 0.3 --only shunt",
    "optimise": "optimise --cable ideal --r-low 1k --alpha 30 --bandwidth 1k --guard 0 --ramp 1 "
    "--free samples=8:9 --target-ber 0.3 --detector voltage --bits 50",
}


def signature(name, function):
    for number, p in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if p.kind is p.KEYWORD_ONLY else f"position {number}"
        default = "required" if p.default is p.empty else repr(p.default)
        yield f"{name}({p.name}: {place}, {default})"


def members(name, kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    yield from (f"{name}.{field.name}" for field in fields if field.name[0] != "_")
    for member, value in inspect.getmembers(kind):
        if isinstance(value, property) and member in ("completed", "bank"):
            yield f"{name}.{member}"
        if inspect.isfunction(value) and member in METHODS:
            yield from signature(f"{name}.{member}", value)


def keys(path, value):
    if isinstance(value, list):
        yield from (key for item in value for key in keys(f"{path}[]", item))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            # The design's keys are pinned once, as its fields, and a point is a run's object.
            if key not in ("design", "worst_case", "points", "diagnosis", "vary", "free"):
                yield from keys(f"{path}.{key}", item)


def python_names():
    names = [*kljn_spice.__all__, *signature("Design", kljn_spice.Design)]
    for name in kljn_spice.__all__:
        value = getattr(kljn_spice, name)
        if inspect.isfunction(value):
            names += signature(name, value)
        elif inspect.isclass(value):
            names += members(name, value)
    return sorted(set(names))


def flags():
    return sorted(
        f"{name} {flag}"
        for name, command in commands.commands.items()
        for option in command.get_params(click.Context(command, **commands.context_settings))
        for flag in (*option.opts, *option.secondary_opts)
    )


def json_keys(cli):
    NumpyBench(periods=40, samples=20).save()
    Path("party.cir").write_text(PARTY)
    found = [
        k for name, line in JSON_COMMANDS.items() for k in keys(name, cli(f"{line} --json").json)
    ]
    found += [f"run.diagnosis.{cause}" for cause in get_args(Cause)]
    return sorted(set(found))


def test_names_signatures_and_flags_are_as_released():
    pinned = json.loads(PINNED.read_text())
    assert (python_names(), flags()) == (pinned["python"], pinned["flags"])


@pytest.mark.long
def test_json_keys_are_as_released_too(cli):
    found = {"python": python_names(), "flags": flags(), "json": json_keys(cli)}
    # Written to the test's own folder, to copy from after an addition.
    Path(PINNED.name).write_text(json.dumps(found, indent=0) + "\n")
    assert found == json.loads(PINNED.read_text())


def test_the_json_design_is_the_python_one(cli):
    design = cli("theory --json").json["design"]
    assert list(design) == [field.name for field in dataclasses.fields(kljn_spice.Design)]
