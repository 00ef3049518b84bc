"""Models in the text form of AMPL's `.nl` format, as Pyomo and JuMP write it."""

import math
import operator
from collections import Counter
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import casadi as ca

from batchopt.case.reading.text import decode, read_bytes
from batchopt.decomposition.model import Expression, Model
from batchopt.errors import InputError, Problem

MOST_ITEMS = 50_000  # variables, and rows
_AGAIN = "write the file again"

# By operation code: the number of operands, or None if the next line gives it, and the function.
_OPERATIONS: dict[int, tuple[int | None, Callable[..., Any]]] = {
    0: (2, operator.add),
    1: (2, operator.sub),
    2: (2, operator.mul),
    3: (2, operator.truediv),
    5: (2, operator.pow),
    11: (None, lambda *terms: reduce(ca.fmin, terms)),
    12: (None, lambda *terms: reduce(ca.fmax, terms)),
    15: (1, ca.fabs),
    16: (1, operator.neg),
    37: (1, ca.tanh),
    38: (1, ca.tan),
    39: (1, ca.sqrt),
    40: (1, ca.sinh),
    41: (1, ca.sin),
    42: (1, ca.log10),
    43: (1, ca.log),
    44: (1, ca.exp),
    45: (1, ca.cosh),
    46: (1, ca.cos),
    47: (1, ca.atanh),
    48: (2, ca.atan2),
    49: (1, ca.atan),
    50: (1, ca.asinh),
    51: (1, ca.asin),
    52: (1, ca.acosh),
    53: (1, ca.acos),
    54: (None, lambda *terms: sum(terms)),
}
_NOT_SMOOTH = {4: "a remainder", 13: "floor", 14: "ceil", 35: "if-then-else", 64: "a piecewise-linear term"}


def read_nl(path: str | Path) -> Model:
    """The model in an AMPL `.nl` file, for `solve`.

    Variables take their names from a `.col` file beside it, or else are called x1, x2 and so on.
    Raises InputError, with the line and the cause, for a damaged file or a feature that `solve` lacks.
    """
    file = Path(path)
    content = read_bytes(file)
    if content[:1] == b"b" and content[1:2].isdigit():
        raise InputError.at(str(file), 'is in the binary form; write it as text, in AMPL by "write gNAME"')
    lines = _Lines(decode(content, str(file)), str(file))
    return _NlReader(lines, file.with_suffix(".col")).model()


class _Lines:
    """The lines of a file that hold anything but a comment, taken in turn."""

    def __init__(self, text: str, source: str) -> None:
        self.source, self.number = source, 1
        stripped = (line.partition("#")[0].strip() for line in text.split("\n"))
        self.waiting = [(number, line) for number, line in enumerate(stripped, 1) if line][::-1]
        # A number that is cut short would still be a number.
        self.cut_short = bool(text.rpartition("\n")[2].strip())

    def fault(self, message: str) -> InputError:
        return InputError([Problem(f"line {self.number}", message)], self.source)

    def take(self, what: str) -> str:
        if not self.waiting:
            raise self.fault(f"the file ends where {what} should follow; it is cut short, so {_AGAIN}")
        self.number, line = self.waiting.pop()
        return line

    def numbers(self, text: str, what: str, kinds: str) -> list[Any]:
        """A number for each letter of `kinds`: i a count or index, f a finite value, b a bound."""
        try:
            found = [int(w) if kind == "i" else float(w) for w, kind in zip(text.split(), kinds, strict=True)]
        except ValueError:
            found = [math.nan] * len(kinds)
        for value, kind in zip(found, kinds, strict=True):
            if not (
                0 <= value < 1e18 if kind == "i" else abs(value) < math.inf if kind == "f" else value == value
            ):
                raise self.fault(f"expected {what}, but found '{text[:40]}'; {_AGAIN}")
        return found

    def index(self, value: int, count: int, what: str) -> int:
        if value >= count:
            raise self.fault(f"{what} {value} does not exist, as the header declares {count}; {_AGAIN}")
        return value


class _NlReader:
    """One pass over a file. Expressions are kept in prefix order until the variables' bounds are known."""

    def __init__(self, lines: _Lines, names: Path) -> None:
        self.lines, self._names = lines, names
        self._read_header()
        # Each by its segment's letter and index.
        self.expressions: dict[tuple[str, int], list[tuple[str, Any, int]]] = {}
        self.linear: dict[tuple[str, int], dict[int, float]] = {}
        self.bounds: dict[str, list[tuple[float, float]]] = {}
        self.starts: dict[int, float] = {}
        self.maximised = False
        while lines.waiting:
            line = lines.take("a segment")
            self._read_segment(line[0], line[1:])
        self._check_whole()

    def model(self) -> Model:
        model, symbols = Model(), {}
        for k, (name, (lower, upper)) in enumerate(
            zip(self._variable_names(), self.bounds["b"], strict=True)
        ):
            start = (
                None if k not in self.starts or k in self.integers else min(max(self.starts[k], lower), upper)
            )
            declare = model.integer if k in self.integers else model.continuous
            symbols[k] = declare(name, lower, upper, start=start)
        for letter, k in self.expressions:
            if letter == "V":
                symbols[k] = self._value("V", "V", k, symbols)
        for k, (lower, upper) in enumerate(self.bounds.get("r", ())):
            body = self._value("C", "J", k, symbols)
            if lower == upper:
                model.constrain(body == upper)
            else:
                model.constrain(*[body >= lower] * (lower > -math.inf), *[body <= upper] * (upper < math.inf))
        objective = self._value("O", "G", 0, symbols) if self.counts["O"] else 0.0
        (model.maximise if self.maximised else model.minimise)(objective)
        return model

    def _read_header(self) -> None:
        lines = self.lines
        first = lines.take("the header")
        if not (first[0] == "g" and first[1:2].isdigit()):
            raise lines.fault('this is not an .nl file, which begins with "g" and a digit; check the path')
        header = []
        for least in (3, 2, 2, 3, 2, 5, 2, 2, 5):
            line = lines.take("the rest of the header")
            count = max(least, len(line.split()))
            header.append([*lines.numbers(line, f"{least} or more counts", "i" * count), *[0] * 6])
            if len(header) == 1 and max(header[0][:2]) > MOST_ITEMS:
                raise lines.fault(f"the limit is {MOST_ITEMS:,} variables and as many rows; reduce the model")
            if len(header) == 1 and header[0][2] > 1:
                raise lines.fault(f"the model has {header[0][2]} objectives; leave one active")
        sizes, _, _, (in_rows, in_objective, in_both, *_), _, discrete, entries, _, defined = header
        self.size = sizes[0]
        self.counts = {
            "C": sizes[1],
            "J": sizes[1],
            "O": sizes[2],
            "G": sizes[2],
            "V": self.size + sum(defined),
        }
        self.entries = {"J": entries[0], "G": entries[1]}
        # Integers come last in each of four groups: curved in both, in rows, in the objective, and linear.
        ends = 0, in_both, in_rows, max(in_rows, in_objective), self.size
        tails = *discrete[2:5], discrete[0] + discrete[1]
        groups = list(zip(ends[:-1], ends[1:], tails, strict=True))
        if not self.size or any(tail > end - begin for begin, end, tail in groups):
            raise lines.fault(f"the header's counts of variables do not fit together; {_AGAIN}")
        self.integers = {k for _, end, tail in groups for k in range(end - tail, end)}
        self.binaries = range(self.size - tails[3], self.size - discrete[1])

    def _read_segment(self, letter: str, rest: str) -> None:
        lines = self.lines
        if letter in "COV":
            kinds = {"C": "i", "O": "ii", "V": "iii"}[letter]
            index, *more = lines.numbers(rest, f"the index of segment {letter}", kinds)
            self._claim(letter, index, self.expressions)
            if letter == "V":
                self.linear["V", index] = self._pairs(more[0], self.size, "variable")
            elif letter == "O":
                self.maximised = bool(lines.index(more[0], 2, "sense"))
            self.expressions[letter, index] = self._expression()
        elif letter in "JG":
            index, count = lines.numbers(rest, f"the index and length of segment {letter}", "ii")
            self._claim(letter, index, self.linear)
            self.linear[letter, index] = self._pairs(count, self.size, "variable")
        elif letter in "rb" and not rest and letter not in self.bounds:
            self.bounds[letter] = [
                self._range() for _ in range(self.size if letter == "b" else self.counts["C"])
            ]
        elif letter == "x":
            self.starts = self._pairs(lines.numbers(rest, "a count", "i")[0], self.size, "variable")
        elif letter == "d":
            self._pairs(lines.numbers(rest, "a count", "i")[0], self.counts["C"], "row")
        elif letter == "k":
            for _ in range(*lines.numbers(rest, "a count", "i")):
                lines.numbers(lines.take("a column's count"), "a column's count", "i")
        elif letter == "S":
            numbers, _, name = rest.rpartition(" ")
            if name in ("sos", "sosno", "sosref", "ref"):
                raise lines.fault("special ordered sets are not supported; state them with binaries")
            self._pairs(lines.numbers(numbers, "a suffix's kind and length", "ii")[1], MOST_ITEMS, "item")
        elif letter in "FL":
            what = "external functions" if letter == "F" else "logical constraints"
            raise lines.fault(f"{what} are not supported; state them as algebra")
        else:
            raise lines.fault(f"expected a new segment, but found '{(letter + rest)[:40]}'; {_AGAIN}")

    def _claim(self, letter: str, index: int, seen: dict[tuple[str, int], Any]) -> None:
        self.lines.index(index, self.counts[letter], f"segment {letter}")
        if (letter, index) in seen or (letter == "V" and index < self.size):
            raise self.lines.fault(f"segment {letter}{index} is given twice; {_AGAIN}")

    def _pairs(self, count: int, limit: int, what: str) -> dict[int, float]:
        lines, found = self.lines, {}
        for _ in range(count):
            index, value = lines.numbers(lines.take("an index and a value"), "an index and a value", "if")
            if lines.index(index, limit, what) in found:
                raise lines.fault(f"{what} {index} is given twice; {_AGAIN}")
            found[index] = value
        return found

    def _range(self) -> tuple[float, float]:
        line = self.lines.take("a line of bounds")
        if line[0] == "5":
            raise self.lines.fault("complementarity is not supported; state it with binaries")
        kinds = {"0": "ibb", "1": "ib", "2": "ib", "3": "i", "4": "if"}.get(line.split()[0], "")
        if not kinds:
            raise self.lines.fault(f"expected bounds, but found '{line[:40]}'; {_AGAIN}")
        kind, *ends = self.lines.numbers(line, "bounds", kinds)
        return ends[0] if kind in (0, 2, 4) else -math.inf, ends[-1] if kind in (0, 1, 4) else math.inf

    def _expression(self) -> list[tuple[str, Any, int]]:
        """Its items in prefix order: each a letter, a number, and how many operands follow."""
        lines, items, missing = self.lines, [], 1
        while missing:
            line, operands = lines.take("the rest of an expression"), 0
            if line[0] not in "nslvo":
                raise lines.fault(f"expected the rest of an expression, but found '{line[:40]}'; {_AGAIN}")
            (value,) = lines.numbers(line[1:], "a number", "i" if line[0] in "vo" else "f")
            if line[0] == "v" and value >= self.size and ("V", value) not in self.expressions:
                raise lines.fault(
                    f"variable {value} does not exist, or is used before it is defined; {_AGAIN}"
                )
            if line[0] == "o":
                if value not in _OPERATIONS:
                    what = _NOT_SMOOTH.get(value, f"operation {value}")
                    raise lines.fault(f"{what} is not supported; use smooth functions and binaries")
                operands = _OPERATIONS[value][0] or lines.numbers(lines.take("a count"), "a count", "i")[0]
                if not operands:
                    raise lines.fault(f"the list has no terms; {_AGAIN}")
            items.append((line[0], value, operands))
            missing += operands - 1
        return items

    def _check_whole(self) -> None:
        lacking = [
            f"segment {c}{k}" for c in "CO" for k in range(self.counts[c]) if (c, k) not in self.expressions
        ]
        lacking += ["the bounds of the rows"] * (self.counts["C"] > 0 and "r" not in self.bounds)
        lacking += ["the bounds of the variables"] * ("b" not in self.bounds)
        if lacking:
            raise self.lines.fault(
                f"the file ends without {lacking[0]}; it is cut short or damaged, so {_AGAIN}"
            )
        for letter, stated in self.entries.items():
            if (found := sum(len(terms) for (c, _), terms in self.linear.items() if c == letter)) != stated:
                message = f"the {letter} segments have {found} terms, where the header declares {stated}"
                raise self.lines.fault(f"{message}; it is cut short or damaged, so {_AGAIN}")
        if self.lines.cut_short:
            raise self.lines.fault(
                f"the last line has no ending, so it may be cut short; end it, or {_AGAIN}"
            )
        for k in self.binaries:
            self.bounds["b"][k] = max(self.bounds["b"][k][0], 0.0), min(self.bounds["b"][k][1], 1.0)

    def _variable_names(self) -> list[str]:
        if not self._names.is_file():
            return [f"x{k + 1}" for k in range(self.size)]
        names = [
            n for n in map(str.strip, decode(read_bytes(self._names), str(self._names)).split("\n")) if n
        ]
        if len(names) != self.size or max(Counter(names).values()) > 1:
            message = (
                f"does not name the model's {self.size} variables once each; write it again, or remove it"
            )
            raise InputError.at(str(self._names), message)
        return names

    def _value(self, curved: str, linear: str, index: int, symbols: dict[int, Expression]) -> Expression:
        stack: list[Expression] = []
        for letter, value, operands in reversed(self.expressions[curved, index]):
            if letter == "o":
                stack.append(_OPERATIONS[value][1](*[stack.pop() for _ in range(operands)]))
            else:
                stack.append(symbols[value] if letter == "v" else ca.SX(value))
        terms = self.linear.get((linear, index), {})
        return sum((slope * symbols[k] for k, slope in terms.items() if slope), stack[0])
