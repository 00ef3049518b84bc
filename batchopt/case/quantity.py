"""Quantities: text such as "500 gal", held as a float in the working units.

The working units are h, L, mol, kg, K, kJ, Pa, m and `money`, the case's one currency.
"""

import math
import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_CURRENCY = re.compile(r"\b(USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|SGD|BRL|KRW)\b")
_WORKING = ("h", "L", "mol", "kg", "K", "kJ", "Pa", "m", "money", "kJ/h")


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
        return self.unit == other.unit or _registry().Unit(self.unit).is_compatible_with(other.unit)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("money = [currency]")
    return registry


def parse_quantity(raw: object, units: Sequence[str] | None, *, difference: bool = False) -> Quantity:
    """Read `raw` in the first of `units` that has its dimension; None takes any dimension.

    "" stands for a pure number. `difference` reads °C and °F as steps, not as points on their scales.
    Raises ValueError with the mend.
    """
    example = (units[0] if units else "").replace("money", "USD")
    if isinstance(raw, bool) or not isinstance(raw, str | int | float):
        raise ValueError(f'expected a value such as "{f"1 {example}".strip()}"')
    match = _NUMBER.fullmatch(str(raw))
    if not match or not math.isfinite(number := float(match[1])):
        raise ValueError(f'{raw!r} is not a finite number; write it as in "{f"1.5 {example}".strip()}"')
    if not match[2]:
        if units is None or "" in units:
            return Quantity(number, "", str(raw))
        raise ValueError(f'{raw} needs a unit; write it as in "{match[1]} {example}"')
    scale, offset, unit, currency = _conversion(match[2], None if units is None else tuple(units), difference)
    return Quantity(number * scale + offset, unit, str(raw), currency)


@lru_cache(maxsize=4096)
def _conversion(
    written: str, units: tuple[str, ...] | None, difference: bool
) -> tuple[float, float, str, str | None]:
    registry = _registry()
    currency = _CURRENCY.search(written)
    try:
        source = registry.parse_units(_CURRENCY.sub("money", written))
    except Exception:  # pint raises many kinds on odd text
        raise ValueError(f"'{written}' is not a unit that batchopt knows") from None
    for unit in units if units is not None else (_working_unit(source),):
        if source.dimensionality == registry.parse_units(unit).dimensionality:
            zero, one = (registry.Quantity(value, source) for value in (0.0, 1.0))
            offset = 0.0 if difference else zero.to(unit).magnitude
            return (one - zero).to(unit).magnitude, offset, unit, currency[1] if currency else None
    wanted = " or ".join(unit.replace("money", "USD") or "a plain number" for unit in units or ())
    raise ValueError(f"'{written}' has the wrong dimension; use a unit like {wanted}")


def _working_unit(source: Any) -> str:
    """Swap each factor of a unit for the working unit of its dimension."""
    registry = _registry()
    working = {registry.parse_units(unit).dimensionality: unit for unit in _WORKING}
    factors = []
    for name, power in registry.Quantity(1.0, source).unit_items():
        dimension = registry.parse_units(name).dimensionality
        if not dimension:
            continue
        unit = working.get(dimension, name)
        if unit == "m" and power % 3 == 0:
            unit, power = "L", power / 3
        factors.append(unit if power == 1 else f"({unit})**{power:g}")
    return "*".join(factors)


def spell(value: float, unit: str, currency: str = "USD") -> str | float:
    """A value in a working unit, as a case file would state it, to the last digit."""
    return f"{float(value)!r} {unit.replace('money', currency)}" if unit else float(value)
