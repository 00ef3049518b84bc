"""A stirred batch reactor."""

from typing import Annotated, Literal

from pydantic import Field

from batchopt.case.fields import ZERO, Adjustable, ComponentName, Measure, Setting, Temperature
from batchopt.case.quantity import Quantity
from batchopt.case.tasks.base import BaseTask
from batchopt.case.tasks.reaction import Reaction
from batchopt.case.tasks.specification import Specification


class ReactorTask(BaseTask):
    """A well-mixed vessel in which a reaction network runs."""

    model: Literal["reactor"]
    charge: dict[ComponentName, Annotated[Setting, Adjustable("mol", "kg", "L")]] = Field(
        {}, description="What is added at the start."
    )
    reactions: tuple[Reaction, ...] = Field(description="The network.")
    time: Annotated[Setting, Adjustable("h")] = Field(description="Reaction time.")
    temperature: Annotated[Setting, Adjustable("K", sign="positive", profile=True)] = Field(
        description="Held."
    )
    feed_temperature: Temperature | None = Field(None, description="Of the charge.")
    heating_cost: Annotated[Quantity, Measure("money/L/K")] = Field(ZERO, description="Price of heating.")
    specifications: tuple[Specification, ...] = Field((), description="Bounds on the outlet.")
