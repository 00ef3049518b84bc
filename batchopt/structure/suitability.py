"""Why a unit cannot serve a task."""

import math
from collections.abc import Iterator
from typing import Any

from batchopt.case.equipment import Unit
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.tasks.base import BaseTask
from batchopt.plant.line import violation
from batchopt.plant.stage_model import StageModel
from batchopt.process.summary import Limit


def standing_objections(unit: Unit, task: BaseTask, needed: set[str]) -> Iterator[str]:
    """What rules the unit out at any settings. `needed` are the properties that the task's formulas read."""
    if task.unit_type not in unit.type:
        yield f"is not of type '{task.unit_type}'"
        return
    if unit.name in task.ban:
        yield "is banned from the task"
    for key, wanted in task.requires.items():
        if key not in unit.properties:
            yield f"states no {key}, which the task requires"
        elif not _meets(unit.properties[key], wanted):
            yield f"has {key} {_shown(unit.properties[key])}, and the task requires {_demand(wanted)}"
    for key in sorted(needed - unit.numbers.keys()):
        yield f"states no number for {key}, which the task needs"


def objections_at_settings(unit: Unit, model: StageModel) -> Iterator[str]:
    """What rules the unit out for one task at the settings of `model`. A NaN is not judged."""
    for limit in model.ratings(unit.numbers, unit.name):
        if not any(map(math.isnan, limit.values)) and violation([limit]):
            key = limit.label.removeprefix(f"{model.summaries[0].name}: ").removesuffix(f" of {unit.name}")
            worst = max(limit.values) if limit.upper else min(limit.values)
            rated, needed = (f"{value:.6g} {limit.unit}".strip() for value in (limit.bound, worst))
            yield f"has {key} {rated}, and the task needs {needed}"
    if unit.min_fill and model.summaries[0].size_factor > 0:
        fill = min(model.fills(unit.numbers, min(model.capacities(unit.numbers).values())))
        if not math.isnan(fill) and violation([Limit("", (fill,), unit.min_fill, upper=False)]):
            yield f"has min_fill {unit.min_fill:.1%}, and its largest batch falls to {fill:.1%}"


def _meets(value: Any, wanted: Any) -> bool:
    if isinstance(wanted, dict):
        if not _is_number(value):
            return False
        low, high = wanted.get("min", -math.inf), wanted.get("max", math.inf)
        return low <= value <= high or _close(value, low) or _close(value, high)
    held = value if isinstance(value, tuple) else (value,)
    return any(_same(one, choice) for one in held for choice in wanted)


def _same(value: Any, choice: Any) -> bool:
    if _is_number(value) and _is_number(choice):
        both = isinstance(value, Quantity) and isinstance(choice, Quantity)
        return _close(value, choice) and (not both or value.same_dimension(choice))
    # A material such as "316" is text on the unit, though the requirement reads as a number.
    return _shown(value).casefold() == _shown(choice).casefold()


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _close(one: float, other: float) -> bool:
    """Equal but for the rounding of a conversion between units of measure."""
    return math.isclose(one, other, rel_tol=1e-9)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return " and ".join(map(_shown, value))
    if isinstance(value, bool):
        return str(value).lower()
    return value.text.strip() if isinstance(value, Quantity) else str(value)


def _demand(wanted: Any) -> str:
    if isinstance(wanted, dict):
        words = {"min": "at least", "max": "at most"}
        return " and ".join(f"{words[key]} {_shown(bound)}" for key, bound in wanted.items())
    return " or ".join(map(_shown, wanted))
