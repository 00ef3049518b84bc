"""A task whose time and size are given."""

from typing import Annotated, Literal

from pydantic import Field

from batchopt.case.fields import Adjustable, Measure, Setting
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.tasks.base import BaseTask


class FixedTask(BaseTask):
    """A step with no process model. The batch passes through unchanged."""

    model: Literal["fixed"]
    time: Annotated[Setting | Formula, Adjustable("h", formula=True)] = Field(description="Processing time.")
    size_factor: Annotated[
        Quantity | Formula, Measure("L/kg", "L/mol", "L/L", sign="positive", formula=True)
    ] = Field(description="Volume needed for each unit of demand.")
    temperature: Annotated[Setting, Adjustable("K", sign="positive")] | None = Field(
        None, description="Checked against the units' ratings."
    )
    pressure: Annotated[Setting, Adjustable("Pa", sign="positive")] | None = Field(
        None, description="Absolute; checked against the units' ratings."
    )
