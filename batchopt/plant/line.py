"""A production line: one product's recipe on one structure, cycling steadily."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from batchopt.case.case import Case
from batchopt.case.design import Stage, Structure
from batchopt.case.product import Product
from batchopt.plant.algebra import FLOATS, Algebra
from batchopt.plant.cost import Cost
from batchopt.plant.stage_model import Numbers, StageModel
from batchopt.plant.topology import topology_of
from batchopt.process.summary import Limit, RecipeSummary, Scalar

# A limit counts as met when its scaled slack is no further below zero than this.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class StageFlow:
    """A stage running flat out. `batches` and `cycles` have an entry for each group of its units."""

    stage: Stage
    model: StageModel
    joined: bool  # it shares its batch size with a neighbour, so its groups take turns
    batches: tuple[Scalar, ...]
    cycles: tuple[Scalar, ...]  # with the time for which a filter or a dose that follows holds the unit
    frequencies: tuple[Scalar, ...]  # batches an hour
    capacity: Scalar  # units of demand an hour


class Line:
    """One product's batch sizes, rates and steady costs on one structure.

    `units` replaces the units' numbers, by name, with symbols. A part of a line begins at the task `first`.
    """

    def __init__(
        self,
        case: Case,
        product: Product,
        summary: RecipeSummary,
        structure: Structure,
        algebra: Algebra = FLOATS,
        units: Mapping[str, Numbers] | None = None,
        first: int = 0,
    ) -> None:
        self.case, self.product, self.summary, self.structure = case, product, summary, structure
        self.algebra = algebra
        self.units = units or {name: case.unit_named[name].numbers for s in structure for name in s.units}
        self.topology = topology_of(structure, product.graph)
        stages = []
        for stage in structure:
            stages.append((stage, StageModel(product, summary, first, first + len(stage.tasks) - 1, algebra)))
            first += len(stage.tasks)
        self._stages, trains = stages, self.topology.trains
        self.flows = tuple(flow for train in trains for flow in self._run(train))
        if product.graph.branched:  # a train's stages need not stand together
            self.flows = tuple(sorted(self.flows, key=lambda flow: structure.index(flow.stage)))

    def draining(self, index: int, batch: Scalar) -> Scalar:
        """How long the stage that takes a batch straight from this one holds it, after the transfer."""
        link = next((link for link in self.topology.links if link.feeder == index), None)
        if link is None or link.storage:
            return 0.0
        (giver, _), (taker, model) = self._stages[index], self._stages[link.taker]
        return model.drawing(self.product.graph.onward[giver.tasks[-1]], self.groups(taker), batch)

    def _run(self, places: tuple[int, ...]) -> Iterator[StageFlow]:
        least, divide = self.algebra.least, self.algebra.divide
        train = [self._stages[index] for index in places]
        caps = [[model.group_capacities(group) for group in self.groups(stage)] for stage, model in train]
        joined = len(train) > 1
        shared = (
            self.shared_batch([[cap for group in stage for cap in group] for stage in caps])
            if joined
            else None
        )
        drainings = [self.draining(index, shared) for index in places[:-1]] + [0.0]
        for (stage, model), stage_caps, draining in zip(train, caps, drainings, strict=True):
            batches = tuple(shared if joined else least(group) for group in stage_caps)
            pairs = zip(self.groups(stage), batches, strict=True)
            cycles = tuple(model.cycle(*pair) + draining for pair in pairs)
            if joined:  # taking turns, all keep pace with the slowest
                frequencies = (divide(1.0, self.algebra.greatest(cycles)),) * len(cycles)
            else:
                frequencies = tuple(divide(1.0, cycle) for cycle in cycles)
            capacity = sum(batch * rate for batch, rate in zip(batches, frequencies, strict=True))
            yield StageFlow(stage, model, joined, batches, cycles, frequencies, capacity)

    def shared_batch(self, caps: list[list[Scalar]]) -> Scalar:
        """The batch of stages that no storage divides, from each stage's caps on it."""
        return self.algebra.least([cap for stage in caps for cap in stage])

    def groups(self, stage: Stage) -> list[list[Numbers]]:
        return [[self.units[name] for name in group] for group in stage.groups]

    def loads(self, flow: StageFlow) -> Iterator[tuple[int, str, Scalar]]:
        """For each unit of a stage: its group's index, its name, and its amount in a full batch."""
        for index, (names, group) in enumerate(zip(flow.stage.groups, self.groups(flow.stage), strict=True)):
            for name, share in zip(names, flow.model.shares(group), strict=True):
                yield index, name, share * flow.batches[index]

    @cached_property
    def rate(self) -> Scalar:
        """Units of demand an hour."""
        return self.algebra.least([flow.capacity for flow in self.flows])

    @cached_property
    def campaign_time(self) -> Scalar:
        return self.algebra.divide(self.product.demand, self.rate)

    def batch_counts(self, flow: StageFlow) -> list[Scalar]:
        """Batches that each group runs. With spare capacity, all slow by the same factor."""
        rates = flow.frequencies if len(flow.frequencies) > 1 else (1.0,)  # a lone group may take no time
        made = sum(batch * rate for batch, rate in zip(flow.batches, rates, strict=True))
        return [self.algebra.divide(self.product.demand * rate, made) for rate in rates]

    @cached_property
    def rent(self) -> Scalar:
        """Money an hour for the units, each once however many stages it serves."""
        names = dict.fromkeys(name for stage in self.structure for name in stage.units)
        return sum(self.units[name]["rental"] for name in names)

    @cached_property
    def storage_rent(self) -> Scalar:
        """Money an hour for the storage points."""
        return storage_rent(self.case, self.product, self.structure, self.units)

    @cached_property
    def recipe_cost(self) -> Cost:
        """The costs that do not depend on the equipment."""
        demand = float(self.product.demand)
        lines = ("materials", "waste", "utilities")
        return Cost(*(demand * sum(getattr(task, line) for task in self.summary) for line in lines))

    def time_cost(self, hours: Scalar) -> Cost:
        return Cost(rental=self.rent * hours, storage=self.storage_rent * hours)

    def batch_cost(self, flow: StageFlow, counts: list[Scalar]) -> Cost:
        """What a stage pays for so many full batches of each group."""
        cleaning = utilities = 0.0
        for index, name, amount in self.loads(flow):
            each = flow.model.batch_costs(self.units[name], amount)
            cleaning += counts[index] * each[0]
            utilities += counts[index] * each[1]
        return Cost(cleaning=cleaning, utilities=utilities)

    @cached_property
    def cost(self) -> Cost:
        """Under steady costing: fractional batches, and no start-up or run-out."""
        batches = (self.batch_cost(flow, self.batch_counts(flow)) for flow in self.flows)
        return sum(batches, self.recipe_cost + self.time_cost(self.campaign_time))

    @cached_property
    def sound(self) -> bool:
        """Whether a line of floats has real batches, no negative time, and a finite cost."""
        for flow in self.flows:
            for index, name, amount in self.loads(flow):
                timing = flow.model.timing(self.units[name], amount, flow.batches[index])
                if not 0 < amount < math.inf or not all(-1e-9 <= time < math.inf for time in timing.times):
                    return False
        return math.isfinite(self.cost.total)

    @cached_property
    def specifications(self) -> list[Limit]:
        """The recipe's own limits, labelled with their tasks."""
        return [
            replace(limit, label=f"{task.name}: {limit.label}")
            for task in self.summary
            for limit in task.limits
        ]

    @cached_property
    def limits(self) -> list[Limit]:
        return self.specifications + self.unit_limits

    @cached_property
    def unit_limits(self) -> list[Limit]:
        """Ratings and least fills, with every batch full."""
        return self.unit_limits_at({})

    @cached_property
    def standing_limits(self) -> list[Limit]:
        """The limits that no choice of batches eases: least fills are at each unit's own largest batch."""
        return self.specifications + self.unit_limits_at(self.largest_amounts)

    @cached_property
    def largest_amounts(self) -> dict[tuple[str, str], Scalar]:
        """By a stage's first task and a unit, the most that it can run when each batch has its own size.

        A batch must fit its group, and the largest group of each stage that no storage divides from it.
        """
        least, amounts = self.algebra.least, {}
        for train in self.topology.trains:
            flows = [self.flows[index] for index in train]
            caps = [[least(f.model.group_capacities(group)) for group in self.groups(f.stage)] for f in flows]
            widest = [self.algebra.greatest(stage) for stage in caps]
            for n, flow in enumerate(flows):
                for names, group, cap in zip(
                    flow.stage.groups, self.groups(flow.stage), caps[n], strict=True
                ):
                    batch = least([cap, *widest[:n], *widest[n + 1 :]])
                    for name, share in zip(names, flow.model.shares(group), strict=True):
                        amounts[flow.stage.tasks[0], name] = share * batch
        return amounts

    def unit_limits_at(self, amounts: Mapping[tuple[str, str], Scalar]) -> list[Limit]:
        """Ratings and least fills at `amounts`, by a stage's first task and a unit; else at full batches."""
        return [limit for flow in self.flows for limit in self.stage_limits(flow, amounts)]

    def stage_limits(self, flow: StageFlow, amounts: Mapping[tuple[str, str], Scalar]) -> Iterator[Limit]:
        for _, name, amount in self.loads(flow):
            unit = self.units[name]
            yield from flow.model.ratings(unit, name)
            if name not in self.case.unit_named or self.case.unit_named[name].min_fill:
                label = f"{'+'.join(flow.stage.tasks)}: fill of {name}"
                fills = flow.model.fills(unit, amounts.get((flow.stage.tasks[0], name), amount))
                yield Limit(label, fills, unit["min_fill"], upper=False)


def storage_rent(case: Case, product: Product, structure: Structure, units: Mapping[str, Numbers]) -> Scalar:
    total = 0.0
    for link in topology_of(structure, product.graph).links:
        if link.storage:
            before, after = structure[link.feeder], structure[link.taker]
            rule = case.storage.after(product.name, before.tasks[-1])
            volume = sum(units[name]["volume"] for name in dict.fromkeys(before.units + after.units))
            total += rule.flat_rent + rule.rental_per_volume * volume
    return total


def violation(limits: list[Limit]) -> float:
    """How far numeric limits are broken in all: zero if each is met, infinite at a NaN."""
    worst = (max((-slack if slack == slack else math.inf) for slack in limit.slacks()) for limit in limits)
    return sum(amount for amount in worst if amount > TOLERANCE)
