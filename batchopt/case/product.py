"""A product: its demand and its recipe."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, PrivateAttr

from batchopt.case import limits
from batchopt.case.fields import ComponentName, Count, Measure, Name, Named, Setting
from batchopt.case.planning import Moment
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.recipe_graph import RecipeGraph, graph_of
from batchopt.case.record import Reading, Record
from batchopt.case.stock import UnitPrice
from batchopt.case.tasks import Task


class DemandRange(Quantity):
    """A demand between `least` and its own value."""

    __slots__ = ("least",)
    least: float

    @classmethod
    def between(cls, least: float, most: Quantity) -> "DemandRange":
        demand = float.__new__(cls, most)
        demand.unit, demand.text, demand.currency, demand.least = most.unit, most.text, None, least
        return demand

    def __reduce__(self) -> tuple[Any, ...]:
        return DemandRange.between, (self.least, Quantity(float(self), self.unit, self.text))


class _AmountOrRange(Measure):
    """The annotation that reads a demand: an amount, or a range."""

    def __init__(self) -> None:
        super().__init__("kg", "mol", "L", sign="positive")

    def read(self, raw: Any, reading: Reading) -> Any:
        if not isinstance(raw, Mapping) or "formula" in raw:
            return super().read(raw, reading)
        if "max" not in raw or not set(raw) <= {"min", "max"}:
            raise ValueError('write a range as { min = "1 t", max = "5 t" }; min may be left out')
        most = self.quantity(raw["max"], reading)
        least = Measure(most.unit).quantity(raw["min"], reading) if "min" in raw else 0.0
        if least > most:
            raise ValueError(f"min ({raw['min']}) is above max ({most.text}); swap them")
        return DemandRange.between(float(least), most)

    def json_schema(self) -> dict[str, Any]:
        schema, keys = super().json_schema(), {"min": {"type": "string"}, "max": {"type": "string"}}
        schema["anyOf"].append(
            {"type": "object", "properties": keys, "required": ["max"], "additionalProperties": False}
        )
        return schema


class Product(Record):
    """Something to make, and the tasks that make it."""

    name: Name = Field(description="Unique in the case.")
    component: Annotated[tuple[str, ...], Named("component", many=True)] = Field(
        (), description="What counts towards demand in the product's stream: one component or a list."
    )
    demand: Annotated[Quantity, _AmountOrRange()] = Field(
        Quantity(0.0, "mol"),
        description="The amount to make or, for a profit, its range. Without it, a product that takes or "
        "gives stock is made as needed. A case with no plant needs none.",
    )
    price: UnitPrice | None = Field(None, description='Under `objective = "profit"`, what it sells for.')
    limiting: ComponentName | None = Field(
        None,
        description="The reagent to which `eq` and `vol` refer; by default the only reactant weighed out.",
    )
    tasks: tuple[Task, ...] = Field(
        min_length=1, max_length=limits.TASKS, description="The recipe, in order."
    )
    batches: Literal["free", "equal", "full"] = Field(
        "free",
        description="Counts and sizes chosen for each stage and unit; one size between storage points; "
        "or units that run full, with the rest in the last batch.",
    )
    max_batches: Count | None = Field(
        None,
        description="Most batches in a stage. By default twice what its smallest unit needs, or 10 if more.",
    )
    release: Moment | None = Field(None, description="No batch starts before this.")
    due: Moment | None = Field(None, description="The last batch ends by this.")

    # The tasks of other products from which material reaches it through stock.
    _suppliers: tuple[Task, ...] = PrivateAttr(())
    _stated_demand: Quantity | None = PrivateAttr(None)  # kept once `demand` is an amount that was worked out

    @property
    def stated_demand(self) -> Quantity:
        """As the case gives it: an amount, a DemandRange, or zero."""
        return self.demand if self._stated_demand is None else self._stated_demand

    @property
    def as_needed(self) -> bool:
        """Whether the case states no demand for it."""
        return not self.stated_demand

    @property
    def stock_taken(self) -> frozenset[str]:
        return frozenset(name for task in self.tasks for name in task.takes)

    @property
    def stock_given(self) -> frozenset[str]:
        return frozenset(name for task in self.tasks for name in task.gives)

    def making(self, amount: float, unit: str | None = None) -> "Product":
        """A copy whose demand is this amount."""
        unit = unit or self.demand.unit
        if amount == self.demand and unit == self.demand.unit and type(self.demand) is Quantity:
            return self
        product = self.model_copy(update={"demand": Quantity(amount, unit, f"{amount:,.6g} {unit}")})
        product._stated_demand = self.stated_demand
        return product

    def supplied_by(self, tasks: tuple[Task, ...]) -> "Product":
        product = self.model_copy()
        product._suppliers = tasks
        return product

    @cached_property
    def graph(self) -> RecipeGraph:
        """Which of its tasks feed which."""
        return graph_of(self.tasks)

    @cached_property
    def task_named(self) -> dict[str, Task]:
        return {task.name: task for task in self.tasks}

    @property
    def modelled(self) -> bool:
        """Whether its batch has a composition, which fixed tasks alone do not give it."""
        return any(task.model != "fixed" for task in self.tasks)

    def upstream(self, name: str) -> tuple[Task, ...]:
        """The tasks from which material can reach the task `name`. Those of the same batch come last."""
        reaching, place = set(self.graph.upstream(name)), self.graph.tasks.index(name)
        turned = (*self.tasks[place:], *self.tasks[:place])
        return (*self._suppliers, *(task for task in turned if task.name in reaching))

    @property
    def settings(self) -> dict[str, Setting]:
        """Every setting of its tasks, by "TASK.SETTING"."""
        return {f"{task.name}.{key}": item for task in self.tasks for key, item in task.settings.items()}
