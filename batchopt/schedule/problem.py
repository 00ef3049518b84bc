"""The scheduling problem as plain data: all that batching, timing and the solvers know of a design.

Times are hours from the start, amounts are in a product's unit of demand, and volumes are litres.
Stages are known by their places in their product, and units by their names, so a unit may stand in several.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from batchopt.plant.campaigns import CampaignPolicy
from batchopt.plant.stage_model import Timing
from batchopt.plant.storage_points import StoragePoint
from batchopt.schedule.calendar import Periods, Shifts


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

    @cached_property
    def release(self) -> Mapping[str, float]:
        return {product.name: product.release for product in self.products}

    @cached_property
    def due(self) -> Mapping[str, float]:
        return {product.name: product.due for product in self.products}

    @cached_property
    def last_outage(self) -> float:
        """When the last outage ends."""
        return max((periods.ends[-1] for periods in self.outages.values()), default=0.0)

    def changeover(self, unit: str, before: str, after: str) -> tuple[float, float]:
        """The time and the cost of turning a unit from one product to another."""
        table = self.changeovers
        return table.get((unit, before, after)) or table.get((None, before, after), (0.0, 0.0))
