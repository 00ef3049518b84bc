"""A product's tasks chained into one function from its decisions to its recipe summary."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import SettingValue
from batchopt.case.fields import Setting
from batchopt.case.product import Product
from batchopt.errors import SimulationError
from batchopt.process.column import run_column
from batchopt.process.fixed import run_fixed
from batchopt.process.reactor import run_reactor
from batchopt.process.summary import RecipeSummary, Scalar, TaskSummary, map_scalars, scalars_of
from batchopt.process.task_run import AMBIENT, Context, Settings, Stream, TaskRun, formula_values

MODELS: dict[str, Callable[[Any, Stream, Settings, Context], TaskRun]] = {
    "fixed": run_fixed,
    "reactor": run_reactor,
    "column": run_column,
}


@dataclass(frozen=True)
class Compiled:
    """`function` maps the decisions to the scalars of `template`, in the order of `scalars_of`."""

    function: ca.Function
    template: RecipeSummary

    def summary(self, values: Sequence[Scalar]) -> RecipeSummary:
        remaining = iter(values)
        return map_scalars(lambda _: next(remaining), self.template)


@dataclass(frozen=True)
class Simulation:
    """One accurate run of a recipe. Balances and trajectories are for the basis batch, by task."""

    summary: RecipeSummary
    made: float  # units of demand from the basis batch
    balances: Mapping[str, Mapping[str, tuple[float, ...]]]  # mol of each component, by stream
    trajectories: Mapping[str, Mapping[str, tuple[float, ...]]]


class Recipe:
    """The model of one product. A vector `x` holds its free settings in the working units."""

    def __init__(self, case: Case, product: Product) -> None:
        self.case, self.product = case, product
        self.settings: dict[str, Setting] = {
            f"{task.name}.{name}": setting
            for task in product.tasks
            for name, setting in task.settings.items()
        }
        self.decisions = {name: setting for name, setting in self.settings.items() if setting.free}
        self.size = sum(setting.steps or 1 for setting in self.decisions.values())
        self._compiled: dict[int, Compiled] = {}
        self._accurate: tuple[ca.Function, Any] | None = None

    def values(self, x: Sequence[Scalar]) -> dict[str, Any]:
        """Every setting by "TASK.SETTING", the free ones taken from `x`. A profile is a tuple."""
        remaining = iter(x)
        values = {}
        for name, setting in self.settings.items():
            steps = (
                tuple(next(remaining) for _ in range(setting.steps or 1)) if setting.free else setting.values
            )
            values[name] = steps if setting.steps else steps[0]
        return values

    def vector(self, values: Mapping[str, SettingValue]) -> np.ndarray:
        """The inverse of `values`."""
        parts = [
            np.broadcast_to(values[name], setting.steps or 1) for name, setting in self.decisions.items()
        ]
        return np.concatenate([np.empty(0), *parts])

    def compiled(self, level: int) -> Compiled:
        """The fast, differentiable model on a fixed grid. Each level halves the steps."""
        if level not in self._compiled:
            x = ca.MX.sym("x", self.size)
            summary = self._build(x, level).summary
            function = ca.Function("recipe", [x], [ca.vertcat(*scalars_of(summary))])
            self._compiled[level] = Compiled(function.expand(), map_scalars(lambda _: math.nan, summary))
        return self._compiled[level]

    def summarise(self, x: np.ndarray, level: int = 0) -> RecipeSummary:
        """The summary by the fast model. It may hold NaN."""
        compiled = self.compiled(level)
        return compiled.summary(compiled.function(x).nonzeros())

    def simulate(self, x: np.ndarray) -> Simulation:
        """Run the recipe with the adaptive stiff integrator. Raises SimulationError."""
        if self._accurate is None:
            symbol = ca.MX.sym("x", self.size)
            built = self._build(symbol, None)
            function = ca.Function("simulation", [symbol], [ca.vertcat(*scalars_of(built))])
            self._accurate = function, map_scalars(lambda _: math.nan, built)
        function, template = self._accurate
        try:
            values = function(x).full().ravel()
        except RuntimeError as error:
            raise SimulationError(f"the recipe of {self.product.name} could not be integrated") from error
        remaining = iter(values.tolist())
        simulation: Simulation = map_scalars(lambda _: next(remaining), template)
        if not simulation.made > 0 or not np.isfinite(values).all():
            raise SimulationError(f"the recipe of {self.product.name} makes no product at these settings")
        return simulation

    def _build(self, x: ca.MX, level: int | None) -> Simulation:
        context = Context(self.case, level)
        values = self.values([x[i] for i in range(self.size)])
        nothing = ca.DM.zeros(len(context.names))
        stream = Stream(nothing, AMBIENT)
        runs, balances = [], {}
        for task in self.product.tasks:
            own = {name: values[f"{task.name}.{name}"] for name in task.settings}
            settings = {
                name: list(value) if isinstance(value, tuple) else value for name, value in own.items()
            }
            run = MODELS[task.model](task, stream, settings, context)
            flows = {"inlet": stream.moles, "added": run.added, "wasted": run.wasted, "removed": run.removed}
            flows = {name: nothing if moles is None else moles for name, moles in flows.items()}
            balances[task.name] = flows | {"outlet": run.outlet.moles}
            runs.append((task.name, run, settings))
            stream = run.outlet
        made = self._made(stream, context)
        return Simulation(
            tuple(_reduce(name, run, own, balances[name], made, context) for name, run, own in runs),
            made,
            {task: _columns(flows) for task, flows in balances.items()} if level is None else {},
            {name: _columns(run.trajectory) for name, run, _ in runs if run.trajectory and level is None},
        )

    def _made(self, outlet: Stream, context: Context) -> Scalar:
        if all(task.model == "fixed" for task in self.product.tasks):
            return 1.0
        counted = ca.DM([float(name in self.product.component) for name in context.names])
        return ca.dot(counted * context.per_mole(self.product.demand.unit), outlet.moles)


def _columns(vectors: Mapping[str, Any]) -> dict[str, tuple[Scalar, ...]]:
    return {name: tuple(vector[i] for i in range(vector.numel())) for name, vector in vectors.items()}


def _reduce(
    name: str, run: TaskRun, settings: Settings, flows: Mapping[str, Any], made: Scalar, context: Context
) -> TaskSummary:
    """From the basis batch to one unit of demand."""
    components = context.case.components.values()
    bought = ca.dot(ca.DM([c.molar_price(c.price) for c in components]), flows["added"])
    disposal = ca.dot(ca.DM([c.molar_price(c.disposal) for c in components]), flows["wasted"])
    given = run.size_factor is not None
    outlet_volume = run.size_factor if given else context.volume(flows["outlet"]) / made
    volumes = {f"{stream}_volume": context.volume(flows[stream]) / made for stream in ("inlet", "added")}
    volumes |= {"waste_volume": context.volume(flows["wasted"]) / made, "outlet_volume": outlet_volume}
    return TaskSummary(
        name=name,
        size_factor=run.size_factor if given else run.peak_volume / made,
        least_size_factor=run.size_factor if given else run.least_volume / made,
        outlet_volume=outlet_volume,
        materials=bought / made,
        waste=(disposal + run.waste) / made,
        utilities=run.utilities / made,
        time=run.time,
        batch_utilities=run.batch_utilities,
        intensive=formula_values(settings) | dict(run.intensive),
        extensive=volumes | {key: value / made for key, value in run.extensive.items()},
        volume_caps=run.volume_caps,
        at_least=run.at_least,
        at_most=run.at_most,
        limits=run.limits,
    )
