"""Evaluates SPICE expressions to numbers, or to ngspice expressions if they depend on signals."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Protocol

from kljn_spice.spice.translator.cards import Card
from kljn_spice.spice.translator.dialects import NGSPICE, PSPICE, SOURCE_RULES, Rules, rules_of
from kljn_spice.spice.translator.expressions import NUMPARAM, Call, Probe, Tree, parse_expression
from kljn_spice.spice.translator.functions import (
    DEFINED,
    NOMINAL,
    NOT_RATIONAL,
    Rational,
    S,
    Term,
    apply,
    as_rational,
    bounded,
    combine,
    finite,
    table,
    written,
)
from kljn_spice.spice.translator.netlist import FlatNetlist, blaming
from kljn_spice.spice.translator.scope import Scope

Value = Term | Rational
# ngspice runs devices at 27 °C, and a model's `.temp` is not passed on.
CELSIUS, GMIN = 27.0, 1e-12
_CONSTANTS: dict[str, Term] = {"pi": math.pi, "e": math.e, "gmin": GMIN, "true": 1.0, "false": 0.0}
_CONSTANTS |= {"temp": CELSIUS, "temper": CELSIUS, "vt": 8.617333e-5 * (CELSIUS + 273.15)}
_CONSTANTS |= {"boltz": 1.380649e-23, "echarge": 1.602176634e-19, "kelvin": -273.15}
_CONSTANTS |= {"time": "time", "hertz": "hertz"}
_STRAY_MINUS = re.compile(r"[-?:] ?-|[+*/<>=&|!^] ?-[\w.]+ ?(\^|\*\*)")
_ATTO = re.compile(r"(?<![\w.])(?<![\d.]e[-+])(\d+\.?\d*|\.\d+)a[fh]?\b")
_LOGICAL = {"<", ">", "<=", ">=", "==", "!=", "&", "|", "&&", "||", "!", "~"}


class Signals(Protocol):
    """The interface by which an expression reads the circuit's voltages and currents.

    Each method returns ngspice expression text: for a v() or i(), a derivative or an integral.
    """

    def probe(self, probe: Probe) -> str: ...
    def derivative(self, term: Term) -> str: ...
    def integral(self, term: Term) -> str: ...


@dataclass(frozen=True)
class Evaluator:
    """Evaluates the expressions on a card, leaving only the signal-dependent parts to ngspice.

    Inside a function's body, `bound` maps its argument names to their values. `rules` say how
    operators are read: by default, as the model's SPICE dialect reads them in a `.param`.
    """

    scope: Scope
    card: Card
    netlist: FlatNetlist
    signals: Signals | None = None
    bound: dict[str, Value] = field(default_factory=dict)
    rules: Rules | None = None
    # In farads or henries, the letter a can only be atto. Elsewhere it is taken as amperes.
    reads_atto: bool = False

    def __post_init__(self) -> None:
        self.netlist.cards_read.add(self.card)

    def value(self, text: str, /, **bound: Value) -> Value:
        if self._rules.grammar is NUMPARAM and _confuses_ngspice(text):
            self.netlist.note(
                self.card,
                "in a parameter, plain ngspice misreads a minus sign after some operators, and a "
                "choice within a choice. Here they are read as in C. Brackets make the two agree.",
            )
        text = _ATTO.sub(r"\1e-18", text) if self.reads_atto else text
        return replace(self, bound=bound)._walk(parse_expression(text, self._rules.grammar))

    def behaviour(self, text: str, /, **bound: Term) -> Term:
        """Evaluate `text` as the model's SPICE dialect does in a behavioural (B) source.

        `bound` gives values to names. Returns a number, or ngspice text if it depends on signals.
        """
        rules = rules_of(self.netlist.dialect, behavioural=True)
        return replace(self, rules=rules).term(text, **bound)

    def transfer(self, text: str) -> Rational:
        """Evaluate a Laplace transfer function of s, in which ^ is a power in every dialect."""
        return as_rational(replace(self, rules=SOURCE_RULES).value(text, s=S))

    def term(self, text: str, /, **bound: Term) -> Term:
        return _as_term(self.value(text, **bound))

    def number(self, text: str) -> float:
        value = self.value(text)
        if not isinstance(value, float):
            raise ValueError(f"`{text[:40]}` must be constant here. Give a number or a parameter")
        return value

    def formula(self, text: str, /, **bound: Term) -> Term:
        """Evaluate an expression that kljn-spice supplies, ignoring the user's .param and .func.

        `bound` gives values to names. Returns a number, or ngspice text if it depends on signals.
        """
        return replace(self, scope=Scope(None), rules=SOURCE_RULES).term(text, **bound)

    @property
    def _rules(self) -> Rules:
        return self.rules or rules_of(self.netlist.dialect, behavioural=False)

    def _walk(self, tree: Tree) -> Value:
        self.netlist.spend()
        if isinstance(tree, float):
            return finite(tree)
        if isinstance(tree, str):
            return self.bound[tree] if tree in self.bound else self._parameter(tree)
        if isinstance(tree, Probe):
            return self._circuit().probe(tree)
        return self._call(tree)

    def _parameter(self, name: str) -> Term:
        found = next((s.parameters[name] for s in self.scope.chain() if name in s.parameters), None)
        if found is None and name in _CONSTANTS:
            self.netlist.varies |= name == "time"
            return _CONSTANTS[name]
        if found is None:
            raise ValueError(f"there is no parameter or model named {name[:40]}. Define it")
        known = found.values.get(self.reads_atto)
        if known is not None:
            return known
        # Node names mean something only in the subcircuit that they are written in.
        signals = self.signals if found.scope is self.scope else None
        with blaming(found.card):
            own = Evaluator(
                found.scope, found.card, self.netlist, signals, reads_atto=self.reads_atto
            )
            value = own.term(found.text)
        if isinstance(value, float):
            found.values[self.reads_atto] = value
        return value

    def _call(self, call: Call) -> Value:
        name, count = call.function, len(call.arguments)
        own = next((s.functions[name] for s in self.scope.chain() if name in s.functions), None)
        if own is None and name in ("?", "if", "ternary_fcn") and count == 3:
            return self._choose(call)
        values = [self._walk(argument) for argument in call.arguments]
        if own and len(own.arguments) == count:
            self.netlist.cards_read.add(own.card)
            return self.value(own.text, **dict(zip(own.arguments, values, strict=True)))
        if any(isinstance(value, Rational) for value in values):
            return combine(name, values)
        if name == "^":
            self._note_caret(call)
        return self._built_in(self._rules.meanings.get(name, name), list(map(_as_term, values)))

    def _choose(self, call: Call) -> Value:
        condition = _as_term(self._walk(call.arguments[0]))
        if call.function == "if" and self.netlist.dialect != PSPICE:
            condition = self._built_in("buf", [condition])
        if isinstance(condition, float):
            return self._walk(call.arguments[1 if condition else 2])
        yes, no = (written(_as_term(self._walk(branch))) for branch in call.arguments[1:])
        return bounded(f"({condition} ? {yes} : {no})")

    def _note_caret(self, call: Call) -> None:
        """Warn if a ^ is read as a power but looks like an exclusive or, or the reverse."""
        logical = [isinstance(a, Call) and a.function in _LOGICAL for a in call.arguments]
        dialect = self.netlist.dialect
        if self._rules.meanings["^"] == "xor" and not any(logical):
            self.netlist.note(
                self.card,
                f"^ is no power here, but exclusive or, as the model is read as {dialect}. For a "
                "power, write **, or give --model-syntax ngspice.",
            )
        elif dialect == NGSPICE and all(logical):
            self.netlist.note(
                self.card,
                "^ is a power here, as the model is read as ngspice. For exclusive or, write !=, "
                "or give --model-syntax.",
            )

    def _built_in(self, name: str, terms: list[Term]) -> Term:
        key = name, len(terms)
        if (result := apply(name, terms)) is not None:
            return result
        if key in NOMINAL:
            self.netlist.note(self.card, f"{name}() is random, so its nominal value is used.")
        if text := DEFINED.get(key) or NOMINAL.get(key):
            return self.formula(text, **dict(zip("xyz", terms, strict=False)))
        if name in ("table", "tbl", "pwl") and terms:
            return table(terms[0], terms[1:], extrapolate=name == "pwl")
        if key == ("ddt", 1):
            return self._circuit().derivative(terms[0])
        if key in (("idt", 1), ("sdt", 1)):
            return self._circuit().integral(terms[0])
        raise ValueError(
            f"the function {name[:40]}() with {len(terms)} argument(s) is not supported. Define it "
            "with .func, or build it from elements"
        )

    def _circuit(self) -> Signals:
        if self.signals is None:
            raise ValueError("a voltage or a current cannot be used here. Give a constant")
        return self.signals


def _confuses_ngspice(text: str) -> bool:
    if _STRAY_MINUS.search(text):
        return True
    if text.count("?") < 2:
        return False
    # Each pair of brackets is looked at and then removed, from the inside out.
    text = f"({text})"
    while innermost := re.search(r"\([^()]*\)", text):
        if re.search(r"\?[^,]*\?", innermost[0]):
            return True
        text = text.replace(innermost[0], "0")
    return False


def _as_term(value: Value) -> Term:
    if isinstance(value, Rational):
        raise ValueError(NOT_RATIONAL)
    return value
