"""The inputs that a study varies, and the cases that their values make."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from batchopt.case.case import Case
from batchopt.case.quantities.numerals import split_numeral
from batchopt.case.quantities.quantity import Quantity, parse_quantity
from batchopt.case.quantities.written import Scale
from batchopt.case.reading.paths import get_value, parse_value
from batchopt.case.reading.plain import plain
from batchopt.errors import InputError, suggest
from batchopt.report.sheets import leaves

_FACTOR = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?) ?[x×]")


@dataclass(frozen=True)
class Factor:
    """So many times the stated value. It is written "0.8x"."""

    times: float

    def __str__(self) -> str:
        return f"{self.times:.12g}x"


def is_rental(path: str) -> bool:
    """`rental` is every rental charge; `rental.NAME` that of a unit, of a type, or of storage."""
    return path.partition(".")[0] == "rental"


def refuse_objective(objective: Any) -> None:
    """Studies rank designs by their costs, so neither a case nor a variant may seek anything else."""
    needs = {"makespan": "a horizon to limit the time", "profit": "a demand for each product that is sold"}
    if (word := str(objective).casefold()) in needs:
        fix = f'set objective = "cost", with {needs[word]}'
        raise InputError.at("objective", f'a study compares costs, and cannot honour "{word}"; {fix}')


def read_value(path: str, raw: Any) -> Any:
    """A Factor, or a value as a case file would hold it."""
    if isinstance(raw, Factor):
        return raw
    value = plain(parse_value(raw) if isinstance(raw, str) else raw)
    if isinstance(value, str) and (match := _FACTOR.fullmatch(value)):
        times = float(match[1])
    elif not is_rental(path):
        return value
    elif (number := quantity_of(value)) is not None and not number.unit:
        times = float(number)
    else:
        raise InputError.at(path, f"'{raw}' is not a factor; give numbers such as 0.25,1,4")
    if not 0 <= times < math.inf:
        raise InputError.at(path, f"the factor {raw} cannot be used; give zero or more")
    return Factor(times)


def quantity_of(value: Any) -> Quantity | None:
    try:
        return parse_quantity(value, None)
    except ValueError:
        return None


def spelt(number: float, unit: str) -> str | float:
    return f"{number:.15g} {unit}" if unit else float(f"{number:.15g}")


class Inputs:
    """Makes variants of a case."""

    def __init__(self, case: Case) -> None:
        self.case, self.data = case, case.to_dict()
        self._stated: dict[str, Any] = {}
        self._charges: dict[str, list[str]] = {}

    def stated(self, path: str) -> Any:
        """Raises InputError where the case states nothing."""
        if path not in self._stated:
            self._stated[path] = get_value(self.data, path)
        return self._stated[path]

    def changes(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of `with_values` for what `read_value` gave. Factors on one value multiply."""
        changes = {path: value for path, value in values.items() if not isinstance(value, Factor)}
        refuse_objective(changes.get("objective"))
        for name, value in values.items():
            for path in self._targets(name) if isinstance(value, Factor) else ():
                stated = changes[path] if path in changes else self.stated(path)
                if value.times != 1:
                    changes[path] = scaled(path, stated, value.times)
        return changes

    def variant(self, values: Mapping[str, Any]) -> Case:
        changes = self.changes(values)
        return self.case.with_values(changes) if changes else self.case

    def _targets(self, name: str) -> list[str]:
        if is_rental(name) and name not in self._charges:
            self._charges[name] = self._rental_paths(name)
        return self._charges.get(name, [name])

    def _rental_paths(self, name: str) -> list[str]:
        scope, units = name.partition(".")[2], self.case.units
        storage = [
            path
            for path, _ in leaves(self.data.get("storage", {}), "storage")
            if path.endswith((".rental", ".rental_per_volume"))
        ]
        if scope:
            named = [unit for unit in units if unit.name == scope]
            chosen = named or [unit for unit in units if scope.casefold() in unit.type]
        else:
            chosen = list(units)
        paths = [f"units.{unit.name}.rental" for unit in chosen]
        if not scope or (scope == "storage" and not paths):
            paths += storage
        if not paths:
            known = [*dict.fromkeys(kind for unit in units for kind in unit.type), *self.case.unit_named]
            hint = suggest(scope, known + ["storage"] * bool(storage))
            raise InputError.at(name, f"no unit, type or storage called '{scope}' has a rental; {hint}")
        return paths


def scaled(path: str, stated: Any, times: float) -> Any:
    """So many times a stated number, quantity, profile or formula."""
    if times == 1:
        return stated
    if isinstance(stated, list):
        return [scaled(path, item, times) for item in stated]
    if isinstance(stated, Mapping) and "formula" in stated:
        return {"formula": f"({stated['formula']}) * {times!r}"}
    if isinstance(stated, Real) and not isinstance(stated, bool):
        return spelt(float(stated) * times, "")
    quantity = quantity_of(stated)
    numeral = split_numeral(stated) if quantity is not None else None
    if quantity is None or numeral is None:
        keys = f", or name one of its keys ({', '.join(stated)})" if isinstance(stated, Mapping) else ""
        raise InputError.at(path, f"is not a number, so a factor cannot scale it; give values{keys}")
    if Scale.of(quantity).offset:
        raise InputError.at(path, f"a factor on {stated} has no clear meaning; give the values themselves")
    return spelt(float(numeral.number(".")) * times, numeral.unit)
