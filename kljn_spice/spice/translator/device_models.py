"""Reads `.model` cards, and passes on those that ngspice is to read itself."""

import re
from dataclasses import dataclass, replace

from kljn_spice.spice.translator.cards import lower, split_options, split_words
from kljn_spice.spice.translator.dialects import PSPICE
from kljn_spice.spice.translator.evaluation import Evaluator
from kljn_spice.spice.translator.netlist import blaming, plain_name

# What LTspice's libraries record about a part without simulating it.
_CATALOGUE = {"mfg", "type", "pn", "iave", "ipk", "vpk", "diss", "vceo", "icrating", "vp", "trr"}
_VDMOS_CATALOGUE = {"vds", "ron", "qg"}
_FLAGS = re.compile(
    r"(?<![\w=])(pchan|nchan|noiseless|oneway|(?:no)?steplimit|nocontrol|(?:lin|quad|mixed)interp"
    r"|truncnr|truncdontcut)\b(?! ?=)"
)
_TOLERANCE = re.compile(r"\b(dev|lot)(/\w+){0,2}[ =]+[0-9.e+-]+[a-z]*%?")
_KIND = re.compile(r"(?:ako: ?(\S+) ?)?([a-z]\w*)?")
_PLAIN = re.compile(r'[\w.+-]+|"[^"]*"')
# PSpice numbers BSIM3 and BSIM4 in its own way. ngspice has no level 7.
_BSIM3, _BSIM4 = {"level": "8", "version": "3.2.4"}, {"level": "14", "version": "4.5.0"}
_PSPICE_LEVELS = {6.0: _BSIM3, 7.0: _BSIM3, 8.0: _BSIM4}


@dataclass(frozen=True)
class DeviceModel:
    """A parsed `.model` card, whose parameters are in `options`.

    `take` removes a parameter and returns its value. `note_unused` reports those left as ignored.
    """

    name: str
    kind: str
    flags: list[str]
    options: dict[str, str]
    evaluator: Evaluator

    def take(self, option: str, default: float) -> float:
        with blaming(self.evaluator.card):
            text = self.options.pop(option, None)
            return default if text is None else self.evaluator.number(text)

    def note(self, text: str) -> None:
        self.evaluator.netlist.note(self.evaluator.card, text)

    def note_unused(self) -> None:
        for option in self.options:
            self.note(f"{option} is ignored: no such parameter is known for a {self.kind} model.")


def find_models(name: str, asker: Evaluator) -> list[DeviceModel]:
    """The `.model` called `name` that is in scope for the card that `asker` evaluates.

    A binned model (name.1, name.2, ... by device size) gives all its bins. Empty if there is none.
    """
    for home in asker.scope.chain():
        if cards := [home.models[name]] if name in home.models else home.bins.get(name):
            return [_read(Evaluator(home, card, asker.netlist)) for card in cards]
    return []


def _read(evaluator: Evaluator) -> DeviceModel:
    with blaming(evaluator.card):
        evaluator.netlist.spend(len(evaluator.card.text) // 100)
        _, name, text = f"{lower(evaluator.card.text)} ".split(" ", 2)
        start = _KIND.match(text)
        assert start
        parent, kind = start.groups("")
        text = _TOLERANCE.sub("", text[start.end() :]).strip()
        head, options = split_options(_unbracketed(_FLAGS.sub("", text).strip()))
        words = split_words(head)
        flags = _FLAGS.findall(text)
        if len(words) % 2:
            raise ValueError(f"`{head[:40]}` cannot be read. Write NAME=VALUE")
        options = dict(zip(words[::2], words[1::2], strict=True)) | options
        if parent:
            for base in find_models(parent, evaluator)[:1]:
                options, flags = base.options | options, base.flags + flags
                return DeviceModel(name, kind or base.kind, flags, _simulated(options), evaluator)
            raise ValueError(f"there is no model named {parent[:40]}. Include its file")
        if not kind:
            raise ValueError("the model has no type. Give one after its name")
        return DeviceModel(name, kind, flags, _simulated(options), evaluator)


def _simulated(options: dict[str, str]) -> dict[str, str]:
    return {name: text for name, text in options.items() if name not in _CATALOGUE}


def _unbracketed(text: str) -> str:
    """Strip the brackets round a model's parameters, which are optional and often unbalanced."""
    text = text.removeprefix("(")
    return text.removesuffix(")") if text.count(")") > text.count("(") else text


def pass_on(bins: list[DeviceModel]) -> str:
    """Add a `.model` to the netlist for ngspice, with its parameters evaluated to numbers.

    `bins` is the one model, or all the size bins of a binned one. Returns its name in the netlist.
    """
    netlist, name = bins[0].evaluator.netlist, ""
    for model in bins:
        with blaming(model.evaluator.card):
            key = model.evaluator.card, _body(model)
        suffix = re.sub(r"^.*?(\.[0-9]+)?$", r"\1", model.name) if len(bins) > 1 else ""
        if len(bins) > 1 or key not in netlist.models:
            name = name or f"{netlist.tag(key[0])}_{plain_name(model.name.removesuffix(suffix))}"
            netlist.models.setdefault(key, name + suffix)
        name = netlist.models[key].removesuffix(suffix)
    return name


def _body(model: DeviceModel) -> str:
    kind = model.kind
    options = dict(model.options)
    if kind == "lpnp":
        kind, options = "pnp", options | {"subs": "-1"}
    if kind == "vdmos":
        options = {name: text for name, text in options.items() if name not in _VDMOS_CATALOGUE}
    if kind in ("nmos", "pmos"):
        level = model.evaluator.number(options.get("level", "1"))
        is_pspice = model.evaluator.netlist.dialect == PSPICE and "version" not in options
        if level == 7 or is_pspice:
            options |= _PSPICE_LEVELS.get(level, {})
    if "t_measured" in options:
        options["tnom"] = options.pop("t_measured")
    flags = [flag for flag in model.flags if flag in ("pchan", "nchan")]
    values = [f"{name}={_value(model, name, t)}" for name, t in options.items()]
    return f"{kind} ({' '.join(flags + values)})"


def _value(model: DeviceModel, name: str, text: str) -> str:
    if text.startswith("[") and text.endswith("]"):
        return f"[{' '.join(_value(model, name, word) for word in split_words(text[1:-1]))}]"
    is_text = name == "version" or text in ("true", "false") or text.startswith('"')
    if is_text and _PLAIN.fullmatch(text):
        return text
    return f"{replace(model.evaluator, reads_atto=name[0] == 'c').number(text):.15g}"
