"""Quantities: text such as "500 gal", held as a float in the working units.

The working units are h, L, mol, kg, K, kJ, Pa, m and `money`, the case's one currency.
"""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

from batchopt.case import limits
from batchopt.case.quantities.advice import likely_units
from batchopt.case.quantities.measures import Measurement, parse_measure
from batchopt.case.quantities.numerals import split_numeral

_LARGEST = 1e150  # so that the product of two is still finite
_HOURS_AND_MINUTES = re.compile(
    r"(?i)([0-9]+) ?(?:h|hrs?|hours?) ?([0-5][0-9]|[0-9](?= ?min)) ?(?:mins?|minutes?)?"
)


class Quantity(float):
    """A value in the working unit `unit` that remembers the `text` it was read from."""

    __slots__ = ("currency", "text", "unit")
    unit: str
    text: str
    currency: str | None

    def __new__(cls, value: float, unit: str = "", text: str = "", currency: str | None = None) -> "Quantity":
        self = super().__new__(cls, value)
        self.unit, self.text, self.currency = unit, text or f"{value!r} {unit}".strip(), currency
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Quantity, (float(self), self.unit, self.text, self.currency)

    def same_dimension(self, other: "Quantity") -> bool:
        """Whether the two floats are in one working unit, and so can be compared."""
        if self.unit == other.unit:
            return True
        own, others = parse_measure(self.unit), parse_measure(other.unit)
        return own.dimension == others.dimension and own.size == others.size


def parse_quantity(raw: object, units: Sequence[str] | None, *, difference: bool = False) -> Quantity:
    """Read `raw` in the first of `units` that has its dimension; None takes any dimension.

    "" stands for a pure number. `difference` reads °C and °F as steps, not as points on their scales.
    Raises ValueError with a hint.
    """
    if isinstance(raw, bool) or not isinstance(raw, str | int | float):
        raise ValueError(f"expected a value such as {_example('1', units)}")
    text = raw.text if isinstance(raw, Quantity) else str(raw).strip()
    if len(text) > limits.QUANTITY_LENGTH:
        raise ValueError(f"'{text[:20]}...' is longer than the limit of {limits.QUANTITY_LENGTH} characters")
    return _parsed(text, None if units is None else tuple(units), difference)


def _example(number: str, units: Sequence[str] | None, difference: bool = False) -> str:
    if not units or not units[0]:
        return number
    return " or ".join(f'"{number} {unit}"' for unit in likely_units(units, float(number), difference))


@lru_cache(maxsize=16384)
def _parsed(text: str, units: tuple[str, ...] | None, difference: bool) -> Quantity:
    span = _HOURS_AND_MINUTES.fullmatch(text) if units is None or "h" in units else None
    numeral = split_numeral(f"{int(span[1]) * 60 + int(span[2])} min" if span else text)
    if not numeral or not numeral.marks:
        raise ValueError(f"'{text}' is not a finite number; write it as in {_example('1.5', units)}")
    if re.match(r"[:/][0-9]|[0-9]+/[0-9]", numeral.unit):
        raise ValueError(f"'{text}' is not one decimal number; write it as in {_example('1.5', units)}")
    number, by_comma = numeral.number("."), numeral.number(",")
    if numeral.ambiguous and "," in numeral.digits:
        raise ValueError(f"'{text}' is ambiguous; write {number} or {by_comma}")
    if "." not in numeral.marks:
        raise ValueError(f"'{text}' needs a decimal point here; write {by_comma}")
    if not numeral.unit and units is not None and "" not in units:
        raise ValueError(f"{text} needs a unit; write it as in {_example(number, units, difference)}")
    scale, offset, unit, currency = conversion(numeral.unit, units, difference)
    try:
        # In exact fractions, so that 90 min is 1.5 h and 176 °F is 80 °C to the last digit.
        value = float(Fraction(number) * scale + offset) if len(numeral.power) < 5 else float("inf")
    except OverflowError:
        value = float("inf")
    if not abs(value) < _LARGEST:
        raise ValueError(f"'{text}' is too large or too small for a number; check the exponent")
    return Quantity(value, unit, text, currency)


@lru_cache(maxsize=4096)
def conversion(
    written: str, units: tuple[str, ...] | None, difference: bool = False
) -> tuple[Fraction | float, Fraction, str, str | None]:
    """The scale and offset from a written unit to one of `units`, that one, and any currency."""
    # On a nameplate, kg/cm² is a pressure.
    source = parse_measure(re.sub("(?i)^kg(?=/cm)", "kgf", written) if units == ("Pa",) else written)
    offset = Fraction(0) if difference else source.offset
    if units is None:
        return source.scale, offset, source.working, source.currency
    for unit in units:
        if _convertible(source, target := parse_measure(unit)):
            if source.step and not difference:
                raise ValueError(f"'{written}' is a temperature difference; give a temperature, in °C or K")
            try:
                return source.size / target.size, offset, unit, source.currency
            except ArithmeticError:
                raise ValueError(f"'{written}' has too high a power") from None
    wanted = " or ".join(unit or "a plain number" for unit in likely_units(units, None, difference))
    raise ValueError(f"'{written}' has the wrong dimension; use {wanted}, or a unit like it")


def _convertible(source: Measurement, target: Measurement) -> bool:
    """A ratio of masses is not a ratio of volumes, though neither has a dimension."""
    return source.dimension == target.dimension and bool(source.dimension or source.powers == target.powers)


def spell(value: float, unit: str, currency: str = "USD") -> str | float:
    """A value in a working unit, as a case file would state it, to the last digit."""
    return f"{float(value)!r} {unit.replace('money', currency)}" if unit else float(value)
