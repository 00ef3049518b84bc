"""The scheduling problem as plain data: all that batching, timing and the solvers know of a design.

Times are hours from the start, amounts are in a product's unit of demand, and volumes are litres.
Stages are known by their places in their product, and units by their names, so a unit may stand in several.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from batchopt.case import limits
from batchopt.plant.campaigns import CampaignPolicy
from batchopt.plant.operations import IdleTanks
from batchopt.plant.stage_model import Intake, Timing
from batchopt.plant.storage_points import StoragePoint
from batchopt.process.summary import StockMove
from batchopt.schedule.amounts import SLACK, batch_count
from batchopt.schedule.calendar import Periods, Shifts

# Without `max_batches`, a train runs up to twice the batches that its smallest group would, or this many.
_BATCHES = 10
# With more ways than this to rent named tanks, only those that drop the dearest for their volume are tried.
_TANK_CHOICES = 32
_PROHIBITIVE = 1e12  # the cost that stands for a forbidden changeover

# One batch in one stage: the product, the stage, and the batch's place in its train.
VisitKey = tuple[str, int, int]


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


class Needs(NamedTuple):
    """What an activity needs besides its unit."""

    shifts: Shifts | None = None  # it must lie within one of these
    claims: tuple[tuple[int, float], ...] = ()  # each resource by its place, and what one unit takes of it

    def __bool__(self) -> bool:
        return bool(self.shifts or self.claims)

    def __or__(self, other: "Needs") -> "Needs":
        """Those of an activity that serves two tasks."""
        both = self.shifts.shared_with(other.shifts) if self.shifts and other.shifts else None
        return Needs(
            both or self.shifts or other.shifts, tuple(dict(sorted(self.claims + other.claims)).items())
        )


class ScheduledTask(NamedTuple):
    """What timing needs to know of a task."""

    name: str
    needs: Mapping[str, Needs]  # by activity, where it has any; "transfer" is that out of the task
    is_filter: bool
    hold: float  # the longest wait between it and the next task; infinite if there is no limit
    moves: tuple[StockMove, ...] = ()  # for each unit of demand


class ScheduledOrder(NamedTuple):
    """An amount of a product, its dates and their prices."""

    name: str
    amount: float
    release: float
    due: float  # infinite if there is none
    late_cost: float | None  # money an hour; None if the date is hard
    early_cost: float

    def price(self, finish: float) -> float:
        if finish > self.due:
            return (finish - self.due) * (self.late_cost or 0.0)
        return (self.due - finish) * self.early_cost if self.early_cost else 0.0


class ScheduledResource(NamedTuple):
    """Something that tasks share up to a capacity."""

    name: str
    capacity: float
    unit: str


class Fix(NamedTuple):
    """What the planner has fixed of one batch in one stage."""

    unit: str | None
    start: float | None


class Begun(NamedTuple):
    """One batch in one stage that an earlier plan has started on."""

    timings: tuple[Timing, ...]  # by unit, as they were run
    starts: Mapping[int, float]  # of the activities that have begun, by their places in `activities`
    changeovers: Mapping[str, tuple[float, float]]  # by unit, the start and end of any before it


class EarlierPlan(NamedTuple):
    """The plan that is being mended."""

    now: float
    begun: Mapping[VisitKey, Begun]
    planned: Mapping[VisitKey, tuple[tuple[str, ...], Sequence[float]]]  # its units, and activities' starts
    filled: Mapping[str, int]  # by product, the orders at the head of its queue that are finished
    move_cost: float  # what it must save to move a visit to another unit or time
    # By product and order, how much had been charged before the order's release.
    charged: Mapping[str, Sequence[float]]
    overheld: bool = False  # whether a batch that is under way may wait for longer than its hold limit


class ScheduledStage(NamedTuple):
    """Tasks that run one after another in one group, and the groups that a batch may be given."""

    tasks: tuple[ScheduledTask, ...]
    groups: tuple[UnitGroup, ...]
    alike: bool  # its groups, and the units within them, differ in nothing but their rent
    pinned: tuple[str, ...] = ()  # where the units are still to be chosen: those that must be rented,
    most: float = math.inf  # and the most that may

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


class Feed(NamedTuple):
    """A stream from one stage to another of a recipe with branches: along a link, or a side stream."""

    feeder: int
    taker: int
    source: int  # the task that gives it, by its place in the feeder
    link: ScheduledLink | None  # None for a side stream, which waits in a receiver from its task's end
    filling: bool  # whether it is charged as the taker is filled, and not later or as a dose
    intakes: Callable[[int, float], list[Intake]]  # by unit, for a group of the taker and an amount

    @property
    def direct(self) -> bool:
        return self.link is not None and not self.link.storage


class ScheduledLoop(NamedTuple):
    """A recycle between two tasks, each given by its stage and its place there."""

    source: tuple[int, int]
    target: tuple[int, int]
    price: float  # of filling and emptying it, for each unit of demand that is in it at once
    heel: bool  # whether it stays in each unit of its stage, and not in a tank


class ScheduledStock(NamedTuple):
    """A stock that some task takes or gives."""

    name: str
    initial: float
    capacity: float  # infinite if there is no limit
    unit: str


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
    orders: tuple[ScheduledOrder, ...] = ()  # in order of their due dates; they add up to the demand
    feeds: tuple[Feed, ...] = ()  # every stream between its stages, unless they are a chain
    loops: tuple[ScheduledLoop, ...] = ()
    delivers: int = -1  # the stage that gives the product

    @cached_property
    def train_of(self) -> Mapping[int, int]:
        return {stage: index for index, train in enumerate(self.trains) for stage in train}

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
        """Whether an activity may have to wait for a shift or a resource."""
        return any(task.needs for stage in self.stages for task in stage.tasks)

    @cached_property
    def staggered(self) -> bool:
        """Whether its orders are released at different times."""
        return len({order.release for order in self.orders}) > 1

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
    start_date: datetime | None
    keep_full: bool  # batches may not shrink to fit storage, since a steady cost rests on full ones
    time_price: float = 0.0  # what an hour of makespan adds to the objective, besides rent
    idle: IdleTanks = field(default_factory=dict)  # named tanks that have been left out
    resources: tuple[ScheduledResource, ...] = ()
    forbidden: Mapping[tuple[str | None, str, str], bool] = field(default_factory=dict)  # like `changeovers`
    # By unit, money an hour. They are in the products' rents if `rents_whole_campaigns`, and else extra.
    unit_rents: Mapping[str, float] = field(default_factory=dict)
    choose_units: bool = (
        False  # the stages list every unit that could serve, and only those in use are rented
    )
    share_units: bool = False  # if so, whether one unit may be chosen for two stages of a product
    fixes: Mapping[VisitKey, Fix] = field(default_factory=dict)
    earlier: EarlierPlan | None = None
    stock: tuple[ScheduledStock, ...] = ()

    @cached_property
    def networked(self) -> bool:
        """Whether it has branches, stock or heels to guard, which only `NetworkScheduler` knows of."""
        return bool(self.stock or self.heels) or any(product.feeds for product in self.products)

    @cached_property
    def heels(self) -> frozenset[tuple[str, int]]:
        """Each product and stage that leaves a heel in a unit which other work could enter meanwhile."""
        return frozenset(
            (product.name, place)
            for product in self.products
            for place in (loop.source[0] for loop in product.loops if loop.heel)
            for other in (self.products if self.policy.interleaved else [product])
            for stage in other.stages
            if stage is not product.stages[place] and {*stage.units} & {*product.stages[place].units}
        )

    @property
    def rents_whole_campaigns(self) -> bool:
        return self.policy.basis == "campaign" and not self.choose_units

    @cached_property
    def needs(self) -> list[Needs]:
        tasks = (task for product in self.products for stage in product.stages for task in stage.tasks)
        return [needs for task in tasks for needs in task.needs.values()]

    @cached_property
    def least_visits(self) -> int:
        """The visits of batches to stages, if all were as large as they can be: the problem's size."""
        return sum(
            len(train)
            * batch_count(p.demand, min(max(g.greatest for g in p.stages[s].groups) for s in train))
            for p in self.products
            for train in p.trains
        )

    @cached_property
    def has_shifts(self) -> bool:
        return any(needs.shifts for needs in self.needs)

    @cached_property
    def detailed(self) -> bool:
        """Whether it has more than products' dates and a calendar, so that only `timed` ranks it."""
        stated = (
            any(p.orders for p in self.products) or any(self.forbidden.values()) or self.fixes or self.earlier
        )
        return bool(stated) or not self.rents_whole_campaigns or any(needs.claims for needs in self.needs)

    @cached_property
    def idling_pays(self) -> bool:
        """Whether the earliest times may not be the cheapest."""
        early = any(order.early_cost for product in self.products for order in product.orders)
        return early or self.policy.basis != "campaign" or not self.policy.interleaved or bool(self.earlier)

    def forbids(self, unit: str, before: str, after: str) -> bool:
        return self.forbidden.get((unit, before, after), self.forbidden.get((None, before, after), False))

    @cached_property
    def product_named(self) -> Mapping[str, ScheduledProduct]:
        return {product.name: product for product in self.products}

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
        if any(self.forbidden.values()):
            return True
        for unit in {name for product in self.products for name in product.units}:
            names = [product.name for product in self.products if unit in product.units]
            direct = np.array([[self.changeover(unit, before, after) for after in names] for before in names])
            if any((direct[:, [via]] + direct[[via]] < direct - 1e-9).any() for via in range(len(names))):
                return True
        return False

    def alone(self, product: ScheduledProduct, from_release: bool = False) -> "SchedulingProblem":
        """The problem of one product. With `from_release`, its clock starts then, and has no outages."""
        name, own = product.name, (point for point in self.storage_points if product.name in point.stages)
        points = tuple(replace(point, stages={name: point.stages[name]}) for point in own)
        problem = replace(self, products=(product,), storage_points=points, changeovers={})
        if not from_release:
            return problem
        moved = replace(product, release=0.0, due=product.due - product.release)
        return replace(problem, products=(moved,), horizon=self.horizon - product.release, outages={})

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
        products = tuple(replace(product, due=math.inf, orders=()) for product in self.products)
        return replace(self, products=products, horizon=math.inf)

    def outlined(self) -> "SchedulingProblem":
        """A like problem that is not `detailed`, whose best batches and order are a start for this one."""
        products, users = [], Counter(unit for product in self.products for unit in product.units)
        for product in self.products:
            stages = []
            for stage in product.stages:
                tasks = (
                    task._replace(
                        needs={key: Needs(own.shifts) for key, own in task.needs.items() if own.shifts}
                    )
                    for task in stage.tasks
                )
                stages.append(stage._replace(tasks=tuple(tasks)))
            shares = (
                self.unit_rents[u] / (users[u] if self.policy.interleaved else 1) for u in product.units
            )
            rent = product.rent + (0.0 if self.rents_whole_campaigns else sum(shares))
            due = min(product.due, max((order.due for order in product.orders), default=math.inf))
            products.append(replace(product, stages=tuple(stages), rent=rent, due=due, orders=()))
        barred = {key: (0.0, _PROHIBITIVE) for key, forbidden in self.forbidden.items() if forbidden}
        return replace(
            self,
            products=tuple(products),
            policy=replace(self.policy, basis="campaign"),  # type: ignore[type-var]
            changeovers={**self.changeovers, **barred},
            forbidden={},
            choose_units=False,
            fixes={},
            earlier=None,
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
