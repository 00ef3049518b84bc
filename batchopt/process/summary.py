"""The recipe summary: all that the plant needs to know about a simulated recipe.

A `Scalar` is a float or a CasADi symbol. Amounts are for one unit of demand (a kg, mol or L of product).
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

from batchopt.case.quantities.formula import Formula

Scalar = Any
Vector = Any  # a CasADi column; of amounts, it has an entry for each component in the case's order
T = TypeVar("T")

# Marks a field that does not change with the settings.
_STATIC = {"static": True}


@dataclass(frozen=True)
class Limit:
    """A constraint: every one of `values` must be at least (`upper` false) or at most `bound`."""

    label: str = field(metadata=_STATIC)  # as the user would say it: "purity of B in cut product"
    values: tuple[Scalar, ...]
    bound: Scalar
    upper: bool = field(metadata=_STATIC)
    unit: str = field(default="", metadata=_STATIC)
    scale: float = field(default=1.0, metadata=_STATIC)  # against which a violation is judged
    guard: bool = field(default=False, metadata=_STATIC)  # the model's own bound, shown only if it binds
    stated: str = field(default="", metadata=_STATIC)  # the bound as the case writes it, if it does

    def slacks(self) -> list[Scalar]:
        """Scaled margins, negative where the limit is broken."""
        sign = -1.0 if self.upper else 1.0
        return [sign * (value - self.bound) / self.scale for value in self.values]

    def describe(self, reached: str = "it is") -> str:
        """A limit on floats, in words. `reached` introduces its worst value."""
        worst = max(self.values) if self.upper else min(self.values)
        unit = f" {self.unit}" if self.unit else ""
        side = "most" if self.upper else "least"
        return f"{self.label} must be at {side} {self.bound:.6g}{unit}; {reached} {worst:.6g}{unit}"


@dataclass(frozen=True)
class SentStream:
    """A stream that goes to another task by way of a tank: a side stream, or a recycle.

    A recycle also has what it costs to fill its loop before a campaign, and to empty it afterwards.
    """

    litres: Scalar
    first_charge: Scalar = 0.0
    last_disposal: Scalar = 0.0


@dataclass(frozen=True)
class StockMove:
    """What a task takes from a stock as its work starts, or `gives` to it as that ends."""

    stock: str = field(metadata=_STATIC)
    gives: bool = field(metadata=_STATIC)
    amount: Scalar


@dataclass(frozen=True)
class TaskSummary:
    """One task. Its formulas read `intensive`, `extensive` × the batch, `batch_volume` and the unit."""

    name: str = field(metadata=_STATIC)
    size_factor: Scalar  # L at the fullest moment
    least_size_factor: Scalar  # L that must reach the unit's least fill
    outlet_volume: Scalar  # L passed on
    materials: Scalar  # money
    waste: Scalar
    utilities: Scalar
    time: Formula = field(metadata=_STATIC)  # h of processing
    batch_utilities: Formula | None = field(
        default=None, metadata=_STATIC
    )  # money a batch, not in proportion to it
    intensive: Mapping[str, Scalar] = field(default_factory=dict)
    extensive: Mapping[str, Scalar] = field(default_factory=dict)
    # Caps on `batch_volume` in L, by cause, such as "cooling". They read `intensive` and the unit.
    volume_caps: Mapping[str, Formula] = field(default_factory=dict, metadata=_STATIC)
    # Values that a unit's property must reach, if it states one: {"max_temperature": (350.0,)}.
    at_least: Mapping[str, tuple[Scalar, ...]] = field(default_factory=dict)
    # Values that it must not exceed: {"min_pressure": (266.0,)}.
    at_most: Mapping[str, tuple[Scalar, ...]] = field(default_factory=dict)
    limits: tuple[Limit, ...] = ()
    sent: Mapping[str, SentStream] = field(default_factory=dict)  # by outlet
    moves: tuple[StockMove, ...] = ()
    # For a filter that works on after its feed has passed: `time` in two parts, until then and from then on.
    phases: tuple[Formula, Formula] | None = field(default=None, metadata=_STATIC)


RecipeSummary = tuple[TaskSummary, ...]


def makes_product(*recipes: RecipeSummary) -> bool:
    """Whether every task of these summaries of floats has a real, positive volume for a unit of product."""
    return all(0 < task.size_factor < math.inf for recipe in recipes for task in recipe)


def map_scalars(function: Callable[[Scalar], Any], value: T) -> T:
    """A copy of a summary, or of any part of one, with `function` applied to each scalar in a fixed order."""
    mapped: Any
    kind: Any = type(value)
    if kind is float:  # the usual case, and the search's inner loop
        mapped = function(value)
    elif isinstance(value, tuple):
        mapped = tuple([map_scalars(function, item) for item in value])
    elif (names := _varying(kind)) is not None:
        mapped = kind.__new__(kind)
        mapped.__dict__.update(value.__dict__)
        for name in names:
            if (own := type(item := value.__dict__[name])) is float:
                mapped.__dict__[name] = function(item)
            elif (own is not tuple and own is not dict) or item:  # most tasks leave several fields empty
                mapped.__dict__[name] = map_scalars(function, item)
    elif isinstance(value, dict | Mapping):
        mapped = {key: map_scalars(function, item) for key, item in value.items()}
    else:
        mapped = function(value)
    return mapped


@cache
def _varying(kind: type) -> tuple[str, ...] | None:
    """The fields of a dataclass that hold scalars; None for any other type."""
    if not is_dataclass(kind):
        return None
    return tuple(spec.name for spec in fields(kind) if not spec.metadata.get("static"))


def scalars_of(value: Any) -> list[Scalar]:
    """The scalars that `map_scalars` visits, in its order."""
    found: list[Scalar] = []
    map_scalars(found.append, value)
    return found


def filled(template: T, values: Iterable[Scalar]) -> T:
    """The inverse of `scalars_of`."""
    remaining = iter(values)
    return map_scalars(lambda _: next(remaining), template)
