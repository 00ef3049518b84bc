"""What the operator does in a task, step by step, as its model describes it for the batch sheet.

A model states its steps for the basis batch. The sheet scales them to each real batch in its real unit.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from batchopt.case.quantities.formula import Formula
from batchopt.process.summary import Limit, Scalar, Vector

# Values in these units grow with the batch. Those in any other, such as K, h or mol/L, do not.
EXTENSIVE = frozenset({"mol", "kg", "L", "kJ", "mol/h", "kg/h", "L/h", "kJ/h"})
# The text of a step whose first figures are two temperatures. The sheet says "Heat" or "Cool" for it.
TEMPERING = "Change the temperature"
_STATIC = {"static": True}


@dataclass(frozen=True)
class Figure:
    """A number to set or to expect, in a working unit. A column of values is a profile of equal steps.

    The sheet multiplies `value` by `formula`, which reads the real unit and batch as a task's time does.
    Without one, a value in an `EXTENSIVE` unit is scaled to the real batch; `scales` overrides that.
    """

    label: str = field(metadata=_STATIC)
    value: Scalar | Vector
    unit: str = field(default="", metadata=_STATIC)  # "%" shows a fraction as a percentage
    formula: Formula | None = field(default=None, metadata=_STATIC)
    scales: bool | None = field(default=None, metadata=_STATIC)

    @property
    def extensive(self) -> bool:
        return self.unit in EXTENSIVE and not self.formula if self.scales is None else self.scales


@dataclass(frozen=True)
class Step:
    """One instruction. Each entry of `added` and `taken` is one material, pure or mixed, as its moles."""

    text: str = field(metadata=_STATIC)  # in the imperative: "Wash the cake"
    figures: tuple[Figure, ...] = ()
    added: Mapping[str, Vector] = field(default_factory=dict)
    taken: Mapping[str, Vector] = field(default_factory=dict)
    limits: tuple[Limit, ...] = ()  # what is checked
    span: tuple[Scalar, ...] = ()  # if they hold all through it: its start and end on the task's trajectory


def duration(formula: Formula | str, label: str = "time") -> Figure:
    """A time that the real unit and batch settle, by a formula such as the task's own."""
    return Figure(label, 1.0, "h", Formula(formula) if isinstance(formula, str) else formula)


def check(limits: Iterable[Limit], text: str = "Check") -> list[Step]:
    """The step that checks these limits, if any of them is the user's own."""
    stated = tuple(limit for limit in limits if not limit.guard)
    return [Step(text, limits=stated)] if stated else []


def unchecked(steps: Sequence[Step], limits: Iterable[Limit]) -> list[Step]:
    """A last check, of the limits that the case states and no step mentions."""
    listed = {id(limit) for step in steps for limit in step.limits}
    return check(limit for limit in limits if limit.stated and id(limit) not in listed)
