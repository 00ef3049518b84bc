"""The small arithmetic language of `{ formula = "..." }`. It is parsed, never run as Python."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from batchopt.case import limits
from batchopt.errors import suggest

Functions = Mapping[str, Callable[..., Any]]
# A part of a formula, as a function of the names' values. Schedules call these by the million.
Node = Callable[[Mapping[str, Any], Functions], Any]

_ARITY = {"exp": 1, "ln": 1, "log10": 1, "sqrt": 1, "abs": 1, "tanh": 1, "min": 2, "max": 2}
_OPERATORS: Functions = {"+": operator.add, "-": operator.sub, "*": operator.mul, "neg": operator.neg}
_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "²": "^2", "³": "^3"})
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*(?:\.\w+)*)|(?P<sign>\*\*|[-+*/^(),]))"
)


def _or_nan(function: Callable[..., float]) -> Callable[..., float]:
    def guarded(*values: float) -> float:
        try:
            return math.nan if any(map(math.isnan, values)) else function(*map(float, values))
        except (ArithmeticError, ValueError):
            return math.nan

    return guarded


def _quotient(above: float, below: float) -> float:
    return float(above) / float(below) if below else math.nan


# Outside its domain a formula is NaN, as it is in CasADi, and callers test for that.
FLOAT_FUNCTIONS: Functions = {
    "/": _quotient,
    "^": _or_nan(math.pow),
    "exp": _or_nan(math.exp),
    "ln": _or_nan(math.log),
    "log10": _or_nan(math.log10),
    "sqrt": _or_nan(math.sqrt),
    "abs": math.fabs,
    "tanh": math.tanh,
    "min": _or_nan(min),
    "max": _or_nan(max),
}


@dataclass(frozen=True)
class Formula:
    """Parsed arithmetic over `names`. Raises ValueError, with a hint, on bad text."""

    text: str
    names: frozenset[str] = field(init=False, compare=False, repr=False)
    tree: Node = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        parser = _FormulaParser(self.text)
        object.__setattr__(self, "tree", parser.whole())
        object.__setattr__(self, "names", frozenset(parser.names))

    def __call__(self, values: Mapping[str, Any], functions: Functions = FLOAT_FUNCTIONS) -> Any:
        """Evaluate on floats, or on any kind of number for which `functions` is given."""
        return self.tree(values, functions)

    def __reduce__(self) -> tuple[type["Formula"], tuple[str]]:
        return Formula, (self.text,)


def _applied(name: str, operand: Node) -> Node:
    own = _OPERATORS.get(name)
    return lambda values, functions: (own or functions[name])(operand(values, functions))


def _folded(first: Node, rest: Iterable[tuple[str, Node]]) -> Node:
    """Binary operations, from left to right."""
    steps = [(_OPERATORS.get(sign), sign, operand) for sign, operand in rest]

    def fold(values: Mapping[str, Any], functions: Functions) -> Any:
        result = first(values, functions)
        for own, sign, operand in steps:
            result = (own or functions[sign])(result, operand(values, functions))
        return result

    return fold if steps else first


class _FormulaParser:
    """A recursive-descent parser. Runs of + and * are flat chains, so only nesting adds depth."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.FORMULA_LENGTH:
            raise ValueError(f"the formula has {len(text)} characters; the limit is {limits.FORMULA_LENGTH}")
        self.names: set[str] = set()
        self._tokens: list[tuple[str, str]] = []
        self._depth = 0
        text, position = text.translate(_TYPESET).strip(), 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if not match or not match.lastgroup:
                found = text[position:].lstrip()[0]
                raise ValueError(f"{found!r} cannot stand in a formula; use numbers, names and + - * / ^ ( )")
            self._tokens.append((match.lastgroup, match[match.lastgroup]))
            position = match.end()
        self._tokens.reverse()

    def whole(self) -> Node:
        node = self._sum()
        if self._tokens:
            raise ValueError(f"unexpected '{self._tokens[-1][1]}' in the formula; is an operator missing?")
        return node

    def _take(self, *signs: str) -> str | None:
        return self._tokens.pop()[1] if self._tokens and self._tokens[-1][1] in signs else None

    def _chain(self, operand: Callable[[], Node], *signs: str) -> Node:
        first, rest = operand(), []
        while sign := self._take(*signs):
            rest.append((sign, operand()))
        return _folded(first, rest)

    def _sum(self) -> Node:
        return self._chain(lambda: self._chain(self._factor, "*", "/"), "+", "-")

    def _factor(self) -> Node:
        self._depth += 1
        if self._depth > limits.FORMULA_DEPTH:
            raise ValueError(f"the formula nests more than {limits.FORMULA_DEPTH} deep; simplify it")
        node: Node
        if sign := self._take("+", "-"):
            node = _applied("neg", self._factor()) if sign == "-" else self._factor()
        else:
            node = self._atom()
            if self._take("^", "**"):
                node = _folded(node, [("^", self._factor())])
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if not self._tokens:
            raise ValueError("the formula ends where a number or a name should follow")
        kind, text = self._tokens.pop()
        if kind == "number":
            if not math.isfinite(number := float(text)):
                raise ValueError(f"{text} is too large for a number")
            return lambda values, functions: number
        if kind == "name":
            if self._take("("):
                return self._call(text)
            self.names.add(text)
            return lambda values, functions: values[text]
        if text != "(":
            raise ValueError(f"unexpected '{text}' in the formula; a number or a name should stand there")
        node = self._sum()
        self._close()
        return node

    def _call(self, written: str) -> Node:
        name = "ln" if written == "log" else written
        if name not in _ARITY:
            raise ValueError(f"'{name}' is not a function; {suggest(name, _ARITY)}")
        operands = [self._sum()]
        while self._take(","):
            operands.append(self._sum())
        self._close()
        if _ARITY[name] == 2 and len(operands) >= 2:
            return _folded(operands[0], ((name, operand) for operand in operands[1:]))
        if len(operands) != _ARITY[name]:
            raise ValueError(
                f"{written}() takes {'one value' if _ARITY[name] == 1 else 'two or more values'}"
            )
        return _applied(name, operands[0])

    def _close(self) -> None:
        if not self._take(")"):
            raise ValueError("a ')' is missing from the formula")
