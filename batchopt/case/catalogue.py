"""Units that are still to be bought."""

from typing import Annotated

from pydantic import Field

from batchopt.case.fields import Adjustable, Count, Measure, Money, Named, Setting
from batchopt.case.quantity import Quantity
from batchopt.case.record import Record


class CatalogueEntry(Record):
    """A type of unit on offer. One costs coefficient × (volume in litres) ^ exponent."""

    type: Annotated[str, Named("unit type")] = Field(description="The type that tasks ask for.")
    volume: Annotated[Setting, Adjustable("L", sign="positive")] = Field(description="Volumes on offer.")
    coefficient: Money = Field(description="Capital cost of a unit of one litre.")
    exponent: Annotated[Quantity, Measure("", sign="positive")] = Field(description="Economy of scale.")
    max_parallel: Count = Field(1, description="Most units in a stage.")
