"""The model's value for each measurement, and its derivatives in the constants.

Runs that differ only in numbers share one compiled model. A constant that the recipe takes as a symbol has
exact sensitivities. Any other is differenced, on models that are built again.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from batchopt.case.case import Case
from batchopt.case.constants import Constant, changes_for
from batchopt.case.outputs import Output
from batchopt.errors import InputError, Problem
from batchopt.fitting.runs import LabRun
from batchopt.fitting.target import FitTarget
from batchopt.numerics.numeric_block import NumericBlock
from batchopt.numerics.tape import Pass, Tape, TapedFunction
from batchopt.process import outputs
from batchopt.process.chemistry import Chemistry
from batchopt.process.integrate.accurate import Cvodes
from batchopt.process.integrate.fast import AdaptiveSteps
from batchopt.process.integrate.sampled import Sampled, interpolated
from batchopt.process.recipe import Recipe

# Of AdaptiveSteps, whose tolerances are then 3e-6 and 1e-9. None stands for CVODES.
COARSE, FINE = 0, 7
_STEP = 1e-4  # of a constant's size, for differences


class Predictions:
    """The measurements of the `runs`, in order, as a function of the `constants`."""

    def __init__(self, target: FitTarget, constants: Sequence[Constant], runs: Sequence[LabRun]) -> None:
        alike: dict[Any, list[int]] = {}
        recipes = [_recipe(target, run.case, constants, run) for run in runs]
        for number, (run, recipe) in enumerate(zip(runs, recipes, strict=True)):
            shape = tuple((path, one.unit, one.values[0] > 0) for path, one in recipe.parameters.items())
            fixed = tuple(item for item in run.changes.items() if item[0] not in recipe.parameters)
            alike.setdefault((shape, fixed, len(run.times).bit_length()), []).append(number)
        ends = np.cumsum([0, *(len(run.measurements) for run in runs)])
        self.size, self.constants = int(ends[-1]), constants
        self._groups = [
            (
                _RunGroup(target, constants, [runs[i] for i in own], [recipes[i] for i in own]),
                np.concatenate([np.arange(ends[i], ends[i + 1]) for i in own]),
            )
            for own in alike.values()
        ]

    @property
    def exact(self) -> np.ndarray:
        """For each constant, whether its sensitivities are."""
        return ~np.isin(
            range(len(self.constants)), [i for group, _ in self._groups for i in group.differenced]
        )

    @property
    def assumed(self) -> dict[str, Any]:
        """The free settings that bear on the runs and that no column gives, at their `start`."""
        return {name: setting for group, _ in self._groups for name, setting in group.assumed.items()}

    def values(self, point: np.ndarray, level: int | None) -> np.ndarray:
        """NaN where the model fails."""
        found = np.empty(self.size)
        for group, rows in self._groups:
            found[rows] = group.values(point, level)
        return found

    def past_the_end(self, point: np.ndarray) -> np.ndarray:
        """For each measurement, whether its task is over before it is taken."""
        found = np.empty(self.size, dtype=bool)
        for group, rows in self._groups:
            found[rows] = group.past_the_end(point)
        return found

    def jacobian(self, point: np.ndarray, level: int, sizes: np.ndarray, central: bool = False) -> np.ndarray:
        """`sizes` are those of the constants, for any that must be differenced."""
        found = np.empty((self.size, len(point)))
        for group, rows in self._groups:
            found[rows] = group.jacobian(point, level, _STEP * sizes, central)
        return found


def _recipe(target: FitTarget, case: Case, constants: Sequence[Constant], run: LabRun) -> Recipe:
    """A run's recipe, which takes the constants and the run's conditions as parameters where it can."""
    paths = [path for one in constants for path in (one.path, *one.twins)] + list(run.changes)
    return Recipe(*outputs.standing_alone(case, target.within(case).product), paths)


class _RunGroup:
    """Runs that share a model."""

    def __init__(
        self, target: FitTarget, constants: Sequence[Constant], runs: list[LabRun], recipes: list[Recipe]
    ) -> None:
        self._target, self._constants, self._runs = target, constants, runs
        first, self._count = recipes[0], max(len(run.times) for run in runs)
        self._rebuilt = [i for i, one in enumerate(constants) if one.path not in first.parameters]
        products = first.case.products if first.linked else [first.product]
        free = [
            (name if product is first.product else f"{product.name}.{name}", one, step)
            for product in products
            for name, one in product.settings.items()
            for step in range((one.steps or 1) * one.free)
        ]
        starts = np.array(
            [one.values[step] if one.values else (one.min + one.max) / 2 for _, one, step in free]
        )
        self._table = np.array(
            [
                [
                    *recipe.inputs(starts),
                    *(run.times + (run.times or [0.0])[-1:] * self._count)[: self._count],
                    *(run.equipment.get(name, 1.0) for name in target.equipment),
                ]
                for run, recipe in zip(runs, recipes, strict=True)
            ]
        )
        # From the constants to their places in a row of the table.
        places = [path for path, one in first.parameters.items() for _ in one.values]
        self._spread = np.zeros((self._table.shape[1], len(constants) + 1))
        for row, path in enumerate(places, first.size):
            for column, one in enumerate(constants):
                self._spread[row, column] = path in (one.path, *one.twins)
        self._table[:, self._spread.any(axis=1)] = 0.0
        wanted = [(one.output, one.at is not None) for run in runs for one in run.measurements]
        self._wanted = list(dict.fromkeys(sorted(wanted, key=lambda item: not item[1])))
        self._samples = [
            (
                np.array([self._wanted.index((one.output, one.at is not None)) for one in run.measurements]),
                np.array([math.nan if one.at is None else one.at for one in run.measurements]),
            )
            for run in runs
        ]
        self._model: Callable[..., _RunModel] = lru_cache(maxsize=4)(self._build)
        self._last: tuple[Any, list[Pass]] = None, []
        model = self._at(np.array([one.value for one in constants]), COARSE)
        self.differenced = self._rebuilt if model.differentiable else list(range(len(constants)))
        self.assumed = {name: one for (name, one, _), read in zip(free, model.reads, strict=True) if read}

    def _at(self, point: np.ndarray, level: int | None) -> "_RunModel":
        # Building is what costs, so a coarse model would save nothing.
        level = FINE if self._rebuilt and level is not None else level
        return self._model(level, *point[self._rebuilt].tolist())

    def _build(self, level: int | None, *values: float) -> "_RunModel":
        target, run = self._target, self._runs[0]
        changes = changes_for(
            run.case, {self._constants[i]: v for i, v in zip(self._rebuilt, values, strict=True)}
        )
        case = run.case.with_values(changes) if changes else run.case
        ends = [output for output, timed in self._wanted if not timed]
        case = outputs.probed(case, target.product.name, target.task.name, ends)
        tape, table, spread = Cvodes() if level is None else AdaptiveSteps(level), self._table, self._spread
        # The last input picks the run. Its numbers come from a block, so no derivatives are taken in them.
        source = NumericBlock(lambda given: table[int(given[-1])] + spread @ given, lambda _: spread)
        inputs = ca.SX.sym("inputs", spread.shape[1])
        row = tape.call(source, inputs, table.shape[1])
        recipe = _recipe(target, case, self._constants, run)
        sizes = [recipe.size, len(recipe.parameter_values), self._count, len(target.equipment)]
        x, parameters, times, equipment = ca.vertsplit(row, np.cumsum([0, *sizes]).tolist())
        whole = recipe.traced(
            x, Sampled(tape, times if target.abscissa == "time" else ca.SX(0, 1)), parameters
        )
        units = dict(zip(target.equipment, ca.vertsplit(equipment), strict=False))
        return _RunModel(inputs, x, *self._read(whole, recipe, units), tape)

    def _read(self, whole: Any, recipe: Recipe, equipment: dict[str, Any]) -> tuple[ca.SX, ca.SX]:
        """The abscissa and the outputs along it, as rows; and those at the end. A run gets no recycle."""
        run, name, case = whole.first or whole, self._target.task.name, recipe.case
        chemistry, rows, ends = Chemistry(case.components, case.thermodynamics), [], []
        for output, timed in self._wanted:
            if timed:
                rows.append(self._along(output, run, chemistry))
            elif output.quantity == "duration":
                ends.append(
                    outputs.duration(outputs.summary_of(run, name), outputs.stated_batch(whole), equipment)
                )
            else:
                ends.append(outputs.at_end(output, run, name, chemistry, outputs.stated_batch(whole)))
        rows[:0] = [outputs.column(run.trajectories[name], self._target.abscissa)] if rows else []
        return ca.vertcat(*rows) if rows else ca.SX(0, 0), ca.vertcat(ca.SX(0, 1), *ends)

    def _along(self, output: Output, run: Any, chemistry: Chemistry) -> ca.SX:
        task = self._target.task
        later = {name for dose in getattr(task, "doses", ()) for name in dose.parts}
        later |= {
            name for period in getattr(task, "periods", ())[1:] for name in getattr(period, "charge", ())
        }
        found, reason = outputs.along(output, run, task.name, chemistry), None
        if found is None:
            needs = "give the reactions their heat, and the task a heat_capacity"
            apart = "put what was measured at the end in a table of its own, with no time"
            reason = (
                f"is not followed through task {task.name}; {needs if 'duty' in output.quantity else apart}"
            )
        elif output.quantity in ("conversion", "recovery") and later.intersection(output.component):
            reason = "is unclear for what is added during the run; give an amount or a concentration"
        if reason:
            cells = (one for own in self._runs for one in own.measurements if one.output == output)
            raise InputError([Problem(next(cells).place, reason)])
        return found

    def _passes(self, point: np.ndarray, level: int | None) -> Iterator[tuple[Any, ...]]:
        model, key = self._at(point, level), (level, point.tobytes())
        if self._last[0] != key:
            self._last = key, [model.function(np.append(point, i)) for i in range(len(self._runs))]
        return ((model, found, *samples) for found, samples in zip(self._last[1], self._samples, strict=True))

    def values(self, point: np.ndarray, level: int | None) -> np.ndarray:
        try:
            passes = self._passes(point, level)
        except InputError:  # such constants make no valid case
            return np.full(sum(len(kinds) for kinds, _ in self._samples), math.nan)
        return np.concatenate([m.sample(found.values[:, None], *rest)[:, 0] for m, found, *rest in passes])

    def past_the_end(self, point: np.ndarray) -> np.ndarray:
        passes = self._passes(point, COARSE)
        return np.concatenate([at > (1 + 1e-9) * m.end(found.values) for m, found, _, at in passes])

    def jacobian(self, point: np.ndarray, level: int, steps: np.ndarray, central: bool) -> np.ndarray:
        here = self.values(point, FINE if self.differenced else level)
        matrix = np.zeros((len(here), len(point)))
        if len(self.differenced) < len(point):
            parts = [
                model.sample(np.column_stack([found.values, found.jacobian[:, :-1]]), *rest)[:, 1:]
                for model, found, *rest in self._passes(point, level)
            ]
            matrix = np.concatenate(parts)
        for i in self.differenced:
            step = np.eye(len(point))[i] * steps[i]
            slope = (self.values(point + step, FINE) - here) / steps[i]
            if central or not np.isfinite(slope).all():
                back = (here - self.values(point - step, FINE)) / steps[i]
                slope = np.where(np.isnan(slope), back, np.where(np.isnan(back), slope, (slope + back) / 2))
            matrix[:, i] = slope
        return matrix


class _RunModel:
    """A compiled run, without the blocks that its outputs do not need, such as those of later tasks."""

    def __init__(self, inputs: ca.SX, x: ca.SX, rows: ca.SX, ends: ca.SX, tape: Tape) -> None:
        self._rows, self._points = rows.shape
        needed = every = ca.densify(ca.vertcat(ca.vec(rows.T), ends))
        for call in tape.calls[:0:-1]:
            if ca.depends_on(needed, call.outputs):
                needed = ca.vertcat(needed, call.inputs)
            else:
                tape.calls = [other for other in tape.calls if other is not call]
        self.function = TapedFunction(inputs, every, tape)
        self.reads = list(ca.which_depends(needed, x, 1, False)) if x.numel() else []
        blocks = (call.block for call in tape.calls)
        self.differentiable = not any(isinstance(one, NumericBlock) and not one.jacobian for one in blocks)

    def end(self, values: np.ndarray) -> float:
        """Of the abscissa."""
        return values[: self._points].max(initial=0.0)

    def sample(self, table: np.ndarray, kinds: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The rows of `table` for one run's measurements. Its columns are values, then any derivatives."""
        cut, timed = self._rows * self._points, ~np.isnan(at)
        found = np.empty((len(at), table.shape[1]))
        found[~timed] = table[cut + kinds[~timed] - max(self._rows - 1, 0)]
        if timed.any():
            rows = table[:cut].reshape(self._rows, self._points, -1)
            found[timed] = interpolated(rows[0], rows[1:], kinds[timed], at[timed])
        return found
