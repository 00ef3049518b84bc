"""A product's tasks chained into one function from its decisions to its recipe summary."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import casadi as ca
import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import SettingValue
from batchopt.case.product import Product
from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.base import STREAMS, BaseTask
from batchopt.errors import InputError, Problem, SimulationError
from batchopt.numerics.interrupts import raise_if_aborted
from batchopt.process.caveats import caveats
from batchopt.process.charge import stream_values
from batchopt.process.column.run import run_column
from batchopt.process.integrate.ode import UNINTEGRATED
from batchopt.process.reactor.run import run_reactor
from batchopt.process.steps.fixed import run_fixed
from batchopt.process.steps.plain import run_conversion, run_mix, run_split
from batchopt.process.steps.user_model import run_python
from batchopt.process.summary import RecipeSummary, Scalar, TaskSummary, map_scalars, scalars_of
from batchopt.process.task_run import AMBIENT, Context, Settings, Stream, TaskRun, formula_values

MODELS: dict[str, Callable[[Any, Stream, Settings, Context], TaskRun]] = {
    "fixed": run_fixed,
    "reactor": run_reactor,
    "column": run_column,
    **dict.fromkeys(("charge", "mix", "heat", "cool"), run_mix),
    "conversion": run_conversion,
    "split": run_split,
    "python": run_python,
}

# The points at which the fixed grids are tried, and the error at one that counts as far wrong.
_TRIALS, _DOUBT = 12, 0.02


@dataclass(frozen=True)
class Compiled:
    """`function` maps the decisions to the scalars of `template`, in the order of `scalars_of`."""

    function: ca.Function
    template: RecipeSummary
    context: Context | None = None  # keeps the callbacks of `function` alive
    derived: dict[Any, Any] = field(default_factory=dict, compare=False)  # what users of it have built on it

    @cached_property
    def jacobian(self) -> ca.Function:
        x, out = self.function.name_in(0), self.function.name_out(0)
        return self.function.factory("jacobian", [x], [f"jac:{out}:{x}"])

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
    notes: tuple[str, ...] = ()  # what the models took on trust in this run


class Recipe:
    """The model of one product. A vector `x` holds its free settings in the working units."""

    def __init__(self, case: Case, product: Product) -> None:
        self.case, self.product = case, product
        self.settings = product.settings
        self.decisions = {name: setting for name, setting in self.settings.items() if setting.free}
        self.size = sum(setting.steps or 1 for setting in self.decisions.values())
        self._rough: list[str] | None = None
        self._compiled: dict[int, Compiled] = {}
        self._last: tuple[bytes, Simulation] | None = None
        self._accurate: tuple[ca.Function, Simulation, np.ndarray, Context] | None = None

    @property
    def stagewise(self) -> bool:
        """Whether it has a column that is integrated tray by tray, which makes each run expensive."""
        return any(task.model == "column" and task.method == "trays" for task in self.product.tasks)

    def rebound(self, case: Case) -> "Recipe":
        """The same compiled models, for a case that differs only in its plant."""
        twin = copy.copy(self)
        twin.case, twin.product = case, next(p for p in case.products if p.name == self.product.name)
        return twin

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
        """The fast, differentiable model. Each level halves the steps of its grid."""
        if level not in self._compiled:
            x = ca.MX.sym("x", self.size)
            context = Context(self.case, level, self._rough or (), {} if self._rough is None else None)
            summary = self._build(x, context).summary
            if context.doubts is not None:
                self._rough = self._too_rough(x, context.doubts)
                if self._rough:
                    return self.compiled(level)
            function = ca.Function("recipe", [x], [_column(scalars_of(summary))])
            inner = (f.class_name() for f in function.find_functions())
            if not context.keep and all(kind.endswith(("SXFunction", "MXFunction", "Map")) for kind in inner):
                function = function.expand("recipe", {"cse": True})
            self._compiled[level] = Compiled(function, map_scalars(lambda _: math.nan, summary), context)
        return self._compiled[level]

    def _too_rough(self, x: ca.MX, doubts: Mapping[str, Scalar]) -> list[str]:
        """The periods whose fixed grid is far wrong at several points within the settings' ranges.

        Refining at the best design cannot mend that, since the search may never reach the right valley.
        """
        tried = {key: doubt for key, doubt in doubts.items() if isinstance(doubt, ca.MX)}
        if not tried:
            return []
        low, high = (
            self.vector({name: getattr(setting, end) for name, setting in self.decisions.items()})
            for end in ("min", "max")
        )
        rng, count = np.random.default_rng(0), _TRIALS if self.size else 1
        places = (rng.permuted(np.tile(np.arange(count), (self.size, 1)), axis=1).T + 0.5) / count
        trial = ca.Function("trial", [x], [_column(list(tried.values()))])
        wrong = [~(trial(low + place * (high - low)).full().ravel() < _DOUBT) for place in places]
        return [key for key, share in zip(tried, np.mean(wrong, axis=0), strict=True) if share > 0.15]

    def summarise(self, x: np.ndarray, level: int = 0) -> RecipeSummary:
        """The summary by the fast model. It may hold NaN."""
        compiled = self.compiled(level)
        return compiled.summary(compiled.function(x).nonzeros())

    def traced(self, x: ca.MX, flow: Callable[..., Any]) -> Simulation:
        """The recipe as expressions, with `flow` in place of integration: see `Context.flow`.

        Raises NotImplementedError, with a noun phrase, for a part that needs more than `flow` gives.
        """
        return self._build(x, Context(self.case, None, flow=flow))

    def simulate(self, x: np.ndarray) -> Simulation:
        """Run the recipe with the adaptive stiff integrator. Raises SimulationError."""
        x = np.asarray(x, dtype=float)
        if self._last is None or self._last[0] != x.tobytes():
            self._last = x.tobytes(), self._integrate(x)
        return self._last[1]

    def _integrate(self, x: np.ndarray) -> Simulation:
        if self._accurate is None:
            symbol, context = ca.MX.sym("x", self.size), Context(self.case, None)
            built = self._build(symbol, context)
            parts = [ca.vec(ca.MX(part)) for part in scalars_of(built)]
            ends = np.cumsum([part.numel() for part in parts])
            self._accurate = ca.Function("simulation", [symbol], [_column(parts)]), built, ends, context
        function, built, ends, context = self._accurate
        context.faults.clear()
        try:
            values = function(x).full().ravel()
        except RuntimeError as error:
            raise_if_aborted(error)
            values = np.array([np.nan])
        for fault in (fault for fault in context.faults if fault != UNINTEGRATED):
            failed = SimulationError(f"the recipe of {self.product.name} failed in {fault}")
            raise fault if isinstance(fault, Exception) else failed
        if context.faults or np.isnan(values).all():
            raise SimulationError(
                f"the recipe of {self.product.name} could not be integrated at these settings; "
                "look for a runaway, or a rate law with no finite value"
            )
        pieces = iter(np.split(values, ends[:-1]))
        summary, made = map_scalars(lambda _: next(pieces).item(), (built.summary, built.made))
        balances, paths = map_scalars(
            lambda _: tuple(next(pieces).tolist()), (built.balances, built.trajectories)
        )
        if not made > 0:
            cause = _impossible(summary)
            raise SimulationError(
                f"the recipe of {self.product.name} makes no product at these settings{cause}"
            )
        for task in summary:
            if not np.isfinite([*scalars_of(task), *chain(*paths.get(task.name, {}).values())]).all():
                cause = f"task {task.name} has no finite result at these settings"
                cause += _impossible(summary) or "; check its formulas"
                raise SimulationError(f"in the recipe of {self.product.name}, {cause}")
        paths = {task: _in_use(path) for task, path in paths.items()}
        notes = tuple(caveats(self.case, self.product, summary, balances, paths))
        return Simulation(summary, made, balances, paths, notes)

    def _build(self, x: ca.MX, context: Context) -> Simulation:
        """The simulation as expressions, with a vector where its balances and trajectories have a tuple."""
        values = self.values([x[i] for i in range(self.size)])
        nothing = ca.DM.zeros(len(context.names))
        stream = Stream(nothing, AMBIENT)
        runs, balances = [], {}
        for task in self.product.tasks:
            own = {name: values[f"{task.name}.{name}"] for name in task.settings}
            settings = {
                name: list(value) if isinstance(value, tuple) else value for name, value in own.items()
            }
            try:
                run = MODELS[task.model](task, stream, settings, context)
            except InputError as error:
                place = f"products.{self.product.name}.tasks.{task.name}"
                problems = [Problem(f"{place}.{p.place}".rstrip("."), p.message) for p in error.problems]
                raise InputError(problems) from error.__cause__
            flows = {"inlet": stream.moles, "added": run.added, "wasted": run.wasted, "removed": run.removed}
            flows = {name: nothing if moles is None else moles for name, moles in flows.items()}
            balances[task.name] = flows | {"outlet": run.outlet.moles}
            runs.append((task, stream, run, settings))
            stream = run.outlet
        made = self._made(stream, context)
        return Simulation(
            tuple(_reduce(*run, balances[run[0].name], made, context) for run in runs),
            made,
            balances,
            {task.name: dict(run.trajectory) for task, _, run, _ in runs if run.trajectory and context.plots},
        )

    def _made(self, outlet: Stream, context: Context) -> Scalar:
        if all(task.model == "fixed" for task in self.product.tasks):
            return 1.0
        counted = ca.DM([float(name in self.product.component) for name in context.names])
        return ca.dot(counted * context.per_mole(self.product.demand.unit), outlet.moles)


def _column(parts: Sequence[Any]) -> ca.MX:
    return ca.densify(ca.vertcat(ca.MX(0, 1), *parts))


def _impossible(summary: RecipeSummary) -> str:
    """The first of the models' own limits that a failed run breaks, as the end of a message."""
    for task in summary:
        for limit in task.limits:
            if limit.guard and min(limit.slacks()) < -1e-6:
                return f"; task {task.name}: {limit.describe()}"
    return ""


def _in_use(path: Mapping[str, tuple[float, ...]]) -> dict[str, tuple[float, ...]]:
    """A trajectory without the amounts of components that are never there."""
    kept = (key for i, key in enumerate(path) if not i or any(path[key]) or not key.endswith("[mol]"))
    return {key: path[key] for key in kept}


def _reduce(
    task: BaseTask,
    inlet: Stream,
    run: TaskRun,
    settings: Settings,
    flows: Mapping[str, Any],
    made: Scalar,
    context: Context,
) -> TaskSummary:
    """From the basis batch to one unit of demand."""
    components = context.case.components.values()
    bought = ca.dot(ca.DM([c.molar_price(c.price) for c in components]), flows["added"])
    disposal = ca.dot(ca.DM([c.molar_price(c.disposal) for c in components]), flows["wasted"])
    given = run.size_factor is not None
    amounts = dict(run.extensive)
    excesses = (inlet.excess, 0.0, 0.0, run.outlet.excess)
    # To a formula, waste is all that does not go on, whether it is paid for, recycled or vented.
    streams = (flows["inlet"], flows["added"], flows["wasted"] + flows["removed"], flows["outlet"])
    for label, moles, excess in zip(STREAMS, streams, excesses, strict=True):
        amounts |= stream_values(label, moles, excess, task.formula_names, context)
    extensive = {key: value / made for key, value in amounts.items()}
    extensive["outlet_volume"] = outlet_volume = run.size_factor if given else extensive["outlet_volume"]
    temperatures = {"inlet_temperature": inlet.temperature, "final_temperature": run.outlet.temperature}
    read = {name: value for name, value in temperatures.items() if name in task.formula_names}
    cap = task.max_batch_volume
    caps = {"max_batch_volume": cap if isinstance(cap, Formula) else Formula(repr(float(cap)))} if cap else {}
    return TaskSummary(
        name=task.name,
        size_factor=run.size_factor if given else run.peak_volume / made,
        least_size_factor=run.size_factor if given else run.least_volume / made,
        outlet_volume=outlet_volume,
        materials=bought / made,
        waste=(disposal + run.waste) / made,
        utilities=run.utilities / made,
        time=run.time,
        batch_utilities=run.batch_utilities,
        intensive=read | formula_values(settings) | dict(run.intensive),
        extensive=extensive,
        volume_caps={**run.volume_caps, **caps},
        at_least=run.at_least,
        at_most=run.at_most,
        limits=run.limits,
    )
