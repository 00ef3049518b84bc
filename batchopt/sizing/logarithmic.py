"""Sizing as a MINLP in the logarithms of volumes, numbers of units, batch sizes and campaign times.

With times and costs that are sums of powers of the batch, this form is convex.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from batchopt.decomposition import Model
from batchopt.performance.free_settings import BankAlgebra, declare, takes_time
from batchopt.plant.stage_model import Numbers, StageModel
from batchopt.process.recipe import Recipe
from batchopt.process.summary import RecipeSummary, Scalar
from batchopt.process.symbolic import CASADI_FUNCTIONS
from batchopt.sizing.banks import Bank, BankStage, PlantFlowsheet
from batchopt.sizing.result import Purchase

# Batch sizes and campaign times stay within e to this power of their references.
_REACH = 20.0
_TANGENTS = 12


@dataclass(frozen=True)
class OperatingPoint:
    """A product's settings `x` and its summary there. With `model`, the settings are free to move."""

    x: np.ndarray
    summary: RecipeSummary
    model: Callable[[ca.SX], RecipeSummary] | None = None


@dataclass(frozen=True)
class _Units:
    """The symbols of one bank."""

    numbers: Numbers
    out_of_phase: Scalar  # logarithms
    in_phase: Scalar

    @property
    def count(self) -> Scalar:
        return ca.exp(self.out_of_phase + self.in_phase)


class _BankModel(StageModel):
    """The stage model of one unit that takes `share` of each batch."""

    share: Scalar = 1.0

    def shares(self, group: Sequence[Numbers]) -> list[Scalar]:
        return [self.share]


class LogarithmicForm:
    """The sizing MINLP of one flowsheet.

    A batch may be smaller than its units hold, which relaxes the plant rules, unless `run_full` is set.
    """

    def __init__(
        self,
        flowsheet: PlantFlowsheet,
        recipes: Sequence[Recipe],
        conditions: Sequence[OperatingPoint],
        horizon: float,
        *,
        run_full: bool = False,
    ) -> None:
        self.flowsheet, self.conditions, self.horizon = flowsheet, conditions, horizon
        self.model, self._run_full = Model(), run_full
        largest = flowsheet.largest()
        plant = flowsheet.plant(largest)
        self._largest = [plant.unit_named[bought.groups[0][0]].numbers for bought in largest]
        self._costs: list[Scalar] = []
        self._spare: list[Scalar] = []  # for each batch, the logarithm of how much more would fit
        self._units = [self._buy(bank, top) for bank, top in zip(flowsheet.banks, self._largest, strict=True)]
        self._settings: list[Scalar] = []
        shares = [self._make(i, recipe) for i, recipe in enumerate(recipes)]
        self.model.constrain(sum(shares) <= 1)
        self.model.minimise(sum(self._costs))

    def largest(self) -> dict[str, float]:
        """The binaries of the largest plant."""
        start = {}
        for bank in self.flowsheet.banks:
            start[_count_name(bank, bank.counts[-1])] = 1.0
            start |= {_size_name(bank, volume): 1.0 for volume in bank.entry.volume.standard[-1:]}
        return {name: value for name, value in start.items() if name in self.names}

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.model.variables]

    def tangents(self) -> list[dict[str, float]]:
        """Points from the least plant to the largest, which outline each curve for the first master."""
        points = []
        for share in np.linspace(0, 1, _TANGENTS):
            point = {f"{product.name}: log time": -6 * share**2 for product in self.flowsheet.case.products}
            for bank in self.flowsheet.banks:
                sizes = bank.entry.volume
                point[f"{bank.name}: log volume"] = share * math.log(sizes.min / sizes.max)
                point[f"{bank.name}: log number"] = (1 - share) * math.log(bank.counts[-1][0])
            points.append(point)
        return points

    def purchases(self, values: Mapping[str, float]) -> list[Purchase]:
        found = []
        for bank in self.flowsheet.banks:
            sizes = bank.entry.volume
            exact = sizes.max * math.exp(values[f"{bank.name}: log volume"])
            volume: float
            if sizes.standard:
                volume = min(sizes.standard, key=lambda size: abs(math.log(size / exact)))
            else:  # rounded up, so that a horizon that binds is still met
                digit = 10.0 ** (math.floor(math.log10(exact)) - 9)
                volume = min(float(f"{(math.ceil(exact / digit) + 1) * digit:.10g}"), sizes.max)
                volume = sizes.min if exact < sizes.min * (1 + 1e-9) else volume
            counts = max(bank.counts, key=lambda pair: values.get(_count_name(bank, pair), 1.0))
            found.append(bank.purchase(volume, *counts))
        return found

    def settings(self, values: Mapping[str, float]) -> list[np.ndarray]:
        return self._evaluate(self._settings, values)

    def runs_part_full(self, values: Mapping[str, float]) -> bool:
        return any(spare[0] > 1e-6 for spare in self._evaluate(self._spare, values))

    def _evaluate(self, outputs: list[Scalar], values: Mapping[str, float]) -> list[np.ndarray]:
        function = ca.Function("outputs", [ca.vertcat(*(v.symbol for v in self.model.variables))], outputs)
        return [part.full().ravel() for part in function.call([[values[name] for name in self.names]])]

    def _choose(self, names: Sequence[str]) -> list[Scalar]:
        if len(names) == 1:
            return [1.0]
        chosen = [self.model.binary(name) for name in names]
        self.model.constrain(sum(chosen) == 1)
        return chosen

    def _buy(self, bank: Bank, largest: Numbers) -> _Units:
        model, entry, sizes = self.model, bank.entry, bank.entry.volume
        log_volume = model.continuous(f"{bank.name}: log volume", math.log(sizes.min / sizes.max), 0, start=0)
        if len(sizes.standard) > 1:
            chosen = self._choose([_size_name(bank, volume) for volume in sizes.standard])
            model.constrain(log_volume == _log_of([volume / sizes.max for volume in sizes.standard], chosen))
        chosen = self._choose([_count_name(bank, pair) for pair in bank.counts])
        most = math.log(bank.counts[-1][0])
        log_number = model.continuous(f"{bank.name}: log number", 0, most, start=most)
        model.constrain(log_number == _log_of([n * m for n, m in bank.counts], chosen))
        in_phase = _log_of([m for _, m in bank.counts], chosen)
        volume = float(sizes.max) * ca.exp(log_volume)
        units = _Units({**largest, **entry.scaled(volume, CASADI_FUNCTIONS)}, log_number - in_phase, in_phase)
        # A variable for each bank's price lets the master outline their curves one by one.
        top = entry.capital(sizes.max)
        price = model.continuous(f"{bank.name}: capital", 0, math.exp(most) + 1, start=math.exp(most))
        model.constrain(ca.exp(log_number) * entry.capital(volume, CASADI_FUNCTIONS) / top <= price)
        self._costs.append(top * price)
        return units

    def _make(self, index: int, recipe: Recipe) -> Scalar:
        """Add one product's campaign. Returns its share of the horizon."""
        model, product, given = self.model, recipe.product, self.conditions[index]
        x = declare(model, recipe, given.x) if given.model else ca.SX(given.x)
        self._settings.append(x)
        summary = given.model(x) if given.model else given.summary
        demand = float(product.demand)
        self._costs.append(demand * sum(task.materials + task.waste + task.utilities for task in summary))
        even = 1 / len(self.conditions)
        log_time = model.continuous(f"{product.name}: log time", -_REACH, 0, start=math.log(even))
        share = model.continuous(f"{product.name}: share of the horizon", 0, 1, start=even)
        model.constrain(ca.exp(log_time) <= share)
        hours = self.horizon * ca.exp(log_time)
        limits = [limit for task in summary for limit in task.limits]
        for number, train in enumerate(self.flowsheet.trains(index), 1):
            name = f"{product.name}: log batch {number}"
            batch = self._full_batch(recipe, given.summary, train) * ca.exp(
                model.continuous(name, -_REACH, _REACH, start=0)
            )
            gaps = []
            draining = 0.0
            for step in reversed(train):  # a filter holds the stage before it
                units = self._units[step.bank]
                stage = _BankModel(product, summary, step.first, step.last, BankAlgebra())
                stage.share, unit = ca.exp(-units.in_phase), units.numbers
                gaps += [ca.log(batch / cap) for cap in stage.group_capacities([unit])]
                cycle = ca.SX(stage.cycle([unit], batch) + draining)
                draining = stage.filtration([[unit]], batch)
                if takes_time(cycle):
                    model.constrain(ca.log(demand / batch * cycle / hours) <= units.out_of_phase)
                runs = demand / batch / stage.share
                self._costs.append(runs * sum(stage.batch_costs(unit, stage.share * batch)))
                if unit["min_fill"]:
                    fills = stage.fills(unit, stage.share * batch)
                    model.constrain(*(ca.log(unit["min_fill"] / fill) <= 0 for fill in fills))
                limits += stage.ratings(unit, "")
            model.constrain(*(gap <= 0 for gap in gaps))
            self._spare.append(-ca.mmax(ca.vertcat(*gaps)))
            if self._run_full:
                binding = self._choose([f"{name} meets cap {k}" for k in range(len(gaps))])
                model.constrain(*(gap >= _REACH * (on - 1) for gap, on in zip(gaps, binding, strict=True)))
        if given.model:  # fixed conditions have been checked already
            model.constrain(
                *(ca.SX(slack) >= 0 for limit in limits for slack in limit.slacks() if not _is_met(slack))
            )
        self._costs.append(self._storage_rent(index) * hours)
        return share

    def _full_batch(self, recipe: Recipe, summary: RecipeSummary, train: Sequence[BankStage]) -> float:
        """The batch of the largest plant, as a reference."""
        caps = [
            cap
            for step in train
            for cap in StageModel(recipe.product, summary, step.first, step.last)
            .capacities(self._largest[step.bank])
            .values()
        ]
        return min((cap for cap in caps if 0 < cap < math.inf), default=1.0)

    def _storage_rent(self, index: int) -> Scalar:
        case, route = self.flowsheet.case, self.flowsheet.routes[index]
        product, rent = case.products[index], 0.0
        for before, after in pairwise(route):
            if before.storage == "UIS":
                rule = case.storage.after(product.name, product.tasks[before.last].name)
                sides = self._units[before.bank], self._units[after.bank]
                volume = sum(side.count * side.numbers["volume"] for side in sides)
                rent += float(rule.flat_rent) + float(rule.rental_per_volume) * volume
        return rent


def _is_met(slack: Any) -> bool:
    """Whether a limit is a constant that holds."""
    return ca.SX(slack).is_constant() and float(slack) > -1e-9


def _log_of(values: Sequence[float], chosen: Sequence[Scalar]) -> Scalar:
    return sum(math.log(value) * on for value, on in zip(values, chosen, strict=True))


def _count_name(bank: Bank, counts: tuple[int, int]) -> str:
    return f"{bank.name}:{counts[0]}" + (f"×{counts[1]}" if counts[1] > 1 else "")


def _size_name(bank: Bank, volume: float) -> str:
    return f"{bank.name}:{volume:.17g}L"
