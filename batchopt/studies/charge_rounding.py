"""The plant's charges rounded to figures that operators can weigh out.

Each charge is in proportion to one setting: an amount, a ratio or a rate. That setting is scaled until the
charge of a standard batch is round, and a cap on the batch makes the plan run that standard size.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from batchopt.api import evaluate
from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign
from batchopt.case.product import Product
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity, parse_quantity, spell
from batchopt.errors import InputError, SimulationError, suggest
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import Line, violation
from batchopt.process.recipe import Recipe, Simulation
from batchopt.report.tables import Row
from batchopt.results.result import Result

# The keys under which a task states what it adds.
_ADDING = frozenset({"charge", "doses", "dose", "solvent", "wash", "seed"})
_MEASURES = ("kg", "L", "mol")
_USUAL = 0.02  # no default step is a larger share of its charge
_PROBE, _EXACT = 1e-3, 1e-10
_MOST_PASSES, _MOST_REPAIRS = 40, 12
_SIZES = (1, 0, -1, -3)  # the standard batches that are tried, in steps from just below the largest now


@dataclass(frozen=True)
class PlantCharge:
    """One addition, the setting that it is in proportion to, and the steps on which it is to stand."""

    setting: str  # "TASK.SETTING"
    task: str
    place: tuple[int, str]  # the number of its step in the task, and its material
    unit: str
    step: float
    before: float  # in the largest batch of the design as it was
    factor: float  # of that batch, over the stated one
    train: int


def read_charge_steps(case: Case, charges: bool | Mapping[str, Any]) -> dict[str, Quantity]:
    """The steps by component. Raises InputError."""
    for product in case.products:
        if product.batches == "equal" and product.modelled:
            hint = "round charges need a standard batch, and a last one for the rest; remove this"
            raise InputError.at(f"products.{product.name}.batches", hint)
    steps = {}
    for name, text in charges.items() if isinstance(charges, Mapping) else ():
        if name not in case.components:
            raise InputError.at(name, f"is no component; {suggest(name, case.components)}")
        try:
            steps[name] = parse_quantity(text, _MEASURES)
        except ValueError as error:
            raise InputError.at(name, str(error)) from None
        if not steps[name] > 0:
            raise InputError.at(name, f"the step {steps[name].text} is too small; give one above zero")
        if steps[name].unit == "kg" and not case.components[name].molar_mass:
            raise InputError.at(name, f"is by mass; give components.{name}.molar_mass")
    return steps


def round_charges(base: Result, steps: Mapping[str, Quantity], stop: Deadline, end: Deadline) -> Result:
    """The cheapest result with round charges that was found, product by product; or an infeasible one."""
    best, rows = base, list[Row]()
    for product in base.case.products:
        rounding = _ProductRounding(best, product.name, steps) if product.modelled else None
        if not (rounding and rounding.charges):
            continue
        trials: list[tuple[Result, list[Row]]] = []
        for size in _SIZES:
            found = any(result.cost for result, _ in trials)
            if not (found and (size < 0 or stop.expired)):
                with suppress(SimulationError):
                    trials += rounding.trial(size, stop, end)
        if not (met := [(result.cost.total, n) for n, (result, _) in enumerate(trials) if result.cost]):
            reason = f"no round charges of {product.name} were found that meet every limit; try finer steps"
            miss = trials[-1][0] if trials else Result(base.case, "infeasible", "rounding")
            return replace(miss, method="rounding", proved=False, reasons=(reason, *miss.reasons))
        best, own = trials[min(met)[1]]
        rows += own
    return replace(best, rows={**best.rows, "rounded_charges": tuple(rows)})


class _ProductRounding:
    """The search for one product's round charges, on the accurate model."""

    def __init__(self, base: Result, name: str, steps: Mapping[str, Quantity]) -> None:
        assert base.design is not None
        self._base, self._case, self._design = base, base.case, base.design
        self._product: Product = next(product for product in base.case.products if product.name == name)
        self._chosen = base.design.products[name]
        settings = self._product.settings
        names = [
            key
            for key, setting in settings.items()
            if not (setting.steps or setting.unit == "K" or _ADDING.isdisjoint(self._within_task(key)))
        ]
        self._stated = {
            key: float(np.ravel(self._chosen.settings.get(key, settings[key].values))[0]) for key in names
        }
        self._recipe = Recipe(
            self._case, self._product, [self._path(key) for key in names if not settings[key].free]
        )
        self._start = self._simulate(self._stated)
        self._line = Line(self._case, self._product, self._start.summary, self._chosen.stages)
        self.charges = list(self._charges(steps))

    def _task_of(self, setting: str) -> str:
        return max(
            (task.name for task in self._product.tasks if setting.startswith(f"{task.name}.")), key=len
        )

    def _within_task(self, setting: str) -> list[str]:
        return setting.removeprefix(f"{self._task_of(setting)}.").split(".")

    def _path(self, setting: str) -> str:
        return f"products.{self._product.name}.tasks.{setting}"

    def _changes(self, values: Mapping[str, float]) -> tuple[dict[str, Any], ProductDesign]:
        """The fixed settings as changes to the case, and the design with the free ones."""
        settings = self._product.settings
        moved = {key: value for key, value in values.items() if value != self._stated[key]}
        fixed = {self._path(k): spell(v, settings[k].unit) for k, v in moved.items() if not settings[k].free}
        free = {key: value for key, value in moved.items() if settings[key].free}
        return fixed, replace(self._chosen, settings={**self._chosen.settings, **free})

    def _simulate(self, values: Mapping[str, float]) -> Simulation:
        fixed, chosen = self._changes(values)
        recipe = self._recipe.variant(self._case.with_values(fixed), fixed) if fixed else self._recipe
        return recipe.simulate(recipe.vector(chosen.settings))

    def _measured(self, moles: Sequence[float], unit: str) -> float:
        pairs = zip(moles, self._case.components.values(), strict=True)
        return sum(amount * data.per_mole(unit) for amount, data in pairs if amount > 0)

    def _largest(self, task: str) -> float:
        """The largest batch of a task in one unit, over the stated one."""
        stage = " + ".join(next(stage.tasks for stage in self._chosen.stages if task in stage.tasks))
        rows = (
            row
            for row in self._base.rows["units"]
            if (row["product"], row["stage"]) == (self._product.name, stage)
        )
        return float(max(row["batch"] for row in rows) / self._start.made)

    def _charges(self, steps: Mapping[str, Quantity]) -> Iterator[PlantCharge]:
        """A nudge to each setting shows which addition is the first to follow it in proportion."""
        components, taken = self._case.components, set[tuple[str, tuple[int, str]]]()
        for setting, value in self._stated.items():
            task = self._task_of(setting)
            before, after = (
                {
                    (n, name): moles
                    for n, step in enumerate(run.procedures[task])
                    for name, moles in step.added.items()
                }
                for run in (self._start, self._simulate(self._stated | {setting: value * (1 - _PROBE)}))
            )
            following = [
                place
                for place, moles in before.items()
                if sum(moles) > 0 and abs(1 - sum(after[place]) / sum(moles) - _PROBE) < 0.2 * _PROBE
            ]
            named = [place for place in following if set(place[1].split()) & set(self._within_task(setting))]
            if (place := next(iter(named + following), None)) is None or (task, place) in taken:
                continue
            taken.add((task, place))
            parts = [name for name, moles in zip(components, before[place], strict=True) if moles > 0]
            words = [*place[1].replace(",", " ").split(), place[1], *parts[: len(parts) == 1]]
            given = next((steps[word] for word in words if word in steps), None)
            weighed = all(components[name].molar_mass for name in parts)
            unit = given.unit if given and (weighed or given.unit != "kg") else "kg" if weighed else "mol"
            amount = self._largest(task) * self._measured(before[place], unit)
            step = float(given) if given and unit == given.unit else _usual_step(amount or 1.0)
            if amount < 2 * step:
                raise InputError.at(
                    place[1], f"a batch takes {amount:.4g} {unit} in {task}; give a finer step"
                )
            stage = next(n for n, stage in enumerate(self._chosen.stages) if task in stage.tasks)
            train = next(n for n, own in enumerate(self._line.topology.trains) if stage in own)
            yield PlantCharge(setting, task, place, unit, step, amount, self._largest(task), train)

    def trial(self, size: int, stop: Deadline, end: Deadline) -> list[tuple[Result, list[Row]]]:
        """The result with each train's first charge `size` steps above the one below; none if not round."""
        scales: dict[int, float] = {}
        for one in self.charges:
            notch = max(math.floor(one.before / one.step + 1e-6) + size, 1)
            scales.setdefault(one.train, notch * one.step / one.before)
        exact = [one.before * scales[one.train] / one.step for one in self.charges]
        notches = [max(round(count), 1) for count in exact]
        values, run = self._solved(notches, scales, self._stated)
        for _ in range(_MOST_REPAIRS):
            if stop.expired or not (now := self._shortfall(values, run, scales)):
                break
            least, place, move = min(self._moves(notches, exact, values, scales), default=(now, 0, 0))
            if least >= now:
                break
            notches[place] += move
            values, run = self._solved(notches, scales, values)
        if self._out_of_range(values):
            return []
        result = self._evaluated(values, run, scales, end)
        rows: list[Row] = [
            {"product": self._product.name, "task": one.task, "material": one.place[1], "before": one.before}
            | {"rounded": notch * one.step, "in_steps_of": one.step, "unit": one.unit, "setting": one.setting}
            | {"changed_by": values[one.setting] / self._stated[one.setting] - 1}
            for one, notch in zip(self.charges, notches, strict=True)
        ]
        return [(result, rows)] if not result.cost or self._is_standard(result, run, scales) else []

    def _solved(
        self, notches: Sequence[int], scales: Mapping[int, float], start: Mapping[str, float]
    ) -> tuple[dict[str, float], Simulation]:
        """The settings that give these charges. Ratios follow what they refer to, so it takes passes."""
        values = dict(start)
        for _ in range(_MOST_PASSES):
            run, factors = self._simulate(values), dict[str, float]()
            for one, notch in zip(self.charges, notches, strict=True):
                basis = self._measured(run.procedures[one.task][one.place[0]].added[one.place[1]], one.unit)
                factor = notch * one.step / (basis * one.factor * scales[one.train]) if basis else math.inf
                factors |= {one.setting: factor} if abs(factor - 1) > _EXACT else {}
            if not factors:
                return values, run
            if math.inf in factors.values():
                break
            values |= {setting: values[setting] * factor for setting, factor in factors.items()}
        raise SimulationError("the charges do not settle")

    def _moves(
        self,
        notches: Sequence[int],
        exact: Sequence[float],
        values: Mapping[str, float],
        scales: Mapping[int, float],
    ) -> Iterator[tuple[float, int, int]]:
        """About how far from feasible it is with each charge on the other step beside its `exact` place."""
        for place, (one, notch) in enumerate(zip(self.charges, notches, strict=True)):
            for move in (move for move in (1, -1) if abs(notch + move - exact[place]) < 1 - 1e-6):
                moved = {**values, one.setting: values[one.setting] * (notch + move) / notch}
                try:
                    yield self._shortfall(moved, self._simulate(moved), scales), place, move
                except SimulationError:
                    yield math.inf, place, move

    def _out_of_range(self, values: Mapping[str, float]) -> float:
        free = ((self._product.settings[key], value) for key, value in values.items())
        return sum(max(own.min - value, value - own.max, 0) / own.max for own, value in free if own.free)

    def _shortfall(self, values: Mapping[str, float], run: Simulation, scales: Mapping[int, float]) -> float:
        """By how much it breaks limits, leaves the settings' ranges and overfills its units."""
        line = Line(self._case, self._product, run.summary, self._chosen.stages)
        excess = 0.0
        for train, scale in scales.items():
            for flow in (line.flows[index] for index in line.topology.trains[train]):
                room = max(line.largest_amounts[flow.stage.tasks[0], unit] for unit in flow.stage.units)
                excess += max(self._largest(flow.stage.tasks[0]) * scale * run.made / room - 1 - _EXACT, 0.0)
        return violation(line.standing_limits) + self._out_of_range(values) + excess

    def _evaluated(
        self, values: Mapping[str, float], run: Simulation, scales: Mapping[int, float], end: Deadline
    ) -> Result:
        changes, chosen = self._changes(values)
        for train, scale in scales.items():
            task = next(one.task for one in self.charges if one.train == train)
            (summary,) = (own for own in run.summary if own.name == task)
            litres = self._largest(task) * scale * run.made * summary.size_factor
            stated = self._product.task_named[task].max_batch_volume
            changes[self._path(f"{task}.max_batch_volume")] = (
                {"formula": f"min({stated.text}, {litres!r})"}
                if isinstance(stated, Formula)
                else spell(min(litres, stated or math.inf), "L")
            )
        changes[f"products.{self._product.name}.batches"] = "full"
        design = Design({**self._design.products, self._product.name: chosen})
        return evaluate(self._case.with_values(changes), design, time_limit=end.time_limit)

    def _is_standard(self, result: Result, run: Simulation, scales: Mapping[int, float]) -> bool:
        """Whether the plan really runs the batches whose charges are round."""
        rows = [row for row in result.rows["units"] if row["product"] == self._product.name]
        for one in self.charges:
            wanted = one.factor * scales[one.train] * run.made
            own = (row["batch"] for row in rows if one.task in row["stage"].split(" + "))
            if not any(math.isclose(batch, wanted, rel_tol=1e-7) for batch in own):
                return False
        return True


def _usual_step(amount: float) -> float:
    """The largest of 1, 5, 10, 50 and so on that is fine enough."""
    power = 10.0 ** math.floor(math.log10(_USUAL * amount))
    return 5 * power if 5 * power <= _USUAL * amount else power
