"""A product: its demand and its recipe."""

from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from batchopt.case import limits
from batchopt.case.fields import ComponentName, Count, Measure, Name, Named, Setting
from batchopt.case.planning import Moment
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.recipe_graph import RecipeGraph, graph_of
from batchopt.case.record import Record
from batchopt.case.tasks import Task


class Product(Record):
    """Something to make, and the tasks that make it."""

    name: Name = Field(description="Unique in the case.")
    component: Annotated[tuple[str, ...], Named("component", many=True)] = Field(
        (), description="What counts towards demand in the product's stream: one component or a list."
    )
    demand: Annotated[Quantity, Measure("kg", "mol", "L", sign="positive")] = Field(
        Quantity(0.0, "mol"), description="The amount to make. A case with no plant needs none."
    )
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
        """The tasks from which material can reach the task `name`."""
        reaching = set(self.graph.upstream(name))
        return tuple(task for task in self.tasks if task.name in reaching)

    @property
    def settings(self) -> dict[str, Setting]:
        """Every setting of its tasks, by "TASK.SETTING"."""
        return {f"{task.name}.{key}": item for task in self.tasks for key, item in task.settings.items()}
