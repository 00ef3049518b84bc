"""A product's tasks joined into one function from its settings and parameters to its summary."""

import copy
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, chain, islice
from typing import Any

import casadi as ca
import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design, SettingValue
from batchopt.case.product import Product
from batchopt.case.quantities.formula import Formula
from batchopt.case.recipe_graph import Connection
from batchopt.case.supply import is_linked
from batchopt.case.tasks.base import STREAMS
from batchopt.errors import InputError, SimulationError
from batchopt.numerics.memo import remembering
from batchopt.numerics.tape import TapedFunction
from batchopt.process.batch import BatchModel, BatchPass, TaskPass, part_of
from batchopt.process.caveats import caveats
from batchopt.process.charge import relative_sizes, stream_values
from batchopt.process.chemistry import Chemistry
from batchopt.process.extrapolation import extrapolations
from batchopt.process.integrate.accurate import Cvodes
from batchopt.process.integrate.fast import AdaptiveSteps
from batchopt.process.integrate.protocol import Integrator
from batchopt.process.intermediates import products_read, pure_stock, rescaled, scale_of
from batchopt.process.parameters import Factors, concerns, parameter_at
from batchopt.process.procedure import Step, unchecked
from batchopt.process.recycle import ClosedLoop, Loop, Round, with_first_batch
from batchopt.process.summary import (
    RecipeSummary,
    Scalar,
    SentStream,
    StockMove,
    TaskSummary,
    Vector,
    filled,
    map_scalars,
    scalars_of,
)
from batchopt.process.task_run import AMBIENT, Stream, formula_values


@dataclass(frozen=True)
class Compiled:
    """A recipe's fast model.

    `function` maps the free settings, and then the parameters if the recipe has any, to the scalars of
    `template`, in the order of `scalars_of`.
    """

    function: TapedFunction
    template: RecipeSummary
    derived: dict[Any, Any] = field(default_factory=dict, compare=False)  # what users of it have built on it

    def summary(self, values: Sequence[Scalar]) -> RecipeSummary:
        return filled(self.template, values)


@dataclass(frozen=True)
class Simulation:
    """One accurate run of a recipe. Balances and trajectories are for the basis batch, by task.

    With recycles it is the batch of the cyclic steady state, and `first` is the one that gets nothing back.
    Both summaries are for one unit of what the steady batch makes.
    """

    summary: RecipeSummary
    made: float  # units of demand from the basis batch
    balances: Mapping[str, Mapping[str, tuple[float, ...]]]  # mol of each component, by stream
    trajectories: Mapping[str, Mapping[str, tuple[float, ...]]]
    notes: tuple[str, ...] = ()  # what the models took on trust in this run
    procedures: Mapping[str, tuple[Step, ...]] = field(default_factory=dict)  # each value is a tuple
    temperatures: Mapping[str, float] = field(default_factory=dict)  # of each task's outlet
    sent: Mapping[Connection, tuple[float, ...]] = field(default_factory=dict)  # mol, to a task or a buyer
    first: "Simulation | None" = field(default=None, metadata={"static": True})
    scale: float = 1.0  # the real units of product for which its summary is; see `intermediates`


class Recipe:
    """The model of one product. A vector `x` holds its free settings in the working units.

    `parameters` are paths in the case. Those whose constants can be symbols become further inputs.
    Where the products are `linked` by charges from stock, `x` has the free settings of them all, with its
    own from `offset` on, and there are no parameters.
    """

    def __init__(self, case: Case, product: Product, parameters: Iterable[str] = ()) -> None:
        self.linked = bool(case.stock) and is_linked(case.stated_products)
        self._bind(case, product, parameters)
        self.settings = product.settings
        self.decisions = {name: setting for name, setting in self.settings.items() if setting.free}
        sizes = {own.name: _size(own) for own in (case.products if self.linked else [product])}
        self.size = sum(sizes.values())
        self.offset = dict(zip(sizes, accumulate(sizes.values(), initial=0), strict=False)).get(product.name)
        self._compiled: dict[int, Compiled] = {}
        self._simulate = remembering(self._integrate)

    def _bind(self, case: Case, product: Product, paths: Iterable[str]) -> None:
        self.case, self.product, paths = case, product, () if self.linked else paths
        self.parameters = {path: found for path in paths if (found := parameter_at(case, product, path))}

    @property
    def parameter_values(self) -> np.ndarray:
        """The parameters as its case states them, in the working units and in the order of `parameters`."""
        return np.array([value for parameter in self.parameters.values() for value in parameter.values])

    def rebound(self, case: Case) -> "Recipe":
        """The same compiled models, for a case that differs only in its plant and in `parameters`."""
        twin = copy.copy(self)
        twin._bind(case, next(p for p in case.products if p.name == self.product.name), self.parameters)
        twin.settings = twin.product.settings if self.parameters else self.settings
        return twin

    def variant(self, case: Case, changed: Collection[str]) -> "Recipe":
        """The recipe of a case that has other numbers at the paths `changed`, rebuilt only if it must be."""
        twin, own = self.rebound(case), self.parameters
        others = (path for path in changed if path not in own)
        if (
            not self.linked
            and all(path in twin.parameters and own[path].can_become(twin.parameters[path]) for path in own)
            and not any(concerns(r.case, r.product, path) for path in others for r in (self, twin))
            and twin.product.demand.unit == self.product.demand.unit
            and _jacketed(case) == _jacketed(self.case)
        ):
            return twin
        return Recipe(case, twin.product)

    def values(self, x: Sequence[Scalar]) -> dict[str, Any]:
        """Every setting by "TASK.SETTING", the free ones taken from `x`. A profile is a tuple."""
        remaining = islice(x, self.offset, None) if self.offset is not None else iter(_usual(self.product))
        values = {}
        for name, setting in self.settings.items():
            steps = (
                tuple(next(remaining) for _ in range(setting.steps or 1)) if setting.free else setting.values
            )
            values[name] = steps if setting.steps else steps[0]
        return values

    def vector(self, values: Mapping[str, SettingValue]) -> np.ndarray:
        """Its own part of `x`: the inverse of `values`."""
        parts = [
            np.broadcast_to(values[name], setting.steps or 1) for name, setting in self.decisions.items()
        ]
        return np.concatenate([np.empty(0), *parts])

    def point(self, design: Design) -> np.ndarray:
        """The `x` of a design."""
        recipes = [Recipe(self.case, product) for product in self.case.products] if self.linked else [self]
        return np.concatenate([own.vector(design.products[own.product.name].settings) for own in recipes])

    def compiled(self, level: int) -> Compiled:
        """The fast, differentiable model. Each level is finer than the last."""
        if level not in self._compiled:
            inputs, tape = self._symbols(), AdaptiveSteps(level)
            summary = self._build(inputs, tape)[0].summary
            function = TapedFunction(inputs, _column(scalars_of(summary)), tape)
            if self.product.graph.recycles and not self._compiled:
                products = self.case.products if self.linked else [self.product]
                middle = [value for product in products for value in _usual(product, stated=False)]
                self._refuse_closed_loop(function(self.inputs(np.array(middle))).failure)
            self._compiled[level] = Compiled(function, map_scalars(lambda _: math.nan, summary))
        return self._compiled[level]

    def _refuse_closed_loop(self, failure: ArithmeticError | None) -> None:
        if isinstance(failure, ClosedLoop):
            place = f"products.{self.product.name}.tasks.{failure.recycle.source}.{failure.recycle.path}"
            raise InputError.at(place, failure.fault)

    def _symbols(self) -> ca.SX:
        return ca.SX.sym("inputs", self.size + len(self.parameter_values))

    def inputs(self, x: np.ndarray) -> np.ndarray:
        """Those of its models: the free settings, and then the parameters."""
        return np.concatenate([np.ravel(x), self.parameter_values], dtype=float)

    def summarise(self, x: np.ndarray, level: int = 0) -> RecipeSummary:
        """The summary by the fast model. It may hold NaN."""
        compiled = self.compiled(level)
        return compiled.summary(compiled.function(self.inputs(x)).values.tolist())

    def traced(self, x: ca.SX, integrator: Integrator, parameters: ca.SX | None = None) -> Simulation:
        """The recipe as expressions of `x`, and of its `parameters` if they are given as symbols.

        If the integrator `traces`, raises NotImplementedError, with a noun phrase, for a part that it cannot.
        """
        given = self.parameter_values if parameters is None else parameters
        return self._build(ca.vertcat(x, given), integrator)[0]

    def simulate(self, x: np.ndarray) -> Simulation:
        """Run the recipe with the accurate integrator. Raises SimulationError."""
        return self._simulate(self.inputs(x))

    def real(self, run: Simulation) -> tuple[Product, Simulation]:
        """The product with its real demand, and a run with its summary for a real unit of that."""
        if run.scale == 1:
            return self.product, run
        real = replace(run, summary=rescaled(run.summary, 1 / run.scale), scale=1.0)
        return self.product.making(self.product.demand * run.scale), real

    def build_up(self, x: np.ndarray) -> Iterator[Round]:
        """A recipe with recycles, batch after batch from the first, without end. Raises ArithmeticError."""
        loop = self._accurate[3]
        return loop.rounds(self.inputs(x)) if loop else iter(())

    @cached_property
    def _accurate(self) -> tuple[TapedFunction, Simulation, list[slice], Loop | None]:
        inputs, tape = self._symbols(), Cvodes()
        built, loop = self._build(inputs, tape)
        scalars = scalars_of((built, built.first) if built.first else built)
        parts = [ca.vec(part) if hasattr(part, "numel") else ca.SX(part) for part in scalars]
        ends = list(accumulate((part.numel() for part in parts), initial=0))
        return TapedFunction(inputs, _column(parts), tape), built, list(map(slice, ends, ends[1:])), loop

    def _integrate(self, inputs: np.ndarray) -> Simulation:
        function, built, spans, _ = self._accurate
        found = function(inputs)
        if not self.size:
            self._refuse_closed_loop(found.failure)
        if found.failure and found.failure.args:
            raise SimulationError(f"the recipe of {self.product.name} failed in {found.failure}")
        if found.failure and isinstance(found.failure.__cause__, InputError):
            raise found.failure.__cause__
        if np.isnan(found.values).all():
            raise SimulationError(
                f"the recipe of {self.product.name} could not be integrated at these settings; "
                "look for a runaway, or a rate law with no finite value"
            )
        pieces = map(tuple(found.values.tolist()).__getitem__, spans)
        run = _read(built, pieces)
        first = built.first and _read(built.first, pieces)
        summary, made, paths = run.summary, run.made, run.trajectories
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
        notes = tuple(caveats(self.case, self.product, summary, _unsent(run), paths))
        notes += tuple(extrapolations(self.case, self.product, self.values(inputs.tolist()), summary))
        return replace(run, trajectories=paths, notes=notes, first=first)

    def _build(self, inputs: ca.SX, integrator: Integrator) -> tuple[Simulation, Loop | None]:
        """The simulation as expressions, with a vector where it would have a tuple; and its recycles."""
        if not self.linked:
            return self._build_own(inputs, integrator, {})[:2]
        if integrator.traces:
            raise NotImplementedError("a charge from stock")
        stocked, summaries = pure_stock(self.case, Chemistry(self.case.components)), {}
        for product in products_read(self.case, self.product):
            built = Recipe(self.case, product)._build_own(inputs, integrator, stocked)
            summaries[product.name] = built[0].summary
            if product.modelled:
                unit = replace(part_of(built[2], 1 / built[0].made), temperature=AMBIENT)
                stocked |= dict.fromkeys(product.task_named[product.graph.final].gives, unit)
            if product.name == self.product.name:
                run, loop, _ = built
        if scaling := scale_of(self.case, self.product, summaries):
            *summary, last = rescaled(run.summary, scaling[0])
            last = replace(last, limits=(*last.limits, scaling[1]))
            run = replace(run, summary=(*summary, last), scale=scaling[0])
        return run, loop

    def _build_own(
        self, inputs: ca.SX, integrator: Integrator, stocked: Mapping[str, Stream]
    ) -> tuple[Simulation, Loop | None, Stream]:
        """The same for a real unit of product, and the stream of that product."""
        remaining = iter(ca.vertsplit(inputs))
        values, factors = self.values(list(islice(remaining, self.size))), {}
        for parameter in self.parameters.values():
            steps = tuple(next(remaining) for _ in parameter.values)
            if parameter.setting:
                values[parameter.setting] = steps if self.settings[parameter.setting].steps else steps[0]
            else:
                factors[parameter.place] = steps[0] / parameter.values[0]
        relative = relative_sizes(self.product, self.case.components, values)
        chemistry = Chemistry(self.case.components, self.case.thermodynamics, Factors(factors), relative)
        model = BatchModel(self.product, values, chemistry, _jacketed(self.case), stocked)
        first = model.run(integrator, {})
        if not first.returning:
            return self._simulation(first, chemistry, integrator), None, first.product
        loop = Loop(model, inputs, first, integrator)
        steady = self._simulation(settled := loop.steady(), chemistry, integrator)
        opening = self._simulation(first, chemistry, integrator, steady.made)
        summary = tuple(map(with_first_batch, steady.summary, opening.summary))
        return replace(steady, summary=summary, first=opening), loop, settled.product

    def _simulation(
        self, batch: BatchPass, chemistry: Chemistry, integrator: Integrator, basis: Scalar | None = None
    ) -> Simulation:
        """Its summary is for one of the `basis` units of demand, which by default are what it makes."""
        made, passes = self._made(batch.product, chemistry), batch.tasks.items()
        basis = made if basis is None else basis
        prices = self._loop_prices(batch, basis, chemistry) if batch.returning else chemistry.prices
        shown = {name: done.run for name, done in passes if integrator.plots}
        return Simulation(
            tuple(_reduce(done, basis, chemistry, prices) for _, done in passes),
            made,
            {name: dict(done.balance) for name, done in passes},
            {name: dict(run.trajectory) for name, run in shown.items() if run.trajectory},
            procedures={name: (*run.steps, *unchecked(run.steps, run.limits)) for name, run in shown.items()},
            temperatures={name: done.run.outlet.temperature for name, done in passes},
            sent={one: stream.moles for _, done in passes for one, stream in done.sent.items()},
        )

    def _loop_prices(self, batch: BatchPass, made: Scalar, chemistry: Chemistry) -> Vector:
        """For a mole that fills a loop. Product that has no price is worth the materials that make it."""
        bought = sum(ca.dot(chemistry.prices, done.flows["added"]) for done in batch.tasks.values())
        unpriced = chemistry.select([n for n in self.product.component if not chemistry.components[n].price])
        return chemistry.prices + unpriced * chemistry.per_mole(self.product.demand.unit) * bought / made

    def _made(self, outlet: Stream, chemistry: Chemistry) -> Scalar:
        if not self.product.modelled:
            return 1.0
        counted = chemistry.select(self.product.component or chemistry.names)
        return ca.dot(counted * chemistry.per_mole(self.product.demand.unit), outlet.moles)


def _size(product: Product) -> int:
    return sum(setting.steps or 1 for setting in product.settings.values() if setting.free)


def _usual(product: Product, stated: bool = True) -> list[float]:
    """Its free settings in the middle of their ranges or, if `stated`, at any start that they have."""
    free = (setting for setting in product.settings.values() if setting.free)
    return [x for s in free for x in (stated and s.values) or [(s.min + s.max) / 2] * (s.steps or 1)]


def _jacketed(case: Case) -> set[str]:
    return {kind for unit in case.units if unit.ua for kind in unit.type}


def _column(parts: Sequence[Any]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *parts))


def _read(built: Simulation, pieces: Iterator[tuple[float, ...]]) -> Simulation:
    """A simulation of expressions, with their values in the order of `scalars_of`."""
    summary, made = map_scalars(lambda _: next(pieces)[0], (built.summary, built.made))
    nothing: Any = ()
    rest = map_scalars(lambda _: next(pieces), replace(built, summary=nothing, made=nothing))
    temperatures = {name: np.ravel(kelvins).item() for name, kelvins in rest.temperatures.items()}
    return replace(
        rest, summary=summary, made=made, temperatures=temperatures, scale=np.ravel(rest.scale).item()
    )


def _unsent(run: Simulation) -> dict[str, Mapping[str, tuple[float, ...]]]:
    """The balances, with what goes to a task or a buyer left out of `removed`."""
    balances = dict(run.balances)
    for one, moles in run.sent.items():
        if not (one.main and one.fate == "task"):
            own = balances[one.source]
            left = np.subtract(own["removed"], moles)
            balances[one.source] = {**own, "removed": tuple(np.where(left > 1e-9 * sum(moles), left, 0.0))}
    return balances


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


def _reduce(done: TaskPass, made: Scalar, chemistry: Chemistry, loop_prices: Vector) -> TaskSummary:
    """From the basis batch to one unit of demand."""
    task, inlet, run, settings, flows = done.task, done.inlet, done.run, done.settings, done.flows
    bought = ca.dot(chemistry.prices, flows["added"])
    disposal = ca.dot(chemistry.disposal_prices, done.balance["wasted"]) - done.sales
    given = run.size_factor is not None
    amounts = dict(run.extensive)
    excesses = (inlet.excess, 0.0, 0.0, run.outlet.excess)
    # To a formula, waste is all that does not go on, whether it is paid for, recycled or vented.
    streams = (flows["inlet"], flows["added"], flows["wasted"] + flows["removed"], flows["outlet"])
    crystals = (
        inlet.crystals,
        0.0,
        sum((side.crystals for side in run.sides.values()), 0.0),
        run.outlet.crystals,
    )
    for label, moles, excess, solid in zip(STREAMS, streams, excesses, crystals, strict=True):
        amounts |= stream_values(label, moles, excess, task.formula_names, chemistry, solid)
    extensive = {key: value / made for key, value in amounts.items()}
    extensive["outlet_volume"] = outlet_volume = run.size_factor if given else extensive["outlet_volume"]
    sent, drawn = {}, task.charged_from_stock
    for one, stream in done.sent.items():
        litres = (chemistry.volume(stream.moles) + stream.excess) / made
        if one.fate == "recycle":
            money = (
                ca.dot(prices, stream.moles) / made for prices in (loop_prices, chemistry.disposal_prices)
            )
            sent[one.outlet] = SentStream(litres, *money)
        elif one.fate == "task" and not one.main:
            sent[one.outlet] = SentStream(litres)
        elif one.fate == "task" and not given:
            outlet_volume = litres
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
        sent=sent,
        moves=(
            *(
                StockMove(name, False, settings[f"takes.{name}"] / made if name in drawn else amount)
                for name, amount in task.takes.items()
            ),
            *(StockMove(name, True, float(amount)) for name, amount in task.gives.items()),
        ),
        phases=run.phases,
    )
