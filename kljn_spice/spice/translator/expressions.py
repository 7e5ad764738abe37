"""Parses SPICE's numbers and expressions into trees, by precedence climbing."""

import re
from dataclasses import dataclass
from functools import lru_cache

_SCALES = {"meg": 1e6, "mil": 25.4e-6, "t": 1e12, "g": 1e9, "k": 1e3, "m": 1e-3, "u": 1e-6}
_SCALES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15}
_NUMBER = r"([0-9]++\.?[0-9]*+|\.[0-9]++)(e[+-]?[0-9]++)?([a-zω]*+)([0-9]*+)"
_TOKEN = re.compile(
    rf" *(?:(?P<number>{_NUMBER})|(?P<probe>[vi] ?\([^(){{}}]*+\))|(?P<name>[a-z_][\w.]*+)"
    r"|(?P<sign>\*\*|&&|\|\||[<>=!]=|<>|[-+*/^%<>&|!~?:,(){}']))"
)
_BRACKETS = {"(": ")", "{": "}", "'": "'"}


@dataclass(frozen=True)
class Grammar:
    """The operators of a SPICE dialect, and their precedence.

    `levels` groups the binary operators from lowest precedence to highest, the power operators.
    Unary +, - and ! bind less tightly than a power, but with `tight_not`, ! binds more tightly.
    """

    levels: tuple[tuple[str, ...], ...]
    tight_not: bool = False

    def strength(self, sign: str) -> int:
        """The precedence of the binary operator `sign`, from 1 (lowest), or 0 if it is not one."""
        return next((n for n, signs in enumerate(self.levels, 1) if sign in signs), 0)


_OR, _AND = ("|", "||"), ("&", "&&")
_EQUALITY, _ORDER = ("==", "!=", "<>"), ("<", ">", "<=", ">=")
_ARITHMETIC = ("+", "-"), ("*", "/", "%")
CARET_AS_POWER = Grammar((_OR, _AND, _EQUALITY, _ORDER, *_ARITHMETIC, ("**", "^")))
CARET_AS_XOR = Grammar((_OR, ("^",), _AND, _EQUALITY, _ORDER, *_ARITHMETIC, ("**",)))
# The grammar of ngspice's evaluator for parameters.
NUMPARAM = Grammar((_OR, _AND, _EQUALITY + _ORDER, *_ARITHMETIC, ("**", "^")), tight_not=True)


@dataclass(frozen=True)
class Probe:
    """A circuit quantity in an expression: v(node), v(node, node) or i(element)."""

    quantity: str
    names: tuple[str, ...]


@dataclass(frozen=True)
class Call:
    """A function or an operator, with its arguments."""

    function: str
    arguments: tuple["Tree", ...]


# A string is a parameter's name.
Tree = float | str | Probe | Call


def spice_number(text: str) -> float | None:
    """Parse a SPICE number, or return None. Units are ignored, and LTspice's 4k7 means 4.7k.

    >>> spice_number("1meg"), spice_number("1m"), spice_number("-5v"), spice_number("4k7")
    (1000000.0, 0.001, -5.0, 4700.0)
    """
    parts = re.fullmatch(f"([+-]?){_NUMBER}", text)
    if parts is None:
        return None
    sign, digits, exponent, letters, decimals = parts.groups("")
    if decimals and ("." in digits or exponent or letters not in (*_SCALES, "r")):
        return None
    scale = next((value for name, value in _SCALES.items() if letters.startswith(name)), 1.0)
    digits = f"{digits}.{decimals}" if decimals else digits
    return float(sign + digits + exponent) * scale


@lru_cache(maxsize=4096)
def parse_expression(text: str, grammar: Grammar = CARET_AS_POWER) -> Tree:
    """The tree of an expression.

    >>> parse_expression("{-a * 2k}")
    Call(function='*', arguments=(Call(function='-', arguments=('a',)), 2000.0))
    """
    parser = _Parser(text, grammar)
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str, grammar: Grammar) -> None:
        self._text = text.strip()
        self._grammar = grammar
        self._end = 0
        self._kind = self._token = ""
        self._advance()

    def expression(self) -> Tree:
        condition = self._binary(1)
        if not self._accept("?"):
            return condition
        chosen = self.expression()
        self.expect(":")
        return Call("?", (condition, chosen, self.expression()))

    def expect(self, token: str) -> None:
        if not self._accept(token):
            raise self._unreadable()

    def _binary(self, weakest: int) -> Tree:
        tree = self._operand()
        while (strength := self._grammar.strength(self._token)) >= weakest:
            tree = Call(self._advance(), (tree, self._binary(strength + 1)))
        return tree

    def _operand(self) -> Tree:
        kind, token = self._kind, self._token
        if kind == "number" and (number := spice_number(token)) is not None:
            self._advance()
            return number
        if kind == "probe":
            return Probe(token[0], tuple(re.findall(r"[^ ,()]+", self._advance()[1:])))
        if kind == "name":
            self._advance()
            return Call(token, self._arguments()) if self._accept("(") else token
        if token == "!" and self._grammar.tight_not:
            return Call(self._advance(), (self._operand(),))
        if token in ("-", "+", "!", "~"):
            return Call(self._advance(), (self._binary(len(self._grammar.levels)),))
        if token not in _BRACKETS:
            raise self._unreadable()
        self._advance()
        inner = self.expression()
        self.expect(_BRACKETS[token])
        return inner

    def _arguments(self) -> tuple[Tree, ...]:
        found: list[Tree] = []
        while not self._accept(")"):
            if found:
                self.expect(",")
            found.append(self.expression())
        return tuple(found)

    def _accept(self, token: str) -> bool:
        if self._token != token:
            return False
        self._advance()
        return True

    def _advance(self) -> str:
        """Return the current token and move to the next. At the end, the token is empty."""
        left = self._token
        found = _TOKEN.match(self._text, self._end)
        if found:
            self._kind = found.lastgroup or ""
            self._token = found[0].strip()
            self._end = found.end()
        else:
            self._kind, self._token = "", self._text[self._end :].strip()[:20]
        return left

    def _unreadable(self) -> ValueError:
        where = f"at `{self._token}`" if self._token else "to its end"
        return ValueError(f"`{self._text[:60]}` cannot be read {where}. Correct the value")
