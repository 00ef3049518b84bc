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

from batchopt.case.catalogue import PricedOffer, Sizes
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


@dataclass(frozen=True)
class _TankChoice:
    """The symbols of one place for a tank."""

    bought: Scalar
    growth: Scalar  # the logarithm of its volume over the least on offer; zero if it is not bought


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
        self._largest = [
            plant.unit_named[bought.groups[0][0]].numbers for bought in largest[: len(flowsheet.banks)]
        ]
        self._costs: list[Scalar] = []
        self._spare: list[Scalar] = []  # for each batch, the logarithm of how much more would fit
        self._units = [self._buy(bank, top) for bank, top in zip(flowsheet.banks, self._largest, strict=True)]
        self._rates = [self._buy_mover(offer.name, offer) for offer in flowsheet.movers]
        self._tanks = {bank: self._buy_tank(bank, must) for bank, must in flowsheet.tank_places.items()}
        if (offer := flowsheet.case.storage.catalogue) and offer.max_count:
            self.model.constrain(sum(tank.bought for tank in self._tanks.values()) <= offer.max_count)
        self._settings: list[Scalar] = []
        self._batches: list[Scalar] = []  # for each product, a column of its stages' batches
        shares = [self._make(i, recipe) for i, recipe in enumerate(recipes)]
        self.model.constrain(sum(shares) <= 1)
        self.model.minimise(sum(self._costs))

    def largest(self) -> dict[str, float]:
        """The binaries of the largest plant."""
        start: dict[str, float] = {}
        for bank in self.flowsheet.banks:
            start |= dict.fromkeys(_count_names(bank, *bank.counts[-1]), 1.0)
            start |= {_size_name(bank.name, volume): 1.0 for volume in bank.entry.volume.standard[-1:]}
        for mover in self.flowsheet.movers:
            start |= {_size_name(mover.name, rate): 1.0 for rate in mover.rate.standard[-1:]}
        for place, must in self.flowsheet.tank_places.items():
            if must and (offer := self.flowsheet.case.storage.catalogue):
                start[_size_name(self.flowsheet.tank_name(place), offer.volume.max)] = 1.0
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
            for mover in self.flowsheet.movers:
                point[f"{mover.name}: log rate"] = share * math.log(mover.rate.min / mover.rate.max)
            for bank_index in self._tanks:
                point[f"{self.flowsheet.tank_name(bank_index)}: growth"] = share * self._tank_range
            points.append(point)
        return points

    def purchases(self, values: Mapping[str, float]) -> list[Purchase]:
        flowsheet, found = self.flowsheet, []
        for bank in flowsheet.banks:
            sizes = bank.entry.volume
            counts = max(
                bank.counts, key=lambda pair: sum(values.get(n, 0.0) for n in _count_names(bank, *pair))
            )
            found.append(
                bank.purchase(_offered(sizes, sizes.max, values[f"{bank.name}: log volume"]), *counts)
            )
        for k, mover in enumerate(flowsheet.movers):
            found.append(
                flowsheet.mover(k, _offered(mover.rate, mover.rate.max, values[f"{mover.name}: log rate"]))
            )
        for place in sorted(self._tanks):
            name, offer = flowsheet.tank_name(place), flowsheet.case.storage.catalogue
            if offer and values.get(name, 1.0) > 0.5:
                found.append(
                    flowsheet.tank(place, _offered(offer.volume, offer.volume.min, values[f"{name}: growth"]))
                )
        return found

    def batches(self, values: Mapping[str, float]) -> list[list[float]]:
        """By product and stage."""
        return [column.tolist() for column in self._evaluate(self._batches, values)]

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

    def _log_size(self, name: str, what: str, sizes: Sizes) -> Scalar:
        """The logarithm of a size over the greatest on offer."""
        size = self.model.continuous(f"{name}: log {what}", math.log(sizes.min / sizes.max), 0, start=0)
        if len(sizes.standard) > 1:
            chosen = self._choose([_size_name(name, one) for one in sizes.standard])
            self.model.constrain(size == _log_of([one / sizes.max for one in sizes.standard], chosen))
        return size

    def _pay(self, name: str, capital: Scalar, top: float, most: float = 1.0) -> None:
        """A variable for each price lets the master outline their curves one by one."""
        price = self.model.continuous(f"{name}: capital", 0, most + 1, start=most)
        self.model.constrain(capital / top <= price)
        self._costs.append(top * price)

    def _buy(self, bank: Bank, largest: Numbers) -> _Units:
        model, entry, sizes = self.model, bank.entry, bank.entry.volume
        log_volume = self._log_size(bank.name, "volume", sizes)
        groups, members = (range(1, max(counts) + 1) for counts in zip(*bank.counts, strict=True))
        out_of_phase = _log_of(groups, self._choose([_count_names(bank, n, 1)[0] for n in groups]))
        in_phase = _log_of(members, self._choose([_count_names(bank, 1, m)[1] for m in members]))
        most = math.log(max(n * m for n, m in bank.counts))
        log_number = model.continuous(f"{bank.name}: log number", 0, most, start=most)
        model.constrain(log_number == out_of_phase + in_phase)
        volume = float(sizes.max) * ca.exp(log_volume)
        units = _Units({**largest, **entry.scaled(volume, CASADI_FUNCTIONS)}, log_number - in_phase, in_phase)
        capital = ca.exp(log_number) * entry.capital(volume, CASADI_FUNCTIONS)
        self._pay(bank.name, capital, _dearest(entry), math.exp(most))
        return units

    def _buy_mover(self, name: str, offer: PricedOffer) -> Scalar:
        """Returns its rate."""
        rate = float(offer.sizes.max) * ca.exp(self._log_size(name, "rate", offer.sizes))
        self._pay(name, offer.capital(rate, CASADI_FUNCTIONS), _dearest(offer))
        return rate

    @property
    def _tank_range(self) -> float:
        offer = self.flowsheet.case.storage.catalogue
        return math.log(offer.volume.max / offer.volume.min) if offer else 0.0

    def _buy_tank(self, bank: int, must: bool) -> _TankChoice:
        model, name, offer = self.model, self.flowsheet.tank_name(bank), self.flowsheet.case.storage.catalogue
        assert offer is not None
        bought, sizes = 1.0 if must else model.binary(name), offer.volume
        growth = model.continuous(f"{name}: growth", 0, self._tank_range, start=self._tank_range)
        model.constrain(growth <= self._tank_range * bought)
        if len(sizes.standard) > 1:
            chosen = [model.binary(_size_name(name, one)) for one in sizes.standard]
            model.constrain(
                sum(chosen) == bought, growth == _log_of([one / sizes.min for one in sizes.standard], chosen)
            )
        capital = offer.capital(float(sizes.min) * ca.exp(growth), CASADI_FUNCTIONS)
        self._pay(name, capital - offer.capital(sizes.min) * (1 - bought), _dearest(offer))
        return _TankChoice(bought, growth)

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
        route, trains = self.flowsheet.routes[index], self.flowsheet.trains(index)
        fulls = [self._full_batch(recipe, given.summary, train) for train in trains]
        names = [f"{product.name}: log batch {number + 1}" for number in range(len(trains))]
        batches = [
            full * ca.exp(model.continuous(name, -_REACH, _REACH, start=0))
            for full, name in zip(fulls, names, strict=True)
        ]
        self._batches.append(
            ca.vertcat(*(batch for batch, train in zip(batches, trains, strict=True) for _ in train))
        )
        # Hours for a unit of demand to pass the semi-continuous unit after each stage.
        passing = [
            0.0 if s.mover is None else summary[s.last].outlet_volume / self._rates[s.mover] for s in route
        ]
        model.constrain(*(ca.log(demand * time / hours) <= 0 for time in passing if takes_time(time)))
        draining = 0.0
        for number, (train, name, batch) in reversed(
            list(enumerate(zip(trains, names, batches, strict=True)))
        ):
            gaps, tank = [], self._tanks[train[-1].bank] if train[-1].storage == "FIS" else None
            if tank:
                most = None if given.model else max(fulls[number : number + 2])
                self._buffer(tank, batches[number : number + 2], summary[train[-1].last].outlet_volume, most)
            for step in reversed(train):  # a filter holds the stage before it
                units, place = self._units[step.bank], route.index(step)
                stage = _BankModel(product, summary, step.first, step.last, BankAlgebra())
                stage.share, unit = ca.exp(-units.in_phase), units.numbers
                gaps += [ca.log(batch / cap) for cap in stage.group_capacities([unit])]
                cycle = ca.SX(
                    stage.cycle([unit], batch) + batch * sum(passing[max(place - 1, 0) : place + 1])
                )
                if step is not train[-1]:
                    cycle += draining
                elif tank and takes_time(draining):  # unless a tank is bought
                    eased = units.out_of_phase + _REACH * tank.bought
                    model.constrain(ca.log(demand / batch * (cycle + draining) / hours) <= eased)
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

    def _buffer(
        self, tank: _TankChoice, batches: Sequence[Scalar], outlet_volume: Scalar, most: float | None
    ) -> None:
        """Tie the batches on the two sides of a place for a tank. Neither can be above `most`."""
        offer, (before, after) = self.flowsheet.case.storage.catalogue, batches
        assert offer is not None
        leeway = math.log(offer.max_batch_ratio) * tank.bought
        self.model.constrain(ca.log(before / after) <= leeway, ca.log(after / before) <= leeway)
        room = offer.room(outlet_volume) / float(offer.volume.min)
        greatest = _REACH if most is None else math.log(max(room * most, 1.0))
        self.model.constrain(
            *(ca.log(room * batch) <= tank.growth + greatest * (1 - tank.bought) for batch in batches)
        )

    def _full_batch(self, recipe: Recipe, summary: RecipeSummary, train: Sequence[BankStage]) -> float:
        """The largest batch of any plant, as a reference."""
        caps = [
            cap * max(members for _, members in self.flowsheet.banks[step.bank].counts)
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


def _dearest(offer: PricedOffer) -> float:
    return max(offer.capital(offer.sizes.min), offer.capital(offer.sizes.max))


def _offered(sizes: Sizes, reference: float, logarithm: float) -> float:
    """The size on offer that a solution stands for."""
    exact = reference * math.exp(logarithm)
    if sizes.standard:
        return min(sizes.standard, key=lambda size: abs(math.log(size / exact)))
    if exact < sizes.min * (1 + 1e-9):
        return sizes.min
    digit = 10.0 ** (
        math.floor(math.log10(exact)) - 9
    )  # rounded up, so that a horizon that binds is still met
    return min(float(f"{(math.ceil(exact / digit) + 1) * digit:.10g}"), sizes.max)


def _count_names(bank: Bank, out_of_phase: int, in_phase: int) -> tuple[str, str]:
    return f"{bank.name}:{out_of_phase}", f"{bank.name}:×{in_phase}"


def _size_name(name: str, size: float) -> str:
    return f"{name}:{size:.17g}L"
