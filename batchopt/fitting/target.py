"""The task that is fitted: where its paths lead, and what its model shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca

from batchopt.case.case import Case
from batchopt.case.fields import Setting
from batchopt.case.product import Product
from batchopt.case.quantities.formula import Formula
from batchopt.case.reading.paths import nodes_along
from batchopt.case.tasks.base import PLANT_TERMS, find_all
from batchopt.case.tasks.periods import is_profile
from batchopt.errors import InputError, suggest
from batchopt.process.integrate.fast import AdaptiveSteps
from batchopt.process.integrate.sampled import Sampled
from batchopt.process.outputs import columns_of, equipment_read, summary_of
from batchopt.process.recipe import Recipe, Simulation


@dataclass(frozen=True)
class FitTarget:
    """One task of a case."""

    case: Case
    product: Product
    task: Any

    @classmethod
    def of(cls, case: Case, product: str | None, name: str) -> "FitTarget":
        """Raises InputError unless just one task has this name."""
        owners = [own for own in case.products if product in (None, own.name)]
        found = [cls(case, own, task) for own in owners for task in own.tasks if task.name == name]
        if not found:
            hint = suggest(name, (task.name for own in owners for task in own.tasks))
            raise InputError.at("fit.task", f"there is no task '{name}'; {hint}")
        if len(found) > 1:
            names = ", ".join(one.product.name for one in found)
            raise InputError.at("fit.product", f"is missing; {names} each have a task {name}, so name one")
        return found[0]

    def within(self, case: Case) -> "FitTarget":
        """The same task in a variant of its case."""
        return FitTarget.of(case, self.product.name, self.task.name)

    @property
    def tasks_path(self) -> str:
        return f"products.{self.product.name}.tasks."

    @property
    def path(self) -> str:
        return f"{self.tasks_path}{self.task.name}."

    def locate(self, name: str) -> str | None:
        """The path in the case of one within the task, within its recipe, or within the case."""
        paths = (self.path + name, f"{self.path}parameters.{name}", self.tasks_path + name, name)
        return next((path for path in paths if nodes_along(self.case, path)), None)

    @cached_property
    def _shown(self) -> Simulation:
        recipe = Recipe(self.case, self.product)
        return recipe.traced(ca.SX.sym("x", recipe.size), Sampled(AdaptiveSteps(0), 0.0))

    @cached_property
    def columns(self) -> dict[str, str]:
        """The units of its trajectory's columns, by label. The first is the abscissa; it may have none."""
        return columns_of(self._shown.trajectories.get(self.task.name, {}))

    @property
    def abscissa(self) -> str:
        """What samples can be taken along. A column's trajectory is only fit to draw, but at its ends."""
        return "" if self.task.model == "column" else next(iter(self.columns), "")

    @cached_property
    def equipment(self) -> list[str]:
        """The properties of a unit on which its time depends."""
        return equipment_read(summary_of(self._shown, self.task.name))

    @cached_property
    def open_period(self) -> str | None:
        """The path, with its final dot, of a reactor's last period if that can run on for any time."""
        task = self.task
        if task.model != "reactor":
            return None
        label, period, conditions = [entry for entry in task.programme if entry[1].lasts][-1]
        own = f"periods.{label}." if label else ""
        free = bool(period.until) or (isinstance(period.time, Setting) and period.time.free)
        doses = [dose for dose in task.doses if label in task.periods_of(dose)]
        read = (formula.names for place, formula in find_all(task, Formula) if place not in PLANT_TERMS)
        if (
            conditions.ramp
            or (conditions.control and is_profile(getattr(conditions, conditions.control)))
            or not all(free and dose.rate and not is_profile(dose.rate) for dose in doses)
            or any(f"{own}time" in names for names in read)
        ):
            return None
        return self.path + own
