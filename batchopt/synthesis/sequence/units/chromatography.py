"""Chromatography, in which a solute follows the target as far as their peaks overlap."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from batchopt.case.fields import ComponentName, Fraction, Measure
from batchopt.case.quantities.quantity import Quantity
from batchopt.numerics import intervals as iv
from batchopt.numerics.intervals import Number
from batchopt.synthesis.sequence.mixture import MixtureData, Species
from batchopt.synthesis.sequence.protocol import Stream, UnitDesign
from batchopt.synthesis.sequence.units.base import (
    Concentration,
    Duration,
    Length,
    Positive,
    UnitKind,
    grams_a_litre,
    limit_feed,
)
from batchopt.synthesis.specification import Faults

PackingPrice = Annotated[Quantity, Measure("money/L")]


class Chromatography(UnitKind):
    """What the chromatography columns share: a target, and the others that follow it."""

    column_cost: ClassVar[tuple[float, float]]  # USD for each metre of diameter, and for each column
    target: ComponentName = Field(description="The component to collect.")
    recovery: Fraction = Field(Quantity(0.98), description="The share of the target that is collected.")
    max_feed_concentration: Concentration = Field(grams_a_litre(70), description="Of all solutes.")
    cycle_time: Duration = Field(Quantity(1.0, "h"), description="One load is this much of the feed.")
    length: Length = Field(Quantity(0.25, "m"), description="Of the bed.")
    max_diameter: Length = Field(
        Quantity(1.0, "m"), description="A larger bed is shared among equal columns."
    )
    peak_width: Positive
    packing_price: PackingPrice

    def _position(self, component: Species) -> float:
        raise NotImplementedError

    def _bed(self, mixture: MixtureData, feed: Stream) -> Number:
        raise NotImplementedError

    def faults(self, mixture: MixtureData) -> Faults:
        if self.target not in mixture.components or self.target in _solids(mixture):
            yield ("target",), "must be a solute, not a solid or the solvent"

    def options(self, mixture: MixtureData, feed: Stream) -> Iterator[str]:
        if mixture.may_hold(feed, self.target):
            yield ""

    def _collected(self, mixture: MixtureData, name: str) -> float:
        """The peaks are triangles. Traces of solids stay on the column, and leave with the waste."""
        part, target = mixture.components[name], mixture.components[self.target]
        if name == self.target or part.solid or part.contains:
            return float(self.recovery) if name == self.target else 0.0
        apart = abs(self._position(part) - self._position(target)) / self.peak_width
        overlap = 1 - 2 * apart**2 if apart < 0.5 else 2 * max(1 - apart, 0.0) ** 2
        return min((2 - self.recovery) * overlap, 1.0)

    def design(
        self, mixture: MixtureData, feed: Stream, option: str, settings: Mapping[str, Number]
    ) -> UnitDesign:
        mixture.present(feed, self.target)
        mixture.require_none(feed, _solids(mixture), "the feed holds solids")
        limit_feed(sum(feed.flows.values()), feed, self.max_feed_concentration)
        collected, waste = dict.fromkeys(feed.flows, 0.0), dict.fromkeys(feed.flows, 0.0)
        for name, flow in feed.flows.items():
            if iv.upper(flow) > 0:
                share = self._collected(mixture, name)
                collected[name], waste[name] = flow * share, flow * (1 - share)
        bed = self._bed(mixture, feed)
        squares = bed / (250 * math.pi * self.length)  # the sum of the squares of the diameters
        columns = iv.maximum(iv.ceil(squares / self.max_diameter**2 - 1e-9), 1.0)
        capital = self.column_cost[0] * iv.sqrt(squares * columns) + self.column_cost[1] * columns
        outlets = {
            "eluate": Stream(collected, volume=feed.volume),
            "waste": Stream(waste, volume=feed.volume),
        }
        sizes = {"volume (L)": bed, "columns": columns, "diameter (m)": iv.sqrt(squares / columns)}
        return UnitDesign(outlets, capital, self.packing_price * bed, sizes)


def _solids(mixture: MixtureData) -> list[str]:
    return [name for name, part in mixture.components.items() if part.solid or part.contains]


class GelChromatography(Chromatography):
    """A column that parts solutes by molar mass."""

    column_cost: ClassVar[tuple[float, float]] = 273_613, 82_894
    model: Literal["gel-chromatography"]
    peak_width: Positive = Field(Quantity(0.46), description="In log10 of the molar mass.")
    packing_price: PackingPrice = Field(Quantity(300.0, "money/L"), description="Paid every year.")
    loading: Positive = Field(Quantity(0.05), description="The volume of a load over that of the bed.")

    def needs(self) -> tuple[str, ...]:
        return ("molar_mass",)

    def _position(self, component: Species) -> float:
        return math.log10(component.molar_mass or 1.0)

    def _bed(self, mixture: MixtureData, feed: Stream) -> Number:
        return feed.volume * (self.cycle_time / self.loading)


class HydrophobicChromatography(Chromatography):
    """A column that parts solutes by hydrophobicity."""

    column_cost: ClassVar[tuple[float, float]] = 247_490, 88_765
    model: Literal["hydrophobic-chromatography"]
    peak_width: Positive = Field(Quantity(0.22), description="In hydrophobicity.")
    packing_price: PackingPrice = Field(Quantity(400.0, "money/L"), description="Paid every year.")
    capacity: Concentration = Field(grams_a_litre(20), description="The protein in a load, per bed volume.")

    def needs(self) -> tuple[str, ...]:
        return ("hydrophobicity",)

    def _position(self, component: Species) -> float:
        return component.hydrophobicity or 0.0

    def _bed(self, mixture: MixtureData, feed: Stream) -> Number:
        bound = [name for name, part in mixture.components.items() if part.protein or name == self.target]
        return sum(feed.flows[name] for name in bound) * (self.cycle_time / self.capacity)
