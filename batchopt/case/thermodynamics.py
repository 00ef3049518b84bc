"""Vapour-liquid equilibrium data."""

from typing import Annotated

from pydantic import Field

from batchopt.case.fields import Measure
from batchopt.case.quantity import Quantity
from batchopt.case.record import Record


class VolatileData(Record):
    """The part of a component that says how it boils."""

    volatility: Annotated[Quantity, Measure("")] | None = Field(
        None, description="Constant relative volatility."
    )


class Thermodynamics(Record):
    """Data on the mixture as a whole."""
