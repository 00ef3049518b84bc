"""The batching rule: a product's whole batches, the units that run them, and which batch feeds which."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

from batchopt.case import limits
from batchopt.plant.algebra import FLOATS
from batchopt.plant.operations import Runs
from batchopt.schedule.amounts import SLACK, batch_count, pair_off, share_out, trim
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.problem import ScheduledProduct, ScheduledStage


class Load:
    """One amount in one group of units. The times are those of the slowest unit.

    A filter is filled for as long as it filters, and `draining` is that time for the unit that feeds it.
    """

    def __init__(
        self, product: ScheduledProduct, stage: int, group: int, amount: float, draining: float = 0.0
    ) -> None:
        own = product.stages[stage].groups[group]
        self.stage, self.group, self.amount, self.draining = stage, group, amount, draining
        self.units = own.units
        self.amounts, self.timings, self.cost, self.filtration = own.run(amount)
        self.fill: float = self.timings[0].fill + self.filtration
        self.empty: float = self.timings[0].empty + draining
        self.setup: float = max(timing.setups[0] for timing in self.timings)
        self.work: float = max(timing.work for timing in self.timings) - self.filtration
        self.cleaning: float = max(timing.cleaning for timing in self.timings)
        self.cycle = self.setup + self.fill + self.work + self.empty + self.cleaning
        for timing in self.timings:
            if not all(0 <= time < math.inf for time in timing.times):
                place = f"{product.name}: {product.stages[stage].name} in {'+'.join(self.units)}"
                batch = f"a batch of {amount:.6g} {product.demand_unit}"
                raise Unschedulable(
                    [f"{place} has a negative or undefined time for {batch}; check its formulas"]
                )


@dataclass
class Train:
    """Stages that no storage divides, and their batches in order of charging."""

    stages: tuple[int, ...]
    loads: list[tuple[Load, ...]] = field(default_factory=list)  # by batch and stage
    supplies: list[tuple[int, int, float]] = field(default_factory=list)  # batch before, batch here, amount


class Plan:
    """A product's batches and their units. Units run full, and the last batch takes what is left.

    With `matched`, stages on both sides of a finite tank or a hold limit share one batch size instead.
    """

    def __init__(self, product: ScheduledProduct, matched: bool = False) -> None:
        self.product, self.name, self.matched = product, product.name, matched
        self.demand, self.stages = product.demand, product.stages
        # By stage: the longest wait after it.
        self.holds = {link.feeder: link.hold for link in product.links}
        # The same, where the batch waits in its unit for the next stage of its train.
        self.waits = {link.feeder: link.hold for link in product.links if not link.storage}
        # The stages whose storage can hold up the line.
        self.tight = [
            link.feeder
            for link in product.links
            if link.storage == "FIS" or (link.storage and link.hold < math.inf)
        ]
        self.manned = any(task.manned for stage in self.stages for task in stage.tasks)
        self.parallel = any(len(stage.groups) > 1 for stage in self.stages)
        self.trains = [Train(stages) for stages in product.trains]
        # By stage and group: a full batch. The stages of a train share the least of theirs.
        self.full = [[group.greatest for group in stage.groups] for stage in self.stages]
        for train in product.trains:
            if len(train) > 1:
                size = FLOATS.least([size for stage in train for size in self.full[stage]])
                for stage in train:
                    self.full[stage] = [size] * len(self.full[stage])
        self._loads: dict[tuple[int, int, float, float], Load] = {}
        self._twins: dict[Load, list[Load]] = {}
        self._check_count()
        for trains in self._sharing():
            self._divide(trains)

    def load(self, stage: int, group: int, amount: float, draining: float = 0.0) -> Load:
        key = stage, group, amount, draining
        if key not in self._loads:
            self._loads[key] = Load(self.product, *key)
        return self._loads[key]

    def passage(self, stages: Sequence[int], route: Sequence[int], amount: float) -> tuple[Load, ...]:
        """One batch's loads in a train, whose groups `route` names."""
        loads: list[Load] = []
        for stage, group in zip(reversed(stages), reversed(route), strict=True):
            loads.append(self.load(stage, group, amount, loads[-1].filtration if loads else 0.0))
        return tuple(reversed(loads))

    def twins(self, load: Load) -> list[Load]:
        """The same batch in each group of the stage that would take the same time and money."""
        if load not in self._twins:
            fitting = [
                self.load(load.stage, group, load.amount, load.draining)
                for group, size in enumerate(self.full[load.stage])
                if group == load.group
                or self._least(load.stage, group) * (1 - SLACK) <= load.amount <= size * (1 + SLACK)
            ]
            self._twins[load] = [o for o in fitting if (o.timings, o.cost) == (load.timings, load.cost)]
        return self._twins[load]

    @cached_property
    def needs(self) -> list[list[list[tuple[int, float]]]]:
        """By train and batch: each supplier, and the least time from its emptying to this one's filling."""
        needs: list[list[list[tuple[int, float]]]] = [[[] for _ in train.loads] for train in self.trains]
        for own, before, train in zip(needs[1:], self.trains, self.trains[1:], strict=False):
            for supplier, taker, _ in train.supplies:
                slower = before.loads[supplier][-1].empty - train.loads[taker][0].fill
                own[taker].append((supplier, max(slower, 0.0)))
        return needs

    @property
    def forced(self) -> bool:
        """Whether nothing was chosen that could matter: parallel units are alike, and they run full."""
        return not self.matched and all(stage.alike for stage in self.stages)

    @property
    def visits(self) -> int:
        return sum(len(train.loads) * len(train.stages) for train in self.trains)

    def tally(self) -> Counter[Load]:
        """How often each load is run."""
        counts: Counter[Load] = Counter()
        for train in self.trains:
            for loads, count in Counter(train.loads).items():
                for load in loads:
                    counts[load] += count
        return counts

    def runs(self, tally: Mapping[Load, int]) -> Runs:
        found: list[list[list[tuple[float, int]]]] = [[[] for _ in s.groups] for s in self.stages]
        for load, count in tally.items():
            found[load.stage][load.group].append((load.amount, count))
        return tuple(tuple(tuple(group) for group in stage) for stage in found)

    def connect(self, index: int, ends: Sequence[float]) -> None:
        """Feed a train from the one before it, whose batches are discharged at `ends`."""
        before, train = self.trains[index - 1], self.trains[index]
        given = [(batch, loads[0].amount) for batch, loads in enumerate(before.loads)]
        in_turn = len(before.stages) > 1 or (self.matched and before.stages[-1] in self.tight)
        if not in_turn and len(self.stages[before.stages[0]].groups) > 1:
            given.sort(key=lambda item: ends[item[0]])
        taken = [(batch, loads[0].amount) for batch, loads in enumerate(train.loads)]
        train.supplies = pair_off(given, taken, self.sliver)

    @property
    def sliver(self) -> float:
        """An amount so small that it is rounding."""
        return 0.5 * SLACK * min(amount for _, _, amount, _ in self._loads) + 1e-9 * self.demand

    def _check_count(self) -> None:
        for stage, sizes in zip(self.stages, self.full, strict=True):
            if not all(0 < size < math.inf for size in sizes):
                raise Unschedulable([f"{self.name}: {stage.tasks[0].name} has no batch size"])
            self._limit(self.demand / max(sizes) / (1 + SLACK), stage)

    def _limit(self, count: float, stage: ScheduledStage) -> None:
        if count > limits.BATCHES:
            needs = f"{self.name}: {stage.tasks[0].name} needs {math.ceil(count):,} batches"
            fix = "use larger units or a smaller demand"
            raise Unschedulable([f"{needs}, and at most {limits.BATCHES:,} can be scheduled; {fix}"])

    def _sharing(self) -> Iterator[list[Train]]:
        """The runs of trains that have one batch size."""
        trains = []
        for train in self.trains:
            trains.append(train)
            if not (self.matched and train.stages[-1] in self.tight):
                yield trains
                trains = []

    def _least(self, stage: int, group: int) -> float:
        return self.stages[stage].groups[group].least

    def _cycles(self, stage: int) -> list[float]:
        return [group.steady_cycle for group in self.stages[stage].groups]

    def _divide(self, trains: list[Train]) -> None:
        stages = [stage for train in trains for stage in train.stages]
        full = [self.full[stage] for stage in stages]
        pooled = len(full) == 1 and len(full[0]) > 1
        for routes, kinds, order in self._free_running(stages[0]) if pooled else self._in_turn(stages):
            sizes = [full[0][route[0]] if pooled else min(map(min, full)) for route in routes]
            leasts = [max(map(self._least, stages, route)) for route in routes]
            if any(leasts[kind] > sizes[kind] + 2 * SLACK * leasts[kind] for kind in set(kinds)):
                continue
            if amounts := trim(self.demand, [sizes[k] for k in kinds], [leasts[k] for k in kinds], order):
                batches = list(zip(kinds, amounts, strict=True))
                for train in trains:
                    own = slice(stages.index(train.stages[0]), stages.index(train.stages[-1]) + 1)
                    loads = {
                        (kind, amount): self.passage(train.stages, routes[kind][own], amount)
                        for kind, amount in dict.fromkeys(batches)
                    }
                    train.loads = [loads[batch] for batch in batches]
                return
        raise self._underfilled(stages)

    def _in_turn(
        self, stages: Sequence[int]
    ) -> Iterator[tuple[list[tuple[int, ...]], list[int], Sequence[int]]]:
        """Routes through the stages, each batch's route, and the batches in order of ending."""
        count = batch_count(self.demand, min(min(self.full[stage]) for stage in stages))
        self._limit(count, self.stages[stages[0]])
        turns = [sorted(range(len(cycles)), key=cycles.__getitem__) for cycles in map(self._cycles, stages)]
        period = min(math.lcm(*map(len, turns)), count)
        routes = [tuple(turn[batch % len(turn)] for turn in turns) for batch in range(period)]
        yield routes, (list(range(period)) * (count // period + 1))[:count], range(count)
        # Small batches may fit only the groups with the lowest least fill.
        lowest = [min(turn, key=lambda g: self._least(s, g)) for s, turn in zip(stages, turns, strict=True)]
        yield [tuple(lowest)], [0] * count, range(count)

    def _free_running(self, stage: int) -> Iterator[tuple[list[tuple[int, ...]], list[int], Sequence[int]]]:
        """As `_in_turn`, for groups that each run at their own pace: all of them, and failing that fewer."""
        full = self.full[stage]
        groups = range(len(full))
        cycles = [max(cycle, 1e-9) for cycle in self._cycles(stage)]
        for size in dict.fromkeys((len(groups), len(groups) - 1, 2, 1)):
            for used in combinations(groups, size):
                counts = share_out(self.demand, [full[g] for g in used], [cycles[g] for g in used])
                if size < len(groups) and sum(counts) > limits.BATCHES:
                    continue
                self._limit(sum(counts), self.stages[stage])
                starts = sorted(
                    (turn * cycles[g], -cycles[g], g)
                    for g, count in zip(used, counts, strict=True)
                    for turn in range(count)
                )
                ends = [start - minus_cycle for start, minus_cycle, _ in starts]
                order = sorted(range(len(ends)), key=ends.__getitem__)
                yield [(g,) for g in groups], [g for _, _, g in starts], order

    def _underfilled(self, stages: Sequence[int]) -> Unschedulable:
        least, stage, group = max(
            min((self._least(stage, group), stage, group) for group in range(len(self.full[stage])))
            for stage in stages
        )
        unit, demand = self.product.demand_unit, f"the demand of {self.product.demand_text}"
        where = f"{'+'.join(self.stages[stage].groups[group].units)} for {self.stages[stage].name}"
        fill = f"the minimum fill (min_fill) of {where}, {least:.6g} {unit}"
        if self.demand < least:
            fix = "raise the demand or use a smaller unit"
            return Unschedulable([f"{self.name}: {demand} is below {fill}; {fix}"], proved=True)
        full = min(min(self.full[stage]) for stage in stages)
        fault = f"{demand} cannot be divided into batches between {fill}, and a full one of {full:.6g} {unit}"
        alone = all(len(self.full[stage]) == 1 for stage in stages) and not self.matched
        return Unschedulable([f"{self.name}: {fault}; change the demand or the units"], proved=alone)
