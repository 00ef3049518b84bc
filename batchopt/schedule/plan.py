"""A product's plan: its batches, the units that run them, and which batch feeds which."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from batchopt.plant.operations import Runs
from batchopt.plant.stage_model import Timing
from batchopt.schedule.amounts import SLACK, pair_off
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.problem import Feed, ScheduledProduct

# For each stage of a train, the group that runs a batch.
Route = tuple[int, ...]


class Batch(NamedTuple):
    """An amount, and its way through one train."""

    route: Route
    amount: float


# By train, in order of charging.
Batches = tuple[tuple[Batch, ...], ...]


class Load:
    """One amount in one group of units. The times are those of the slowest unit.

    A filter is filled for as long as it filters, and `draining` is that time for the unit that feeds it.
    """

    def __init__(
        self,
        product: ScheduledProduct,
        stage: int,
        group: int,
        amount: float,
        draining: float,
        timings: tuple[Timing, ...] | None = None,
    ) -> None:
        """`timings` replace the recipe's."""
        own = product.stages[stage].groups[group]
        self.stage, self.group, self.amount, self.draining = stage, group, amount, draining
        self.units = own.units
        self.activities: list[Any] | None = None  # kept by `timing.activities`
        self.amounts, self.timings, self.cost, self.filtration = own.run(amount)
        self.timings = timings or self.timings
        self.fill: float = self.timings[0].fill + self.filtration
        self.empty: float = self.timings[0].empty + draining
        self.setup: float = max(timing.setups[0] for timing in self.timings)
        self.work: float = max(timing.work for timing in self.timings) - self.filtration
        self.cleaning: float = max(timing.cleaning for timing in self.timings)
        self.cycle = self.setup + self.fill + self.work + self.empty + self.cleaning
        times = (time for timing in self.timings for time in timing.times)
        if not all(0 <= time < math.inf for time in times) or not math.isfinite(self.cost):
            place = f"{product.name}: {product.stages[stage].name} in {'+'.join(self.units)}"
            batch = f"a batch of {float(amount):.6g} {product.demand_unit}"
            raise Unschedulable(
                [f"{place} has a negative or undefined time or cost for {batch}; check its formulas"]
            )


def round_robin(groups: Sequence[Sequence[int]], most: int) -> list[Route]:
    """One round of routes, up to `most`, on which each stage's `groups` take turns in the order given."""
    period = min(math.lcm(*map(len, groups)), most)
    return [tuple(own[turn % len(own)] for own in groups) for turn in range(period)]


def load_of(product: ScheduledProduct, stage: int, group: int, amount: float, draining: float = 0.0) -> Load:
    key = stage, group, amount, draining
    if key not in product.loads:
        product.loads[key] = Load(product, *key)
    return product.loads[key]


def passage(product: ScheduledProduct, stages: Sequence[int], batch: Batch) -> tuple[Load, ...]:
    """One batch's loads in the stages of a train."""
    if product.feeds:
        groups, drainings = dict(zip(stages, batch.route, strict=True)), dict.fromkeys(stages, 0.0)
        for feed in (feed for feed in product.feeds if feed.direct and feed.feeder in groups):
            drainings[feed.feeder] = max(own.hours for own in feed.intakes(groups[feed.taker], batch.amount))
        return tuple(
            load_of(product, stage, groups[stage], batch.amount, drainings[stage]) for stage in stages
        )
    loads: list[Load] = []
    for stage, group in zip(reversed(stages), reversed(batch.route), strict=True):
        loads.append(load_of(product, stage, group, batch.amount, loads[-1].filtration if loads else 0.0))
    return tuple(reversed(loads))


@dataclass
class Train:
    """Stages that no storage divides, with their batches' loads and supplies."""

    stages: tuple[int, ...]
    loads: list[tuple[Load, ...]]  # by batch and stage
    # Each parcel from the train before: the batch there, the batch here, and the amount.
    supplies: list[tuple[int, int, float]] = field(default_factory=list)
    # By batch: each supplier, and the least time from its emptying to this one's filling.
    needs: list[list[tuple[int, float]]] = field(default_factory=list)


class Plan:
    """The `batches` of a product as loads. Raises Unschedulable.

    `exits` has, for each train that fills storage, its batches in the order in which they do so.
    The dispatcher adds any that are left out.
    """

    def __init__(
        self, product: ScheduledProduct, batches: Batches, exits: Sequence[Sequence[int]] = ()
    ) -> None:
        self.product, self.name, self.stages, self.batches = product, product.name, product.stages, batches
        self.trains, self.exits = [], list[Sequence[int]]()
        smallest = math.inf
        for stages, own in zip(product.trains, batches, strict=True):
            loads = {batch: passage(product, stages, batch) for batch in dict.fromkeys(own)}
            self.trains.append(Train(stages, [loads[batch] for batch in own], needs=[[]] * len(own)))
            smallest = min(smallest, *(batch.amount for batch in loads))
        # An amount so small that it is rounding.
        self.sliver = 0.5 * SLACK * float(smallest) + 1e-9 * product.demand
        self._alternatives: dict[Load, tuple[list[Load], list[Load]]] = {}
        for order in exits:
            self.connect(order)

    def connect(self, exits: Sequence[int]) -> None:
        """Feed the next train, first in, first out, from the batches before it in the order of `exits`."""
        before, train = self.trains[len(self.exits)], self.trains[len(self.exits) + 1]
        self.exits.append(exits)
        if self.product.feeds:  # see `parcels`
            return
        given = [(batch, float(before.loads[batch][0].amount)) for batch in exits]
        taken = [(batch, float(loads[0].amount)) for batch, loads in enumerate(train.loads)]
        train.supplies, train.needs = pair_off(given, taken, self.sliver), [[] for _ in taken]
        for supplier, taker, _ in train.supplies:
            slower = before.loads[supplier][-1].empty - train.loads[taker][0].fill
            train.needs[taker].append((supplier, slower if slower > 0 else 0.0))

    def parcels(self, feed: Feed) -> list[tuple[int, int, float]]:
        """What passes through the storage of a feed: the feeder's batch, the taker's, and the amount."""
        before, after = self.product.train_of[feed.feeder], self.product.train_of[feed.taker]
        amounts = [float(batch.amount) for batch in self.batches[before]]
        exits = self.exits[before] if before < len(self.exits) else range(len(amounts))
        taken = [(place, float(batch.amount)) for place, batch in enumerate(self.batches[after])]
        return pair_off([(batch, amounts[batch]) for batch in exits], taken, self.sliver)

    def suppliers(self, train: int) -> Iterator[tuple[int, int, int]]:
        """Each train and batch that supplies a batch of this train, and that batch."""
        train_of = self.product.train_of
        for feed in (
            feed for feed in self.product.feeds if not feed.direct and train_of[feed.taker] == train
        ):
            yield from ((train_of[feed.feeder], before, after) for before, after, _ in self.parcels(feed))
        while len(self.exits) < train and not self.product.feeds:
            self.connect(range(len(self.trains[len(self.exits)].loads)))
        yield from ((train - 1, before, after) for before, after, _ in self.trains[train].supplies)

    def alternatives(self, load: Load) -> list[Load]:
        """The same batch in each group of the stage that holds it. Full batches move only to twins."""
        return self._fitting(load)[self.product.rule == "full"]

    def twins(self, load: Load) -> list[Load]:
        """Those alternatives that take the same time and money."""
        return self._fitting(load)[1]

    def _fitting(self, load: Load) -> tuple[list[Load], list[Load]]:
        if load not in self._alternatives:
            loads = []
            for index, group in enumerate(self.stages[load.stage].groups):
                movable = group.holds(load.amount) and not self.product.returns
                try:
                    if index == load.group or movable:
                        loads.append(load_of(self.product, load.stage, index, load.amount, load.draining))
                except Unschedulable:
                    continue
            like = [other for other in loads if (other.timings, other.cost) == (load.timings, load.cost)]
            self._alternatives[load] = loads, like
        return self._alternatives[load]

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
