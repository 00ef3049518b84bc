"""Plain steps: tasks with a time and a yield, but no kinetics."""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from batchopt.case.components import Component
from batchopt.case.fields import ZERO, ComponentName, Flag, Measure, Setting
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, faults
from batchopt.case.tasks.base import labelled
from batchopt.case.tasks.destination import SentTo
from batchopt.case.tasks.reaction import Stoichiometry
from batchopt.case.tasks.vessel import Duration, Kelvin, Share, VesselTask, stream_names
from batchopt.errors import Problem


class PlainStep(VesselTask):
    """It takes its charge, comes to its temperature, and then does its work."""

    time: Duration | None = Field(
        None, description="Besides any time to heat or cool; none by default. A formula may read the unit."
    )
    temperature: Kelvin | None = Field(
        None, description="The batch is brought to this; by default it keeps the one that it has."
    )

    def _plant_terms(self) -> Collection[str]:
        return (*super()._plant_terms(), "time")

    def _readable(self, place: str, components: Collection[str]) -> set[str]:
        names = super()._readable(place, components)
        if place.split(".")[0] in ("charge", "feed_temperature", "temperature", "specifications"):
            return names
        return names | stream_names("added", components) | {"temperature"}


class MixTask(PlainStep):
    """Charging, mixing, heating or cooling. Nothing reacts and nothing leaves."""

    keeps_crystals: ClassVar[bool] = True

    model: Literal["charge", "mix", "heat", "cool"]

    @model_validator(mode="after")
    def _does_its_work(self) -> Self:
        if self.model in ("heat", "cool") and self.temperature is None:
            raise faults([(("temperature",), f"is missing; say to what temperature to {self.model}")])
        if self.model == "charge" and not self.charge:
            raise faults([(("charge",), 'is missing; say what is added, as in { A = "100 kg" }')])
        return self


class Conversion(Stoichiometry):
    """A reaction that goes to a stated extent."""

    of: ComponentName | None = Field(None, description="The key reactant; by default the first.")
    conversion: Share | None = Field(
        None, description="The share of the key reactant, as the reactions above leave it, that this takes."
    )
    yield_: Share | None = Field(
        None, alias="yield", description="In place of `conversion`: the share of all that was supplied."
    )

    @property
    def key(self) -> str:
        return self.of or next(name for name, amount in self.equation.change.items() if amount < 0)

    @model_validator(mode="after")
    def _has_extent(self) -> Self:
        found: list[tuple[Location, str]] = []
        used = [name for name, amount in self.equation.change.items() if amount < 0]
        if (self.conversion is None) == (self.yield_ is None):
            found.append((("conversion",), "give either conversion or yield"))
        if not used:
            found.append((("equation",), "uses nothing up; put a reactant on its left side"))
        elif self.key not in used:
            found.append((("of",), f"the equation does not use up {self.of}; name one of {', '.join(used)}"))
        if found:
            raise faults(found)
        return self


class ConversionTask(PlainStep):
    """Reactions that go to stated yields."""

    model: Literal["conversion"]
    reactions: tuple[Conversion, ...] = Field(min_length=1, description="Applied in this order.")
    constant_volume: Flag = Field(False, description="Whether reaction leaves the liquid's volume as it is.")

    def problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        yield from super().problems(components)
        for label, reaction in labelled(self.reactions):
            yield from reaction.mass_problems(components, f"reactions.{label}")
            if components[reaction.key].phase == "gas":
                yield Problem(f"reactions.{label}.of", f"{reaction.key} is a gas; name another reactant")


class Separation(PlainStep):
    """A step from which only a part of the batch goes on."""

    rest_to: SentTo | None = Field(
        None, description="Where all that does not go on is sent; by default to waste."
    )
    recycle: dict[ComponentName, Share] = Field(
        {}, description="Of what does not go on, the share that is recovered and so pays no `disposal`."
    )
    recycle_credit: Annotated[Quantity, Measure("", sign="fraction")] = Field(
        ZERO, description="The share of its `price` that recovered material earns."
    )

    @model_validator(mode="after")
    def _one_fate(self) -> Self:
        if self.recycle and self.rest_to not in (None, "waste"):
            raise faults([(("recycle",), "rest_to sends that stream on already; keep one")])
        if self.recycle_credit and not self.recycle:
            raise faults([(("recycle_credit",), "nothing is recovered; give recycle, or remove this")])
        return self


class SplitTask(Separation):
    """A separation by stated fractions: filtering, washing, extracting, crystallising or drying."""

    keeps_crystals: ClassVar[bool] = True

    model: Literal["split"]
    waste: dict[ComponentName, Share] = Field(
        {}, description="The share of each component that goes to waste. All else goes on."
    )
    keep: dict[ComponentName, Share] | None = Field(
        None, description="In place of `waste`: the share of each that goes on. All else goes to waste."
    )
    sized_by: Literal["contents", "outlet"] = Field(
        "contents", description="What the unit must hold: everything, or only what goes on, as a filter does."
    )

    @property
    def is_filter(self) -> bool:
        return self.sized_by == "outlet"

    @model_validator(mode="after")
    def _splits(self) -> Self:
        found: list[tuple[Location, str]] = []
        if self.keep is not None and self.waste:
            found.append((("keep",), "waste is given too; keep one"))
        elif not (self.keep or self.waste):
            found.append((("waste",), 'is missing; give waste or keep, as in waste = { water = "98 %" }'))
        for name in self.recycle:
            kept = (self.keep or {}).get(name)
            stays = isinstance(kept, Setting) and kept.min == 1 if self.keep else name not in self.waste
            if stays:
                found.append((("recycle", name), f"all {name} goes on; send some away with waste or keep"))
        if found:
            raise faults(found)
        return self
