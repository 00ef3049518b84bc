"""The file that states a separation sequence."""

from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field, Strict, model_validator

from batchopt.case.fields import ZERO, ComponentName, Count, Fraction, Measure, Money, Name, Temperature
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Record, faults
from batchopt.case.thermodynamics import ATMOSPHERE
from batchopt.synthesis.sequence.mixture import MixtureData, Species, Trace
from batchopt.synthesis.sequence.units.base import Concentration, Duration
from batchopt.synthesis.sequence.units.chromatography import GelChromatography, HydrophobicChromatography
from batchopt.synthesis.sequence.units.column import DistillationColumn
from batchopt.synthesis.sequence.units.filters import Diafilter, DrumFilter, Microfilter, Ultrafilter
from batchopt.synthesis.sequence.units.renaturing import RenaturingTank
from batchopt.synthesis.specification import (
    Condition,
    Faults,
    Flows,
    ProblemHeader,
    ProductSpecification,
    conditions_of,
    other_basis,
    repeated,
)

YEAR = 8766.0  # h
MAX_COMPONENTS, MAX_DEPTH = 60, 30

AnyUnit = Annotated[
    DistillationColumn
    | Ultrafilter
    | Microfilter
    | Diafilter
    | DrumFilter
    | RenaturingTank
    | GelChromatography
    | HydrophobicChromatography,
    Field(discriminator="model"),
]


class SequenceFeed(Record):
    """The stream that a sequence separates."""

    flows: Flows = Field(description="The flow of each component.")
    pressure: Annotated[Quantity, Measure("Pa", sign="positive")] = Field(
        Quantity(ATMOSPHERE, "Pa"), description="Sets its bubble point."
    )
    temperature: Temperature | None = Field(None, description="Of the liquid; by default its bubble point.")


class SequenceProduct(ProductSpecification):
    """A way out. Any number of streams may take it, or none."""

    min_concentration: dict[ComponentName, Concentration] = Field({}, description="Least, in a solution.")
    max_concentration: dict[ComponentName, Concentration] = Field({}, description="Greatest, in a solution.")
    capital: Money = Field(ZERO, description="Of the tank for each stream.")
    charge: dict[ComponentName, Annotated[Quantity, Measure("money/mol", "money/kg")]] = Field(
        {}, description="Paid on each component that leaves this way."
    )

    def conditions(self) -> list[Condition]:
        return [
            *super().conditions(),
            *conditions_of("concentration", True, self.min_concentration),
            *conditions_of("concentration", False, self.max_concentration),
        ]


class SequenceOptions(Record):
    """The `[search]` table of a sequence file."""

    method: Literal["adaptive", "uniform"] = Field("adaptive", description="How ranges are divided.")
    levels: Annotated[int, Strict(), Field(ge=1, le=1024)] | None = Field(
        None, description="The equal cells in each range, for `uniform`; by default 8."
    )
    best: Annotated[int, Strict(), Field(ge=1, le=100)] = Field(3, description="How many structures to rank.")
    prove: Literal["structure", "cost"] | None = Field(
        None, description="Whether `adaptive` stops at a proved ranking, or also closes the gap (default)."
    )
    tolerance: Fraction = Field(Quantity(1e-3), description="Costs this close, relatively, count as equal.")
    max_depth: Annotated[int, Strict(), Field(ge=1, le=MAX_DEPTH)] | None = Field(
        None, description="The most units in series; by default 6 for a solution, or one a component."
    )
    order: tuple[Name, ...] = Field((), max_length=MAX_DEPTH, description="The unit to use at each depth.")
    rounding: Fraction = Field(ZERO, description="Round outlet flows to multiples of this share of the feed.")
    max_boxes: Count = Field(100_000, description="The most boxes to bound.")

    @model_validator(mode="after")
    def _used(self) -> "SequenceOptions":
        if self.levels and self.method != "uniform":
            raise faults([(("levels",), 'is for uniform cells; remove it, or set method = "uniform"')])
        if self.prove and self.method != "adaptive":
            raise faults([(("prove",), "is for the adaptive method; remove it, and raise `levels` instead")])
        return self


class SequenceProblem(ProblemHeader):
    """A sequence file: its feed, its products and the units on offer."""

    synthesis: Literal["sequence"] = Field(description="The kind of problem.")
    objective: Literal["capital", "operating", "annualised"] = Field("annualised", description="To minimise.")
    payback: Duration = Field(Quantity(3 * YEAR, "h", "3 years"), description="Capital is spread over this.")
    hours: Duration = Field(Quantity(8000.0, "h", "8000 h"), description="The time in operation each year.")
    solvent: ComponentName | None = Field(None, description="Makes every stream a solution with a volume.")
    trace: Trace = Field(ZERO, description="A flow, or a share of each feed flow, that is never a key.")
    components: dict[Name, Species] = Field(min_length=1, max_length=MAX_COMPONENTS, description="By name.")
    feed: SequenceFeed = Field(description="The stream to separate.")
    products: tuple[SequenceProduct, ...] = Field(min_length=1, max_length=100, description="Every way out.")
    units: tuple[AnyUnit, ...] = Field((), max_length=100, description="The kinds of unit on offer.")
    search: SequenceOptions = Field(
        default_factory=lambda: SequenceOptions.model_validate({}),
        description="How to search, and when to stop.",
    )

    @property
    def flow_unit(self) -> str:
        return next((flow.unit for flow in self.feed.flows.values()), "kg/h")

    @property
    def depth(self) -> int:
        order, stated = len(self.search.order), self.search.max_depth
        usual = 6 if self.solvent else min(max(len(self.components), 3), 12)
        return min(order, stated or order) if order else stated or usual

    @cached_property
    def mixture(self) -> MixtureData:
        solutes = {name: part for name, part in self.components.items() if name != self.solvent}
        levels = {name: self.trace if part.trace is None else part.trace for name, part in solutes.items()}
        trace = {name: x * (1.0 if x.unit else self.feed.flows.get(name, 0.0)) for name, x in levels.items()}
        return MixtureData(solutes, self.components.get(self.solvent or ""), trace, float(self.hours))

    def __str__(self) -> str:
        flows = ", ".join(f"{name} {flow.text}" for name, flow in self.feed.flows.items())
        lines = [f"{self.name}: a separation sequence; no problems found", "", f"Feed: {flows}"]
        for unit in self.units:
            settings = [
                f"{key} {s.min.text}" + f" to {s.max.text}" * s.free for key, s in unit.settings().items()
            ]
            lines.append(", ".join([f"Unit {unit.name}: {unit.model}", *settings]))
        for product in self.products:
            conditions = "; ".join(condition.text for condition in product.conditions())
            lines.append(f"Product {product.name}: {conditions or 'any stream'}")
        basis = f", with capital spread over {self.payback.text}" * (self.objective == "annualised")
        search = (
            f"Search {self.search.method}, for the best {self.search.best}, at most {self.depth} units deep"
        )
        return "\n".join(
            [*lines, "", f"Least {self.objective} cost{basis}; {self.hours.text} a year", search]
        )

    @model_validator(mode="after")
    def _consistent(self) -> "SequenceProblem":
        found = [*self._flow_faults(), *self._component_faults(), *self._product_faults()]
        found += repeated("units", [unit.name for unit in self.units])
        found += repeated("products", [product.name for product in self.products])
        if found := list(dict.fromkeys(found + list(self._unit_faults()))):
            raise faults(found)
        return self

    def _flow_faults(self) -> Faults:
        yield from other_basis(("feed", "flows"), self.feed.flows, self.flow_unit)
        if not any(flow for name, flow in self.feed.flows.items() if name != self.solvent):
            yield ("feed", "flows"), "holds nothing to separate; give a flow above zero"
        if self.solvent and self.flow_unit != "kg/h":
            yield ("solvent",), "a solution needs flows by mass; give the feed in a unit like kg/h"
        if self.hours > 366 * 24:
            yield ("hours",), f"{self.hours.text} is more than a year; give the hours of operation in one"
        levels = [(("components", name), part.trace) for name, part in self.components.items()]
        for place, level in [((), self.trace), *levels]:
            if level and level.unit:
                yield from other_basis(place, {"trace": level}, self.flow_unit)
            elif level and level >= 1:
                yield (*place, "trace"), 'must be a flow, or a share of the feed such as "0.1 %"'

    def _component_faults(self) -> Faults:
        for name, part in self.components.items():
            curve = part.vapour_pressure
            if curve and (curve.equation != "antoine" or curve.min_temperature or curve.max_temperature):
                hint = "give an Antoine equation, with no range of temperature"
                yield ("components", name, "vapour_pressure"), f"a sequence cannot bound this form; {hint}"
            if sum(part.contains.values()) > 1 + 1e-6:
                yield ("components", name, "contains"), "the shares add up to more than 1; lower them"
            if any(inner == self.solvent or self.components[inner].contains for inner in part.contains):
                yield ("components", name, "contains"), "can hold only solutes; remove the others"

    def _product_faults(self) -> Faults:
        for index, product in enumerate(self.products):
            for key in ("min_flow", "max_flow"):
                yield from other_basis(("products", index, key), getattr(product, key), self.flow_unit)
            basis = f"money/{self.flow_unit.removesuffix('/h')}"
            if any(price.unit != basis for price in product.charge.values()):
                hint = f"use a unit like {basis.replace('money', 'USD')}"
                yield ("products", index, "charge"), f"is on another basis than the feed; {hint}"
            if not self.solvent and (product.min_concentration or product.max_concentration):
                yield ("products", index), "a concentration needs a volume; name the file's `solvent`"
            if self.solvent in [*product.charge, *(c.component for c in product.conditions())]:
                yield ("products", index), f"cannot limit or charge the solvent; remove {self.solvent}"

    def _unit_faults(self) -> Faults:
        for index, unit in enumerate(self.units):
            found: list[tuple[Location, str]] = []
            if unit.basis != self.flow_unit:
                found.append((("feed", "flows"), f"a {unit.model} needs them in a unit like {unit.basis}"))
            if unit.basis == "kg/h" and not self.solvent:
                found.append((("solvent",), "is missing; filters, tanks and chromatography need one"))
            for key in unit.needs():
                found += [
                    (("components", name, key), "is missing; the units on offer need it")
                    for name, part in self.mixture.components.items()
                    if getattr(part, key) is None
                    and not (key in ("molar_mass", "hydrophobicity") and (part.solid or part.contains))
                ]
            yield from found
            if not found and not any(self._component_faults()):
                yield from ((("units", index, *place), text) for place, text in unit.faults(self.mixture))
