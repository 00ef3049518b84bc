"""The file that states a separation network."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from batchopt.case.fields import ZERO, ComponentName, Count, Fraction, Measure, Money, Name, Named
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Record, faults
from batchopt.errors import suggest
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

MAX_COMPONENTS, MAX_GENERATED_COMPONENTS, MAX_UNITS = 20, 6, 100
_KINDS = ("feeds", "products", "separators", "dividers", "mixers")

Targets = Annotated[tuple[str, ...], Named(many=True)]


class CostLaw(Record):
    """fixed + coefficient × (load / at) ^ exponent, and nothing for a separator with no load."""

    coefficient: Money = Field(description="The cost at the load `at`, without the fixed part.")
    at: Annotated[Quantity, Measure("mol/h", "kg/h", sign="positive")] = Field(description="Reference load.")
    exponent: Fraction = Field(Quantity(0.6), description="Economy of scale: above 0, and at most 1.")
    fixed: Money = Field(ZERO, description="Paid for a separator that is used at all.")

    @model_validator(mode="after")
    def _rising(self) -> "CostLaw":
        if self.exponent == 0:
            raise faults([(("exponent",), "must be above zero; use `fixed` for a cost that does not vary")])
        return self


class NetworkFeed(Record):
    """A stream that enters a network."""

    name: Name = Field(description="The feed's name.")
    flows: Flows = Field(description="The flow of each component.")
    to: Targets = Field((), description="Where it may go; several places make a divider.")


class Separator(Record):
    """A sharp separator on offer, as the file states it."""

    name: Name = Field(description="The separator's name.")
    after: ComponentName = Field(description="The last component that leaves at the top.")
    cost: CostLaw | None = Field(None, description="Its cost, in place of the file's `cost`.")
    top: Targets = Field((), description="Where the top may go; several places make a divider.")
    bottom: Targets = Field((), description="Where the bottom may go.")


class Junction(Record):
    """A divider or a mixer."""

    name: Name = Field(description="The divider's or mixer's name.")
    to: Targets = Field(description="Where its contents may go.")


class NetworkProduct(ProductSpecification):
    """A stream that leaves a network, and what it may hold."""

    flows: Flows | None = Field(None, description="Exactly these flows, and no other component.")
    components: Annotated[tuple[str, ...], Named("component", many=True)] | None = Field(
        None, description="The only components that it may hold."
    )

    def admits(self, component: str) -> bool:
        listed = self.components is None or component in self.components
        return listed and (self.flows is None or self.flows.get(component, 0) > 0)

    def conditions(self) -> list[Condition]:
        exact = [conditions_of("flow", least, self.flows or {}) for least in (True, False)]
        return [*super().conditions(), *exact[0], *exact[1]]


class NetworkOptions(Record):
    """The `[search]` table of a network file."""

    tolerance: Fraction = Field(Quantity(1e-6), description="The relative gap at which a network is optimal.")
    max_boxes: Count = Field(5000, description="The most boxes to bound.")


class NetworkProblem(ProblemHeader):
    """A network file: its feeds, its products and the units on offer."""

    synthesis: Literal["network"] = Field(description="The kind of problem.")
    components: tuple[Name, ...] = Field(
        min_length=1, max_length=MAX_COMPONENTS, description="In the order in which separators cut them."
    )
    feeds: tuple[NetworkFeed, ...] = Field(
        min_length=1, max_length=MAX_UNITS, description="All is processed."
    )
    products: tuple[NetworkProduct, ...] = Field(
        min_length=1, max_length=MAX_UNITS, description="Every way out."
    )
    cost: CostLaw | None = Field(None, description="The cost of a separator that states none.")
    separators: tuple[Separator, ...] = Field(
        (), max_length=MAX_UNITS, description="The separators; without connections, the kinds on offer."
    )
    dividers: tuple[Junction, ...] = Field((), max_length=MAX_UNITS, description="Named dividers.")
    mixers: tuple[Junction, ...] = Field((), max_length=MAX_UNITS, description="Named mixers.")
    search: NetworkOptions = Field(
        default_factory=lambda: NetworkOptions.model_validate({}), description="When to stop."
    )

    @property
    def flow_unit(self) -> str:
        return next((flow.unit for feed in self.feeds for flow in feed.flows.values()), "kg/h")

    @property
    def connected(self) -> bool:
        """Whether the file gives the superstructure."""
        return any(targets for _, _, targets in self._outlets())

    def __str__(self) -> str:
        lines = [f"{self.name}: a separation network; no problems found", ""]
        lines.append(f"Components, from top to bottom: {', '.join(self.components)}")
        for feed in self.feeds:
            lines.append(f"Feed {feed.name}: " + ", ".join(f"{n} {x.text}" for n, x in feed.flows.items()))
        for product in self.products:
            admitted = ", ".join(filter(product.admits, self.components)) or "nothing"
            conditions = [condition.text for condition in product.conditions()]
            lines.append("; ".join([f"Product {product.name}: may hold {admitted}", *conditions]))
        lines += [f"Separator {unit.name}: cuts after {unit.after}" for unit in self.separators]
        if not self.connected:
            return "\n".join([*lines, "", "The connections are generated from the feeds and products."])
        routes = [
            f"{name}{'' if place[2] == 'to' else f', {place[2]}'} -> {' or '.join(targets)}"
            for place, name, targets in self._outlets()
        ]
        return "\n".join([*lines, "", *routes])

    def _outlets(self) -> list[tuple[Location, str, tuple[str, ...]]]:
        keys = {"feeds": ["to"], "separators": ["top", "bottom"], "dividers": ["to"], "mixers": ["to"]}
        return [
            ((kind, index, key), item.name, getattr(item, key))
            for kind in keys
            for index, item in enumerate(getattr(self, kind))
            for key in keys[kind]
        ]

    @model_validator(mode="after")
    def _consistent(self) -> "NetworkProblem":
        found = [*self._name_faults(), *self._flow_faults(), *self._cost_faults(), *self._link_faults()]
        if found:
            raise faults(found)
        return self

    def _names(self, kind: str) -> list[str]:
        return [item.name for item in getattr(self, kind)]

    def _name_faults(self) -> Faults:
        yield from repeated("components", self.components)
        taken: list[str] = []
        for kind in _KINDS:
            names = self._names(kind)
            yield from repeated(kind, names, taken)
            taken += names

    def _flow_faults(self) -> Faults:
        for index, feed in enumerate(self.feeds):
            yield from other_basis(("feeds", index, "flows"), feed.flows, self.flow_unit)
            if not any(feed.flows.values()):
                yield ("feeds", index, "flows"), "holds nothing; give a flow above zero"
        for index, product in enumerate(self.products):
            for key in ("flows", "min_flow", "max_flow"):
                yield from other_basis(("products", index, key), getattr(product, key) or {}, self.flow_unit)

    def _cost_faults(self) -> Faults:
        if self.cost is None and (not self.separators or any(s.cost is None for s in self.separators)):
            yield ("cost",), 'is missing; add it, as in cost = { coefficient = "1 USD", at = "1 kg/h" }'
        if self.cost:
            yield from other_basis(("cost",), {"at": self.cost.at}, self.flow_unit)
        for index, separator in enumerate(self.separators):
            if separator.cost:
                yield from other_basis(
                    ("separators", index, "cost"), {"at": separator.cost.at}, self.flow_unit
                )
            if separator.after == self.components[-1]:
                yield (
                    ("separators", index, "after"),
                    "nothing is left for the bottom; name an earlier component",
                )

    def _link_faults(self) -> Faults:
        if not self.connected and not self.dividers and not self.mixers:
            if len(self.components) > MAX_GENERATED_COMPONENTS:
                most = f"a superstructure is generated for at most {MAX_GENERATED_COMPONENTS}"
                yield ("components",), f"{most}; lump some, or give the connections"
            return
        known = [name for kind in _KINDS[1:] for name in self._names(kind)]
        for place, _, targets in self._outlets():
            if not targets:
                yield place, "is missing; connect every outlet, or none to have the connections generated"
            if len(set(targets)) < len(targets):
                yield place, "names a place twice; remove one"
            for target in targets:
                if target not in known:
                    yield place, f"there is no unit or product '{target}'; {suggest(target, known)}"
