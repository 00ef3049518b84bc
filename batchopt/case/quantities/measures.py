"""Units of measure, from text such as "USD/(m³·day)" to the working units.

The grammar is read here, and pint is asked only about listed symbols and full names that our tables lack.
So no text can make pint calculate, its odd readings ("gr" as grains) never apply, and an
ordinary case does not wait for it to load.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from batchopt.case import limits
from batchopt.case.quantities.symbols import (
    AMBIGUOUS,
    ANY_CASE,
    EXACT,
    OFFSETS,
    PHRASES,
    SYMBOLS,
    WORKING,
    currency_of,
)
from batchopt.errors import closest

Powers = tuple[tuple[str, float], ...]

_POWER = r"[-+]?[0-9]*\.?[0-9]+(?:e-[0-9]+)?"
_TOKEN = re.compile(
    rf"(?P<power> ?(?:\^|\*\*) ?(?:{_POWER}|\({_POWER}(?:/[1-9][0-9]*)?\))|(?<=[^\s\d(/*.])-?[0-9]+)"
    r"| ?(?P<sign>[*/(]) ?| ?(?P<close>\))|(?P<word>(?:[^\W\d]|[$€£¥₹°])+|[%‰]|1(?= ?/))"
    r"|(?P<gap> ?[·⋅.] ?|[- ])"
)
_PREFIXES = ("", "nano", "micro", "milli", "centi", "deci", "hecto", "kilo", "mega", "giga")
# Derived dimensions that have a working unit of their own.
_DERIVED = ("L", "kJ", "Pa", "kJ/h", "mol/L", "Pa*h", "L/h")


@dataclass(frozen=True)
class Measurement:
    """A unit of measure: `scale` times a product of `powers` of the working units."""

    scale: Fraction | float = Fraction(1)
    powers: Powers = ()  # one that cancels, as in L/L, stays with power 0
    offset: Fraction = Fraction(0)  # where the zero of °C or barg lies, if it stands alone
    step: bool = False  # written as a temperature difference
    currency: str | None = None

    def __mul__(self, other: "Measurement") -> "Measurement":
        if self.currency and other.currency and self.currency != other.currency:
            raise ValueError(f"it has both {self.currency} and {other.currency}; a case has one currency")
        powers = _summed((*self.powers, *other.powers))
        return Measurement(self.scale * other.scale, powers, currency=self.currency or other.currency)

    def __pow__(self, power: float) -> "Measurement":
        whole = power == int(power) and all(abs(power * own) <= 12 for _, own in self.powers)
        scale = self.scale ** int(power) if whole and self.powers else float(self.scale) ** power
        powers = tuple((name, own * power) for name, own in self.powers) if power else ()
        return Measurement(scale, powers, currency=self.currency)

    @property
    def dimension(self) -> Powers:
        bases = ((base, own * power) for name, power in self.powers for base, own in WORKING[name][1].items())
        return tuple((base, round(power, 6)) for base, power in _summed(bases) if round(power, 6))

    @property
    def size(self) -> Fraction | float:
        """In kg, m, h, mol and K, for converting between units of one dimension."""
        size = self.scale
        for name, power in self.powers:
            size *= WORKING[name][0] ** (int(power) if power == int(power) else power)
        return size

    @property
    def working(self) -> str:
        """The working unit that has the same factors."""
        factors = [(name, round(power, 9)) for name, power in self.powers]
        above = [name + (f"^{power:.10g}" if power != 1 else "") for name, power in factors if power > 0]
        below = [name + (f"^{-power:.10g}" if power != -1 else "") for name, power in factors if power < 0]
        return "/".join(["*".join(above) or "1", *below]) if above or below else ""


def _summed(powers: Iterable[tuple[str, float]]) -> Powers:
    total: dict[str, float] = {}
    for name, power in powers:
        total[name] = total.get(name, 0) + power
    return tuple((name, total[name]) for name in WORKING if name in total)


@lru_cache(maxsize=4096)
def parse_measure(written: str) -> Measurement:
    """Read a unit of measure. Raises ValueError with a hint."""
    if len(written) > limits.QUANTITY_LENGTH:
        raise ValueError(f"a unit of measure has at most {limits.QUANTITY_LENGTH} characters")
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", written)).replace("−", "-")
    text = " ".join(text.split())
    if re.fullmatch(r"(?i)(mol|mole|wt|w|vol|v|mass)[-. ]*%|% ?\(?(mol|wt|vol|w/w|v/v)\)?", text):
        raise ValueError(f"'{written}' names a basis, which the key itself sets; check the basis and write %")
    for pattern, word in PHRASES:
        text = pattern.sub(word, text)
    try:
        return _MeasureParser(text.strip(), written).whole() if text else Measurement()
    except ArithmeticError:
        raise ValueError(f"'{written}' has too high a power") from None


class _MeasureParser:
    """The parser of a unit of measure.

    A space or a dot binds tighter than a slash, so that "J/mol K" is J/(mol·K).
    """

    def __init__(self, text: str, written: str) -> None:
        self._error = ValueError(f"'{written}' is not a unit of measure; write one number, then its unit")
        self._tokens: list[tuple[str, str]] = [("word", "1")] if text.startswith("/") else []
        text, position = text.removesuffix("."), 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if not match or not match.lastgroup:
                raise self._error
            kind, word = match.lastgroup, match[match.lastgroup]
            if kind != "gap":
                self._tokens.append((word if kind in ("sign", "close") else kind, word))
            position = match.end()
        self._tokens.reverse()

    def _next(self) -> str:
        return self._tokens[-1][0] if self._tokens else ""

    def whole(self) -> Measurement:
        result = self._ratio()
        if self._tokens:
            raise self._error
        return result

    def _ratio(self) -> Measurement:
        result = self._product()
        while self._next() in ("*", "/"):
            power = 1 if self._tokens.pop()[0] == "*" else -1
            result *= self._product() ** power
        return result

    def _product(self) -> Measurement:
        result = self._factor()
        while self._next() in ("word", "("):
            result *= self._factor()
        return result

    def _factor(self) -> Measurement:
        if self._next() not in ("word", "("):
            raise self._error
        kind, word = self._tokens.pop()
        result = _word(word) if kind == "word" else self._ratio()
        if kind == "(" and (not self._tokens or self._tokens.pop()[0] != ")"):
            raise self._error
        if self._next() == "power":
            above, _, below = self._tokens.pop()[1].strip("^*() ").partition("/")
            if abs(power := float(above) / float(below or 1)) > 12:
                raise OverflowError
            result **= power
        # Three lengths make a volume, whose working unit is the litre.
        if (
            len(result.powers) == 1
            and result.powers[0][0] == "m"
            and (n := result.powers[0][1] / 3) == int(n)
        ):
            result = Measurement(result.scale * Fraction(1000) ** int(n), (("L", n),))
        return result


@lru_cache(maxsize=4096)
def _word(word: str) -> Measurement:
    if word in WORKING or word == "1":
        return Measurement(powers=((word, 1),) if word in WORKING else ())
    if money := currency_of(word):
        return Measurement(Fraction(money[1]), (("money", 1),), currency=money[0])
    lower = word.lower()
    if word not in EXACT and (hint := AMBIGUOUS.get(word) or AMBIGUOUS.get(lower)):
        raise ValueError(f"'{word}' is ambiguous; {hint}")
    if not (entry := EXACT.get(word) or ANY_CASE.get(lower)):
        return _from_pint(word)
    unit = parse_measure(entry[1])
    offset, step = OFFSETS.get(lower, Fraction(0)), lower.startswith("delta_")
    return replace(unit, scale=unit.scale * Fraction(entry[0]), offset=offset, step=step)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def _full_names() -> set[str]:
    """The full name of each of pint's units, read without waiting for pint to start."""
    spec = find_spec("pint")
    assert spec and spec.origin
    text = "\n".join(file.read_text("utf-8") for file in Path(spec.origin).parent.glob("*_en.txt"))
    names = set()
    for line in re.sub("#.*", "", unicodedata.normalize("NFKC", text)).splitlines():
        # A definition reads: name = value = symbol = other spellings.
        name, *others = map(str.strip, line.split("="))
        names |= (
            {name, *(other for other in others[1:] if len(other) > 4 or "_" in other)} if others else set()
        )
    return names


def _is_listed(word: str) -> bool:
    """Whether a word is a listed symbol or a full name, with or without a prefix in full."""
    stems = {word.removeprefix(prefix) for prefix in _PREFIXES}
    return any(stem in SYMBOLS or {stem, stem.removesuffix("s")} & _full_names() for stem in stems)


def _meant(word: str) -> str | None:
    """The unit that was misspelt. It must start alike, or it might lack a prefix such as k."""
    known = [*WORKING, *EXACT, *ANY_CASE, "USD", "EUR"]
    alike = [name for name in known if name[:2].lower() == word[:2].lower()]
    return closest(word, [name for name in alike if name[0] + word[0] not in ("mM", "Mm")])


def _from_pint(word: str) -> Measurement:
    base = _in_base_units(word) if _is_listed(word) else None
    if base is None:
        match = _meant(word)
        hint = f"did you mean '{match}'?" if match else "write its full name, or a symbol such as kg, L or h"
        raise ValueError(f"'{word}' is not a unit that batchopt knows; {hint}")
    for unit in map(parse_measure, _DERIVED):
        if unit.dimension == base.dimension:
            return Measurement(base.size / unit.size, unit.powers)
    return base


def _in_base_units(word: str) -> Measurement | None:
    registry = _registry()
    readings = [name for name in registry.parse_unit_name(word) if name[0] in _PREFIXES]
    try:
        one, two = (registry.Quantity(n, "".join(readings[0])).to_base_units() for n in (1.0, 2.0))
        bases = {"kilogram": "kg", "meter": "m", "second": "s", "mole": "mol", "kelvin": "K", "ampere": "A"}
        base = Measurement(one.magnitude)
        for name, power in one.unit_items():
            base *= _word(bases[name]) ** power
    except Exception:  # pint raises many kinds
        return None
    # Angles, counts, decibels and other scales with a zero of their own have no working unit.
    return base if base.dimension and two.magnitude == 2 * one.magnitude else None
