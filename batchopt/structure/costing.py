"""The cost of plans at one recipe: `Line`'s formulas, remembered by stage for speed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from batchopt.case.storage import STORED
from batchopt.plant.line import TOLERANCE
from batchopt.plant.stage_model import Numbers, StageModel, Timing
from batchopt.plant.topology import network_of
from batchopt.process.summary import RecipeSummary, Scalar
from batchopt.structure.choices import Group, Plan, StageChoice
from batchopt.structure.space import StructureSpace
from batchopt.structure.suitability import objections_at_settings

TIE = 1e-9  # costs that differ by less than this share are equal
_REMEMBERED = 200_000
_INSTANT = 1e-9  # hours


class Point(NamedTuple):
    """A plan with its cost, which leaves out the recipe's own, and its campaign time."""

    cost: float
    time: float
    plan: Plan


class SoundStageModel(StageModel):
    """A stage model that refuses negative times.

    As `Line` has it, a unit cannot run a batch for which a time is negative, and a stage may take none.
    """

    def timing(self, unit: Numbers, amount: Scalar, batch: Scalar | None = None) -> Timing:
        timing = super().timing(unit, amount, batch)
        negative: Scalar = False
        for time in timing.times:
            negative = negative | (time < -_INSTANT)
        if negative is False or not np.any(negative):
            return timing
        return replace(timing, cleaning=np.where(negative, np.nan, timing.cleaning)[()])

    def cycle(self, group: Sequence[Numbers], batch: Scalar) -> Scalar:
        return self._algebra.greatest([super().cycle(group, batch), _INSTANT])


class Costing:
    """One product's plan costs at one recipe summary.

    With `priced` false nothing costs money, so that only `time_price` counts.
    """

    def __init__(
        self, space: StructureSpace, summary: RecipeSummary, time_price: float = 0.0, *, priced: bool = True
    ) -> None:
        self.space, self.summary, self.time_price, self.priced = space, summary, time_price, priced
        self.demand = float(space.product.demand)
        self.units = [units[0].numbers for units in space.kinds]
        self.rents = [unit["rental"] * priced for unit in self.units]
        self.evaluations = 0
        self._models: dict[tuple[int, int], StageModel] = {}
        self._holds: dict[tuple[int, int, Group], float] = {}
        self._runs: dict[tuple[int, int, Group, float], tuple[float, float]] = {}
        self._stages: dict[tuple[StageChoice, float, float, float], tuple[float, float, float]] = {}
        self.graph = graph = space.product.graph
        rules = [
            (space.case.storage.after(space.product.name, t), priced and t in graph.onward)
            for t in space.tasks
        ]
        # Of the storage after a task, by the position that follows it.
        self.flat_rents = [0.0, *(rule.flat_rent * paid for rule, paid in rules)]
        self.volume_rents = [0.0, *(rule.rental_per_volume * paid for rule, paid in rules)]
        # The positions of the tasks at both ends of each main link that does not just fill the next task.
        self._far = [
            (i, space.tasks.index(graph.onward[task].target))
            for i, task in enumerate(space.tasks)
            if task in graph.onward and not graph.passes_on(i)
        ]
        barred = [self._barred(position) for position in range(len(space.tasks))]
        self.choices = space.choices.narrowed(barred) if any(barred) else space.choices

    @property
    def linear(self) -> bool:
        """Whether each plan costs what it would as a chain of the tasks in their order, `intake_rent` apart.

        A far link must be stored in every plan. Or else in none, like all that it spans, and hold no unit.
        """
        policies, tasks = self.choices.policies, self.space.product.tasks

        def straight(source: int, target: int) -> bool:
            held = self.graph.onward[tasks[source].name].dose or any(
                tasks[i].is_filter for i in (source + 1, target)
            )
            return not held and all({*policies[i + 1]} <= {"NIS", "ZW"} for i in range(source, target))

        gathering = any(
            task.is_filter and len(own) > 1 for task, own in zip(tasks, self.graph.charges, strict=True)
        )
        return not gathering and all({*policies[i + 1]} <= {*STORED} or straight(i, j) for i, j in self._far)

    def intake_rent(self, start: int, end: int, after_storage: bool) -> float:
        """For each litre of a stage's units, the rent of the storage that is sure to feed it.

        `after_storage` says whether there is any after the task before it.
        """
        near = after_storage and start and self.graph.passes_on(start - 1)
        stored = (
            i for i, j in self._far if start <= j < end and {*self.choices.policies[i + 1]} <= {*STORED}
        )
        return sum((self.volume_rents[i + 1] for i in stored), self.volume_rents[start] if near else 0.0)

    def _barred(self, position: int) -> set[int]:
        spans = self.space.choices.spans.values()
        kinds = {kind for span in spans if span.start <= position < span.end for kind in span.kinds}
        model, task = self.model(position, position + 1), self.summary[position]
        needs = {**task.at_least, **task.at_most}
        unknown = {key for key, values in needs.items() if any(map(math.isnan, values))}
        return {
            kind
            for kind in kinds
            if not task.size_factor > 0
            or unknown & self.units[kind].keys()
            or any(objections_at_settings(self.space.kinds[kind][0], model))
        }

    def model(self, start: int, end: int) -> StageModel:
        if (start, end) not in self._models:
            self._models[start, end] = SoundStageModel(self.space.product, self.summary, start, end - 1)
        return self._models[start, end]

    def holds(self, start: int, end: int, group: Group) -> float:
        """The largest batch of a group; zero if it can hold none."""
        key = start, end, group
        if key not in self._holds:
            caps = self.model(start, end).group_capacities([self.units[kind] for kind in group])
            self._holds[key] = min(caps) if all(cap > 0 for cap in caps) else 0.0
        return self._holds[key]

    def run(self, start: int, end: int, group: Group, batch: float) -> tuple[float, float]:
        """A group's cycle time and its cost for a batch. The cycle is infinite if it cannot run it."""
        key = start, end, group, batch
        if key not in self._runs:
            model, units = self.model(start, end), [self.units[kind] for kind in group]
            cycle, cost, filled = model.cycle(units, batch), 0.0, True
            for unit, share in zip(units, model.shares(units), strict=True):
                cost += sum(model.batch_costs(unit, share * batch))
                if least := unit["min_fill"]:
                    filled &= all(fill - least >= -TOLERANCE for fill in model.fills(unit, share * batch))
            sound = filled and 0 < batch < math.inf and 0 < cycle < math.inf and math.isfinite(cost)
            self._runs[key] = (cycle, cost * self.priced) if sound else (math.inf, 0.0)
        return self._runs[key]

    def stage(
        self, step: StageChoice, intake_rent: float, batch: float = 0.0, draining: float = 0.0
    ) -> tuple[float, float, float]:
        """A stage's capacity, its rent with its share of the storage, and its batch costs per unit of demand.

        `intake_rent` is that of the storage that feeds it, for each litre of its units.
        `batch` is the size that it shares with its neighbours; zero if it shares none.
        `draining` is the time for which a filter or a dose that follows holds each of its units.
        """
        key = step, intake_rent, batch, draining
        if key not in self._stages:
            start, end, groups, _ = step
            batches = [batch or self.holds(start, end, group) for group in groups]
            runs = [self.run(start, end, *pair) for pair in zip(groups, batches, strict=True)]
            slowest = max(cycle for cycle, _ in runs) + draining
            capacity = spending = 0.0
            for size, (cycle, cost) in zip(batches, runs, strict=True) if slowest < math.inf else ():
                capacity += size / (slowest if batch else cycle)
                spending += cost / (slowest if batch else cycle)
            stored = not step.joins_next
            per_volume = intake_rent + self.volume_rents[end] * stored
            rent = sum(self.rents[kind] + per_volume * self.units[kind]["volume"] for kind in step.kinds)
            rent += self.flat_rents[end] * stored
            self._stages[key] = capacity, rent, spending / capacity if capacity else 0.0
        return self._stages[key]

    def stages(self, plan: Plan) -> Iterator[tuple[float, float, float]]:
        """`stage` for each step of a plan."""
        if self.graph.branched:
            yield from self._branches(plan)
            return
        first = 0
        for last, step in enumerate(plan):
            if step.joins_next:
                continue
            if first == last:
                yield self.stage(step, self.volume_rents[step.start])
            else:
                train = plan[first : last + 1]
                batch = min(self.holds(s.start, s.end, group) for s in train for group in s.groups)
                drainings = [self._filtration(member, batch) for member in train[1:]] + [0.0]
                for i, (member, draining) in enumerate(zip(train, drainings, strict=True)):
                    intake_rent = 0.0 if i else self.volume_rents[member.start]
                    yield self.stage(member, intake_rent, batch, draining) if batch else (0.0, 0.0, 0.0)
            first = last + 1

    def _branches(self, plan: Plan) -> list[tuple[float, float, float]]:
        topology = network_of(self.graph, tuple((step.end - step.start, step.storage) for step in plan))
        intakes, batches, drainings = ([0.0] * len(plan) for _ in range(3))
        found = [(0.0, 0.0, 0.0)] * len(plan)
        for train in (train for train in topology.trains if len(train) > 1):
            batch = min(self.holds(*plan[i][:2], group) for i in train for group in plan[i].groups)
            for i in train:
                batches[i] = batch or math.nan
        for feeder, taker, storage in topology.links:
            if storage:
                intakes[taker] += self.volume_rents[plan[feeder].end]
            elif batches[taker] > 0:
                link = self.graph.onward[self.space.tasks[plan[feeder].end - 1]]
                groups = [[self.units[kind] for kind in group] for group in plan[taker].groups]
                hours = self.model(*plan[taker][:2]).drawing(link, groups, batches[taker])
                drainings[feeder] = max(hours, 0.0) if math.isfinite(hours) else math.inf
        for i, step in enumerate(plan):
            if not math.isnan(batches[i]):
                found[i] = self.stage(step, intakes[i], batches[i], drainings[i])
        return found

    def _filtration(self, step: StageChoice, batch: float) -> float:
        model = self.model(step.start, step.end)
        if not model.tasks[0].is_filter:
            return 0.0
        hours = model.filtration([[self.units[kind] for kind in group] for group in step.groups], batch)
        return max(hours, 0.0) if math.isfinite(hours) else math.inf

    def point(self, plan: Plan) -> Point:
        """Cost and time are infinite if the plan cannot run."""
        self.evaluations += 1
        if len(self._stages) > _REMEMBERED:
            self._stages.clear()
            self._runs.clear()
        capacities, rents, spending = zip(*self.stages(plan), strict=True)
        if not min(capacities):
            return Point(math.inf, math.inf, plan)
        time = self.demand / min(capacities)
        return Point((sum(rents) + self.time_price) * time + self.demand * sum(spending), time, plan)
