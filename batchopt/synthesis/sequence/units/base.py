"""What the file states about any kind of unit."""

from collections.abc import Iterable, Mapping
from typing import Annotated, ClassVar

from pydantic import Field

from batchopt.case.fields import Adjustable, Measure, Name, Setting
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Record
from batchopt.numerics.intervals import Number, at_most
from batchopt.synthesis.sequence.mixture import MixtureData
from batchopt.synthesis.sequence.protocol import Stream, UnitDesign
from batchopt.synthesis.specification import Faults

Positive = Annotated[Quantity, Measure("", sign="positive")]
Concentration = Annotated[Quantity, Measure("kg/L", sign="positive")]
Length = Annotated[Quantity, Measure("m", sign="positive")]
Duration = Annotated[Quantity, Measure("h", sign="positive")]
AdjustableRatio = Annotated[Setting, Adjustable("", sign="positive")]


def between(least: float, most: float, unit: str = "") -> Setting:
    """A default for a setting."""
    return Setting(Quantity(least, unit), Quantity(most, unit), free=least < most)


def grams_a_litre(value: float) -> Quantity:
    return Quantity(value / 1000, "kg/L", f"{value:g} g/L")


def limit_feed(solutes: Number, feed: Stream, most: Quantity) -> None:
    at_most(solutes / feed.volume, most * (1 + 1e-9), f"the feed holds over {most.text} of solutes")


class UnitKind(Record):
    """A kind of unit on offer. With a MixtureData it makes a UnitModel."""

    basis: ClassVar[str] = "kg/h"  # a unit on this basis works on a solution
    name: Name = Field(description="Its name in the result; by default its model.")
    capital_factor: Positive = Field(Quantity(1.0), description="Multiplies its capital cost.")
    operating_factor: Positive = Field(Quantity(1.0), description="Multiplies its operating cost.")

    def settings(self) -> dict[str, Setting]:
        return {key: value for key, value in self if isinstance(value, Setting)}

    def needs(self) -> tuple[str, ...]:
        """The properties that every solute must state."""
        return ()

    def faults(self, mixture: MixtureData) -> Faults:
        yield from ()

    def options(self, mixture: MixtureData, feed: Stream) -> Iterable[str]:
        return ("",)

    def design(
        self, mixture: MixtureData, feed: Stream, option: str, settings: Mapping[str, Number]
    ) -> UnitDesign:
        raise NotImplementedError


class BuiltIn:
    """A unit of the file, as a UnitModel."""

    def __init__(self, unit: UnitKind, mixture: MixtureData) -> None:
        self.unit, self.mixture = unit, mixture
        self.ranges = {key: (float(s.min), float(s.max)) for key, s in unit.settings().items()}

    def options(self, feed: Stream) -> Iterable[str]:
        return self.unit.options(self.mixture, feed)

    def design(self, feed: Stream, option: str, settings: Mapping[str, Number]) -> UnitDesign:
        unit, made = self.unit, self.unit.design(self.mixture, feed, option, settings)
        capital, operating = made.capital * unit.capital_factor, made.operating * unit.operating_factor
        return UnitDesign(made.outlets, capital, operating, made.sizes)
