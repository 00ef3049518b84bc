"""A product's plan: its whole batches, the units that run them, and which batch feeds which."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, pairwise

from batchopt.case import limits
from batchopt.plant.line import Line
from batchopt.plant.operations import Runs
from batchopt.schedule.amounts import SLACK, batch_count, pair_off, share_out, trim
from batchopt.schedule.errors import Unschedulable


class Load:
    """One amount in one group of units. The times are those of the slowest unit.

    A filter is filled for as long as it filters, and `draining` is that time for the unit that feeds it.
    """

    def __init__(self, line: Line, stage: int, group: int, amount: float, draining: float = 0.0) -> None:
        flow = line.flows[stage]
        self.stage, self.group, self.amount, self.draining = stage, group, amount, draining
        self.units = flow.stage.groups[group]
        numbers = [line.units[name] for name in self.units]
        self.amounts = [share * amount for share in flow.model.shares(numbers)]
        pairs = list(zip(numbers, self.amounts, strict=True))
        self.timings = [flow.model.timing(unit, part, amount) for unit, part in pairs]
        self.cost: float = sum(sum(flow.model.batch_costs(unit, part)) for unit, part in pairs)
        self.filtration: float = flow.model.filtration([numbers], amount)
        self.fill: float = self.timings[0].fill + self.filtration
        self.empty: float = self.timings[0].empty + draining
        self.setup: float = max(timing.setups[0] for timing in self.timings)
        self.work: float = max(timing.work for timing in self.timings) - self.filtration
        self.cleaning: float = max(timing.cleaning for timing in self.timings)
        self.cycle = self.setup + self.fill + self.work + self.empty + self.cleaning
        for timing in self.timings:
            if not all(0 <= time < math.inf for time in timing.times):
                place = f"{line.product.name}: {'+'.join(flow.stage.tasks)} in {'+'.join(self.units)}"
                batch = f"a batch of {amount:.6g} {line.product.demand.unit}"
                raise Unschedulable(
                    [f"{place} has a negative or undefined time for {batch}; check its formulas"]
                )


@dataclass
class Train:
    """Stages that no storage divides, and their batches in order of charging."""

    stages: range
    loads: list[tuple[Load, ...]] = field(default_factory=list)  # by batch and stage
    supplies: list[tuple[int, int, float]] = field(default_factory=list)  # batch before, batch here, amount


class Plan:
    """Units run full, and the last batch takes what is left.

    With `matched`, stages on both sides of a finite tank or a hold limit share one batch size instead.
    """

    def __init__(self, line: Line, matched: bool = False) -> None:
        self.line, self.name, self.matched = line, line.product.name, matched
        self.demand = float(line.product.demand)
        stages = line.structure
        rules = [line.case.storage.after(self.name, stage.tasks[-1]) for stage in stages[:-1]]
        # By stage: the longest wait after it.
        self.holds = [
            0.0 if stage.storage == "ZW" else math.inf if rule.max_hold is None else float(rule.max_hold)
            for stage, rule in zip(stages, rules, strict=False)
        ]
        # The stages whose storage can hold up the line.
        self.tight = [
            index
            for index, stage in enumerate(stages[:-1])
            if stage.storage == "FIS" or (stage.stored and self.holds[index] < math.inf)
        ]
        self.manned = any(task.operator for task in line.product.tasks)
        self.parallel = any(len(stage.groups) > 1 for stage in stages)
        cuts = [0, *(index + 1 for index, stage in enumerate(stages[:-1]) if stage.stored), len(stages)]
        self.trains = [Train(range(first, last)) for first, last in pairwise(cuts)]
        self._loads: dict[tuple[int, int, float, float], Load] = {}
        self._twins: dict[Load, list[Load]] = {}
        self._check_count()
        for trains in self._sharing():
            self._divide(trains)

    def load(self, stage: int, group: int, amount: float, draining: float = 0.0) -> Load:
        key = stage, group, amount, draining
        if key not in self._loads:
            self._loads[key] = Load(self.line, *key)
        return self._loads[key]

    def passage(self, stages: range, route: Sequence[int], amount: float) -> tuple[Load, ...]:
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
                for group, size in enumerate(self.line.flows[load.stage].batches)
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
        if self.matched:
            return False
        for flow in self.line.flows:
            groups = self.line.groups(flow.stage)
            kinds = [[{**unit, "rental": 0.0} for unit in group] for group in groups]
            if any(kind != kinds[0] for kind in kinds) or any(unit != kinds[0][0] for unit in kinds[0]):
                return False
        return True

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
        found: list[list[list[tuple[float, int]]]] = [[[] for _ in s.groups] for s in self.line.structure]
        for load, count in tally.items():
            found[load.stage][load.group].append((load.amount, count))
        return tuple(tuple(tuple(group) for group in stage) for stage in found)

    def connect(self, index: int, ends: Sequence[float]) -> None:
        """Feed a train from the one before it, whose batches are discharged at `ends`."""
        before, train = self.trains[index - 1], self.trains[index]
        given = [(batch, loads[0].amount) for batch, loads in enumerate(before.loads)]
        in_turn = len(before.stages) > 1 or (self.matched and before.stages[-1] in self.tight)
        if not in_turn and len(self.line.structure[before.stages[0]].groups) > 1:
            given.sort(key=lambda item: ends[item[0]])
        taken = [(batch, loads[0].amount) for batch, loads in enumerate(train.loads)]
        train.supplies = pair_off(given, taken, self.sliver)

    @property
    def sliver(self) -> float:
        """An amount so small that it is rounding."""
        return 0.5 * SLACK * min(amount for _, _, amount, _ in self._loads) + 1e-9 * self.demand

    def _check_count(self) -> None:
        for flow in self.line.flows:
            if not all(0 < size < math.inf for size in flow.batches):
                raise Unschedulable([f"{self.name}: {flow.stage.tasks[0]} has no batch size"])
            self._limit(self.demand / max(flow.batches) / (1 + SLACK), flow.stage.tasks[0])

    def _limit(self, count: float, task: str) -> None:
        if count > limits.BATCHES:
            needs = f"{self.name}: {task} needs {math.ceil(count):,} batches"
            mend = "use larger units or a smaller demand"
            raise Unschedulable([f"{needs}, and at most {limits.BATCHES:,} can be scheduled; {mend}"])

    def _sharing(self) -> Iterator[list[Train]]:
        """The runs of trains that have one batch size."""
        trains = []
        for train in self.trains:
            trains.append(train)
            if not (self.matched and train.stages[-1] in self.tight):
                yield trains
                trains = []

    def _least(self, stage: int, group: int) -> float:
        flow = self.line.flows[stage]
        units = [self.line.units[name] for name in flow.stage.groups[group]]
        return max(
            unit["min_fill"] and unit["min_fill"] / max(min(flow.model.fills(unit, share)), 1e-300)
            for unit, share in zip(units, flow.model.shares(units), strict=True)
        )

    def _divide(self, trains: list[Train]) -> None:
        stages = range(trains[0].stages[0], trains[-1].stages[-1] + 1)
        flows = [self.line.flows[stage] for stage in stages]
        pooled = len(flows) == 1 and len(flows[0].batches) > 1
        for routes, kinds, order in self._free_running(stages[0]) if pooled else self._in_turn(stages):
            size = min(min(flow.batches) for flow in flows)
            sizes = [flows[0].batches[route[0]] if pooled else size for route in routes]
            leasts = [max(map(self._least, stages, route)) for route in routes]
            if any(leasts[kind] > sizes[kind] + 2 * SLACK * leasts[kind] for kind in set(kinds)):
                continue
            if amounts := trim(self.demand, [sizes[k] for k in kinds], [leasts[k] for k in kinds], order):
                batches = list(zip(kinds, amounts, strict=True))
                for train in trains:
                    own = slice(train.stages.start - stages.start, train.stages.stop - stages.start)
                    loads = {
                        (kind, amount): self.passage(train.stages, routes[kind][own], amount)
                        for kind, amount in dict.fromkeys(batches)
                    }
                    train.loads = [loads[batch] for batch in batches]
                return
        raise self._underfilled(stages)

    def _in_turn(self, stages: range) -> Iterator[tuple[list[tuple[int, ...]], list[int], Sequence[int]]]:
        """Routes through the stages, each batch's route, and the batches in order of ending."""
        flows = [self.line.flows[stage] for stage in stages]
        count = batch_count(self.demand, min(min(flow.batches) for flow in flows))
        self._limit(count, flows[0].stage.tasks[0])
        turns = [sorted(range(len(flow.cycles)), key=flow.cycles.__getitem__) for flow in flows]
        period = min(math.lcm(*map(len, turns)), count)
        routes = [tuple(turn[batch % len(turn)] for turn in turns) for batch in range(period)]
        yield routes, (list(range(period)) * (count // period + 1))[:count], range(count)
        # Small batches may fit only the groups with the lowest least fill.
        lowest = [min(turn, key=lambda g: self._least(s, g)) for s, turn in zip(stages, turns, strict=True)]
        yield [tuple(lowest)], [0] * count, range(count)

    def _free_running(self, stage: int) -> Iterator[tuple[list[tuple[int, ...]], list[int], Sequence[int]]]:
        """As `_in_turn`, for groups that each run at their own pace: all of them, and failing that fewer."""
        flow = self.line.flows[stage]
        groups = range(len(flow.batches))
        cycles = [max(cycle, 1e-9) for cycle in flow.cycles]
        for size in dict.fromkeys((len(groups), len(groups) - 1, 2, 1)):
            for used in combinations(groups, size):
                counts = share_out(self.demand, [flow.batches[g] for g in used], [cycles[g] for g in used])
                if size < len(groups) and sum(counts) > limits.BATCHES:
                    continue
                self._limit(sum(counts), flow.stage.tasks[0])
                starts = sorted(
                    (turn * cycles[g], -cycles[g], g)
                    for g, count in zip(used, counts, strict=True)
                    for turn in range(count)
                )
                ends = [start - minus_cycle for start, minus_cycle, _ in starts]
                order = sorted(range(len(ends)), key=ends.__getitem__)
                yield [(g,) for g in groups], [g for _, _, g in starts], order

    def _underfilled(self, stages: range) -> Unschedulable:
        flows = {stage: self.line.flows[stage] for stage in stages}
        least, stage, group = max(
            min((self._least(stage, group), stage, group) for group in range(len(flow.batches)))
            for stage, flow in flows.items()
        )
        unit, demand = self.line.product.demand.unit, f"the demand of {self.line.product.demand.text}"
        where = f"{'+'.join(flows[stage].stage.groups[group])} for {'+'.join(flows[stage].stage.tasks)}"
        fill = f"the minimum fill (min_fill) of {where}, {least:.6g} {unit}"
        if self.demand < least:
            mend = "raise the demand or use a smaller unit"
            return Unschedulable([f"{self.name}: {demand} is below {fill}; {mend}"], proved=True)
        full = min(min(flow.batches) for flow in flows.values())
        fault = f"{demand} cannot be divided into batches between {fill}, and a full one of {full:.6g} {unit}"
        alone = all(len(flow.batches) == 1 for flow in flows.values()) and not self.matched
        return Unschedulable([f"{self.name}: {fault}; change the demand or the units"], proved=alone)
