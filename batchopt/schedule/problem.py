"""The scheduling problem as plain data: all that batching, timing and the solvers know of a design.

Times are hours from the start, amounts are in a product's unit of demand, and volumes are litres.
Stages are known by their places in their product, and units by their names, so a unit may stand in several.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from batchopt.case import limits
from batchopt.plant.campaigns import CampaignPolicy
from batchopt.plant.operations import IdleTanks
from batchopt.plant.stage_model import Timing
from batchopt.plant.storage_points import StoragePoint
from batchopt.schedule.amounts import SLACK, batch_count
from batchopt.schedule.calendar import Periods, Shifts

# Without `max_batches`, a train runs up to twice the batches that its smallest group would, or this many.
_BATCHES = 10
# With more ways than this to rent named tanks, only those that drop the dearest for their volume are tried.
_TANK_CHOICES = 32


class Straight(NamedTuple):
    """A time or cost that is `fixed`, plus `slope` for each unit of a batch's amount."""

    fixed: float
    slope: float

    def at(self, amount: float) -> float:
        return self.fixed + self.slope * amount

    def __add__(self, other: Any) -> "Straight":
        return Straight(self.fixed + other.fixed, self.slope + other.slope)


class GroupCurves(NamedTuple):
    """Straight lines that lie under a group's times and cost, or on them if they are `exact`."""

    setup: Straight
    fill: Straight
    filtration: Straight
    work: Straight
    empty: Straight
    cleaning: Straight
    cost: Straight
    exact: bool

    @property
    def level(self) -> bool:
        """Whether no time or cost depends on the amount."""
        return self.exact and not any(line.slope for line in self.lines)

    @property
    def lines(self) -> tuple[Straight, ...]:
        return self[:7]


class GroupRun(NamedTuple):
    """The times and cost of one batch in one group of units."""

    amounts: tuple[float, ...]  # by unit
    timings: tuple[Timing, ...]  # by unit
    cost: float  # the cleaning and utilities of all its units
    filtration: float  # how long it draws on its feed after the transfer; only a filter does


class UnitGroup(NamedTuple):
    """Units that work in phase, and so share each batch. Most groups are one unit."""

    units: tuple[str, ...]
    least: float  # the smallest batch that meets their least fills
    greatest: float  # the largest that they hold, whatever the neighbouring stages can take
    run: Callable[[float], GroupRun]  # for any amount. Its times may be negative or undefined: check them.
    steady_cycle: float  # the time between full batches in the steady model: a hint for batching rules
    curves: Callable[[], GroupCurves]

    def holds(self, amount: float) -> bool:
        return self.least * (1 - SLACK) <= amount <= self.greatest * (1 + SLACK)


class ScheduledTask(NamedTuple):
    """What the calendar needs to know of a task."""

    name: str
    manned: bool  # its activities must each lie within a shift
    is_filter: bool
    cleaned: bool  # it adds to the unit's cleaning time
    hold: float  # the longest wait between it and the next task; infinite if there is no limit


class ScheduledStage(NamedTuple):
    """Tasks that run one after another in one group, and the groups that a batch may be given."""

    tasks: tuple[ScheduledTask, ...]
    groups: tuple[UnitGroup, ...]
    alike: bool  # its groups, and the units within them, differ in nothing but their rent

    @property
    def name(self) -> str:
        return "+".join(task.name for task in self.tasks)

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(name for group in self.groups for name in group.units)


class ScheduledLink(NamedTuple):
    """The way from one stage to another, and its storage rule."""

    feeder: int
    taker: int
    storage: str | None  # "UIS" or "FIS"; None if the batch passes straight from unit to unit
    hold: float  # the longest wait, in the feeder and storage together: 0 for zero wait, infinite for any
    litres: float  # what passes, for each unit of demand


@dataclass(frozen=True)
class ScheduledProduct:
    """A demand, its dates, and the graph of stages that makes it."""

    name: str
    demand: float
    demand_unit: str
    demand_text: str  # as the user wrote it, for messages
    release: float
    due: float  # infinite if there is none
    rent: float  # money for each hour that the campaign policy counts
    stages: tuple[ScheduledStage, ...]
    links: tuple[ScheduledLink, ...]  # in the order of the flow
    trains: tuple[tuple[int, ...], ...]  # the stages that no storage divides, in the order of the flow
    rule: str  # for its batch sizes: "free", "equal" or "full"
    max_batches: int | None  # in a train, if the case states it
    sized: bool  # whether a time may depend on a batch's amount

    def most_batches(self, train: int) -> int:
        """The cap on a train's batches."""
        if self.max_batches:
            return self.max_batches
        smallest = min(group.greatest for stage in self.trains[train] for group in self.stages[stage].groups)
        return min(max(_BATCHES, 2 * batch_count(self.demand, smallest)), limits.BATCHES)

    @cached_property
    def loads(self) -> dict[tuple[int, int, float, float], Any]:
        """The loads that its plans have worked out so far."""
        return {}

    @cached_property
    def holds(self) -> Mapping[int, float]:
        """By stage, the longest wait after it."""
        return {link.feeder: link.hold for link in self.links}

    @cached_property
    def waits(self) -> Mapping[int, float]:
        """The same, where the batch waits in its unit for the next stage of its train."""
        return {link.feeder: link.hold for link in self.links if not link.storage}

    @cached_property
    def tight(self) -> tuple[int, ...]:
        """The stages whose storage can hold up the line."""
        stored = (link for link in self.links if link.storage)
        return tuple(link.feeder for link in stored if link.storage == "FIS" or link.hold < math.inf)

    @cached_property
    def manned(self) -> bool:
        return any(task.manned for stage in self.stages for task in stage.tasks)

    @cached_property
    def parallel(self) -> bool:
        return any(len(stage.groups) > 1 for stage in self.stages)

    @cached_property
    def shares(self) -> bool:
        """Whether a unit serves two of its stages."""
        return len(self.units) < sum(len(stage.units) for stage in self.stages)

    @cached_property
    def returns(self) -> bool:
        """Whether it does so within a train."""
        trains = ([name for stage in train for name in self.stages[stage].units] for train in self.trains)
        return self.shares and any(len(set(names)) < len(names) for names in trains)

    @cached_property
    def units(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for stage in self.stages for name in stage.units))

    @cached_property
    def link_from(self) -> Mapping[int, ScheduledLink]:
        """By stage, the link that empties it. The last stage has none."""
        return {link.feeder: link for link in self.links}

    @cached_property
    def link_to(self) -> Mapping[int, ScheduledLink]:
        """By stage, the link that fills it. The first stage has none."""
        return {link.taker: link for link in self.links}


@dataclass(frozen=True)
class SchedulingProblem:
    """Products to be made on given units, and the plant's constraints on time."""

    products: tuple[ScheduledProduct, ...]
    storage_points: tuple[StoragePoint, ...]
    policy: CampaignPolicy
    horizon: float  # infinite if there is none
    # Time and cost by unit, product before and product after. The unit None stands for all the others.
    changeovers: Mapping[tuple[str | None, str, str], tuple[float, float]]
    outages: Mapping[str, Periods]  # by unit
    shifts: Shifts | None  # None if an operator is always there
    start_date: datetime | None
    keep_full: bool  # batches may not shrink to fit storage, since a steady cost rests on full ones
    time_price: float = 0.0  # what an hour of makespan adds to the objective, besides rent
    idle: IdleTanks = field(default_factory=dict)  # named tanks that have been left out

    @cached_property
    def release(self) -> Mapping[str, float]:
        return {product.name: product.release for product in self.products}

    @cached_property
    def due(self) -> Mapping[str, float]:
        return {product.name: product.due for product in self.products}

    @cached_property
    def hourly(self) -> float:
        """What an hour of makespan adds to the objective, if the campaigns are mixed or there is just one."""
        return self.time_price + sum(product.rent for product in self.products)

    @cached_property
    def last_outage(self) -> float:
        """When the last outage ends."""
        return max((periods.ends[-1] for periods in self.outages.values()), default=0.0)

    def changeover(self, unit: str, before: str, after: str) -> tuple[float, float]:
        """The time and the cost of turning a unit from one product to another."""
        table = self.changeovers
        return table.get((unit, before, after)) or table.get((None, before, after), (0.0, 0.0))

    @cached_property
    def detour_pays(self) -> bool:
        """Whether an extra batch of a third product could shorten or cheapen a changeover."""
        if not self.policy.interleaved or not self.changeovers:
            return False
        for unit in {name for product in self.products for name in product.units}:
            names = [product.name for product in self.products if unit in product.units]
            direct = np.array([[self.changeover(unit, before, after) for after in names] for before in names])
            if any((direct[:, [via]] + direct[[via]] < direct - 1e-9).any() for via in range(len(names))):
                return True
        return False

    def alone(self, product: ScheduledProduct, from_release: bool = False) -> "SchedulingProblem":
        """The problem of one product. With `from_release`, its clock starts then, and has no calendar."""
        name, own = product.name, (point for point in self.storage_points if product.name in point.stages)
        points = tuple(replace(point, stages={name: point.stages[name]}) for point in own)
        problem = replace(self, products=(product,), storage_points=points, changeovers={})
        if not from_release:
            return problem
        moved = replace(product, release=0.0, due=product.due - product.release)
        return replace(
            problem, products=(moved,), horizon=self.horizon - product.release, outages={}, shifts=None
        )

    def without(self, idle: IdleTanks) -> "SchedulingProblem":
        """The problem with these named tanks not rented."""
        if not idle or idle == self.idle:
            return self
        points, saved = [], dict.fromkeys(self.release, 0.0)
        for point in self.storage_points:
            points.append(point.without(idle.get(next(iter(point.stages)), ())))
            for name in point.stages:
                saved[name] += (point.rent - points[-1].rent) / len(point.stages)
        products = tuple(
            replace(product, rent=product.rent - saved[product.name]) for product in self.products
        )
        return replace(self, products=products, storage_points=tuple(points), idle=idle)

    def undated(self) -> "SchedulingProblem":
        """A relaxation: there is no horizon, and nothing is due."""
        return replace(
            self, products=tuple(replace(p, due=math.inf) for p in self.products), horizon=math.inf
        )

    def unlimited(self) -> "SchedulingProblem":
        """A relaxation: finite storage has no limit, and named tanks no rent."""
        if all(point.capacity is None for point in self.storage_points):
            return self
        products = []
        for product in self.without(self._idle_tanks({tank for _, tank in self._tanks})).products:
            links = tuple(link._replace(storage="UIS") if link.storage else link for link in product.links)
            products.append(replace(product, links=links))
        points = tuple(
            replace(point, capacity=None, tanks={}, tank_rents={}) for point in self.storage_points
        )
        return replace(self, products=tuple(products), storage_points=points)

    @property
    def lists_tank_choices(self) -> bool:
        """Whether `tank_choices` leaves none out."""
        return 2 ** len(self._tanks) <= _TANK_CHOICES

    def tank_choices(self) -> list[IdleTanks]:
        """The ways to leave named tanks unrented. The first rents them all."""
        names = [tank for _, tank in sorted(self._tanks, reverse=True)]
        subsets = [tuple(names[:count]) for count in range(len(names) + 1)] + [(name,) for name in names]
        if self.lists_tank_choices:
            subsets = [subset for count in range(len(names) + 1) for subset in combinations(names, count)]
        return [self._idle_tanks(set(subset)) for subset in dict.fromkeys(subsets)]

    @cached_property
    def _tanks(self) -> list[tuple[float, str]]:
        """The named tanks that cost something and may be left out, each with its rent for a litre."""
        rents = {
            tank: rent / p.tanks[tank] for p in self.storage_points for tank, rent in p.tank_rents.items()
        }
        return [(rent, tank) for tank, rent in rents.items() if rent > 0 and not self.keep_full]

    def _idle_tanks(self, names: set[str]) -> IdleTanks:
        idle: dict[str, tuple[str, ...]] = {}
        for point in self.storage_points:
            for product in point.stages if not names.isdisjoint(point.tanks) else ():
                idle[product] = (*idle.get(product, ()), *(tank for tank in point.tanks if tank in names))
        return idle
