"""Batch distillation."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

from pydantic import Field

from batchopt.case.components import Component
from batchopt.case.fields import ZERO, Adjustable, ComponentName, Measure, Name, Setting
from batchopt.case.quantity import Quantity
from batchopt.case.record import Record
from batchopt.case.tasks.base import BaseTask
from batchopt.errors import Problem

Destination = Literal["next", "waste"]


class Cut(Record):
    """One fraction of the distillate."""

    name: Name = Field(description="Unique in its task.")
    through: ComponentName = Field(description="The heaviest component that the cut takes.")
    to: Destination = Field(description="Where it goes.")


class ColumnTask(BaseTask):
    """A batch column that takes cuts in turn."""

    model: Literal["column"]
    method: Literal["sharp"] = Field(description="How the separation is modelled.")
    charge: dict[ComponentName, Annotated[Setting, Adjustable("mol", "kg", "L")]] = Field(
        {}, description="Added to the still before it boils."
    )
    reflux: Annotated[Setting, Adjustable("")] = Field(description="Reflux ratio.")
    boilup_cost: Annotated[Quantity, Measure("money/mol")] = Field(ZERO, description="For each mol boiled.")
    cuts: tuple[Cut, ...] = Field(min_length=1, description="In the order in which they are taken.")
    residue: Destination = Field(description="Where the contents of the still go.")

    def problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        for cut in self.cuts:
            if components[cut.through].volatility is None:
                yield Problem(f"cuts.{cut.name}.through", f"give components.{cut.through}.volatility")
