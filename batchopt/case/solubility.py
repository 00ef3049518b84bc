"""Solubility curves."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from batchopt.case.fields import ComponentName, Fraction, Measure, Temperature
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Reading, Record, faults


class _PerSolvent(Measure):
    """The annotation that reads a solubility. Laboratories report it on several bases, which differ."""

    def quantity(self, raw: Any, reading: Reading) -> Quantity:
        try:
            return super().quantity(raw, reading)
        except ValueError:
            if isinstance(raw, str) and re.search(r"%|/\s*(100|m?l\b)", raw, re.IGNORECASE):
                hint = "divide mg/mL by the solvent's density, and turn a share w by mass into w/(1 − w)"
                raise ValueError(f'write {raw!r} for a kg of solvent, as in "35 g/kg"; {hint}') from None
            raise


Solubilities = tuple[Annotated[Quantity, _PerSolvent("kg/kg", sign="positive")], ...]


class SolventMixture(Record):
    """The solubility in one mixture of the solvent and the antisolvent."""

    fraction: Fraction = Field(description="The antisolvent's share of the two, by mass.")
    value: Solubilities = Field(description="For each kg of the two together, at each `temperature`.")


class Solubility(Record):
    """How much of a component dissolves. ln S is straight in 1/T, and in the fraction, between the points."""

    solvent: ComponentName = Field(description="What it dissolves in. No other liquid counts.")
    temperature: tuple[Temperature, ...] = Field(min_length=1, max_length=50, description="In rising order.")
    value: Solubilities = Field(description="For each kg of solvent, at each `temperature`.")
    antisolvent: ComponentName | None = Field(None, description="A second liquid that changes it.")
    mixtures: tuple[SolventMixture, ...] = Field(
        (), max_length=20, description="With `antisolvent`: the curves at rising shares of it."
    )

    @property
    def liquids(self) -> tuple[str, ...]:
        return (self.solvent, self.antisolvent) if self.antisolvent else (self.solvent,)

    @property
    def fractions(self) -> list[float]:
        """The antisolvent's share in each of `curves`."""
        return [0.0, *(float(mixture.fraction) for mixture in self.mixtures)]

    @property
    def curves(self) -> list[tuple[Quantity, ...]]:
        return [self.value, *(mixture.value for mixture in self.mixtures)]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if found := list(self._faults()):
            raise faults(found)
        return self

    def _faults(self) -> Iterator[tuple[Location, str]]:
        if any(first >= second for first, second in pairwise(self.temperature)):
            yield ("temperature",), "must rise from each point to the next; sort the points"
        for i, curve in enumerate(self.curves):
            if len(curve) != len(self.temperature):
                place: Location = ("mixtures", i - 1, "value") if i else ("value",)
                yield (
                    place,
                    f"has {len(curve)} values; give one for each of the {len(self.temperature)} temperatures",
                )
        if any(first >= second for first, second in pairwise(self.fractions)):
            yield ("mixtures",), "their fractions must rise from above zero; the pure solvent is `value`"
        if self.antisolvent and not self.mixtures:
            yield ("mixtures",), f"is missing; give the solubility at some shares of {self.antisolvent}"
        if self.mixtures and not self.antisolvent:
            yield ("antisolvent",), "is missing; name the liquid whose share the mixtures state"
        if self.antisolvent == self.solvent:
            yield ("antisolvent",), "is the solvent itself; name another liquid"
