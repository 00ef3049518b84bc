"""A schedule: whole batches on units over time. Times are hours from the start."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple

from batchopt.case.case import Case
from batchopt.case.planning import hours_into

ACTIVITIES = ("process", "setup", "transfer", "hold", "cleaning", "changeover")
# A date counts as met when it is missed by no more than this share of the time up to it.
_PUNCTUAL = 1e-6

# By stage and group of units: each amount that was run, and how many times.
Runs = tuple[tuple[tuple[tuple[float, int], ...], ...], ...]
# By product, the named tanks of its storage points that are not rented.
IdleTanks = Mapping[str, tuple[str, ...]]


class Operation(NamedTuple):
    """One activity of one unit. `amount` is the unit's share of the batch, in units of demand.

    Batches count from 1, and afresh after each storage point.
    """

    product: str
    batch: int
    task: str
    unit: str
    activity: str
    start: float
    end: float
    amount: float


@dataclass(frozen=True)
class TankLevels:
    """What a storage point holds over time, in L. The level runs straight from each point to the next."""

    name: str
    after: tuple[tuple[str, str], ...]  # each product, and the task that fills it
    capacity: float | None  # None if unlimited
    estimate: float  # a batch from each side: Barrera's equation 2-12
    times: tuple[float, ...]
    levels: tuple[float, ...]
    idle: tuple[str, ...] = ()  # the named tanks that are not rented, and not in `capacity`

    @property
    def size(self) -> float:
        """The tank that this schedule needs."""
        return max(self.levels, default=0.0)


class UnitChangeover(NamedTuple):
    """A unit's change from one product to another."""

    unit: str
    before: str
    after: str


class Delivery(NamedTuple):
    """The part of a batch of the last stage that goes to an order."""

    order: str
    product: str
    batch: int
    amount: float


class ResourceUse(NamedTuple):
    """How much of a resource is in use. Each level holds from its time until the next."""

    name: str
    capacity: float
    unit: str
    times: tuple[float, ...]
    levels: tuple[float, ...]

    @property
    def peak(self) -> float:
        return max(self.levels, default=0.0)


class Delay(NamedTuple):
    """Hours on the critical path, which leads to the last discharge.

    The `cause` is "work", "changeover", "shifts", "outage", "resource" or "release".
    """

    cause: str
    product: str
    task: str
    unit: str
    resource: str
    hours: float


class Detail(NamedTuple):
    """The operations of a schedule, and what follows from their times."""

    operations: tuple[Operation, ...]
    tanks: tuple[TankLevels, ...]
    deliveries: tuple[Delivery, ...] = ()
    resources: tuple[ResourceUse, ...] = ()
    delays: tuple[Delay, ...] = ()


_RECORDS: dict[str, Any] = {"deliveries": Delivery, "resources": ResourceUse, "delays": Delay}


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """A plan of when each batch runs where. The operations are worked out when first asked for.

    `campaigns` gives each product's first set-up (0 if campaigns are mixed) and last discharge.
    No other order of these batches that meets the dates ends before `lower_bound`, or saves more money
    than `gap`. `proved` says that the design has no better schedule: none cheaper or, if this one is
    late, none on time. Products that share a storage point each list its `idle_tanks`.
    In a plan that was mended, the operations that start before `now` are those of the earlier plan.
    """

    campaigns: Mapping[str, tuple[float, float]]
    runs: Mapping[str, Runs]
    turns: tuple[UnitChangeover, ...]
    source: Detail | Callable[[], Detail]
    lower_bound: float | None = None
    gap: float | None = None
    proved: bool = False
    start_date: datetime | None = None
    idle_tanks: IdleTanks = field(default_factory=dict)
    now: float | None = None

    @cached_property
    def _detail(self) -> Detail:
        return self.source() if callable(self.source) else self.source

    @property
    def operations(self) -> tuple[Operation, ...]:
        """Every activity, in order of start."""
        return self._detail.operations

    @property
    def tanks(self) -> tuple[TankLevels, ...]:
        return self._detail.tanks

    @property
    def deliveries(self) -> tuple[Delivery, ...]:
        return self._detail.deliveries

    @property
    def resources(self) -> tuple[ResourceUse, ...]:
        return self._detail.resources

    @property
    def delays(self) -> tuple[Delay, ...]:
        """The critical path, the longest part first. Empty where only the pace of the stages holds it up."""
        return self._detail.delays

    def finishes(self, case: Case) -> dict[str, float]:
        """By order, when the last of it has been discharged."""
        last = {(p.name, p.graph.final) for p in case.products}
        ends: dict[tuple[str, int], float] = {}
        for row in self.operations if self.deliveries else ():
            if (row.product, row.task) in last and row.activity in ("process", "hold", "transfer"):
                ends[row.product, row.batch] = max(row.end, ends.get((row.product, row.batch), 0.0))
        finishes: dict[str, float] = {}
        for order, product, batch, _ in self.deliveries:
            finishes[order] = max(ends[product, batch], finishes.get(order, 0.0))
        return finishes

    @property
    def makespan(self) -> float:
        """From hour 0 to the last discharge. Only cleaning may come later."""
        return max(end for _, end in self.campaigns.values())

    @property
    def campaign_time(self) -> float:
        """All products together, with any changeovers and waits between them."""
        return self.makespan

    def batches_run(self, product: str) -> list[list[int]]:
        """How many batches a product runs, by stage and group."""
        return [[sum(count for _, count in group) for group in stage] for stage in self.runs[product]]

    def finished_batches(self, case: Case) -> int:
        """How many batches of all products give the product itself, which a side branch does not."""
        finals = {(product.name, product.graph.final) for product in case.products}
        return len({row[:2] for row in self.operations if (row.product, row.task) in finals})

    def overrun(self, case: Case) -> dict[str, float]:
        """The hours by which each due date or the horizon is missed, by label. Empty if all are met."""
        found = {
            f"due date of {p.name}": lateness(self.campaigns[p.name][1], hours_into(case, p.due, math.inf))
            for p in case.products
            if p.name in self.campaigns
        }
        finishes = self.finishes(case) if case.orders else {}
        for order in case.orders:
            if order.late_cost is None:
                due = hours_into(case, order.due, math.inf)
                found[f"order {order.name}"] = lateness(finishes[order.name], due)
        found["horizon"] = lateness(self.makespan, case.horizon or math.inf)
        return {label: hours for label, hours in found.items() if hours}

    def date(self, hours: float) -> datetime | None:
        """The date of a moment, to the second, or None without a start date."""
        if self.start_date is None:
            return None
        last = (datetime.max - self.start_date).days * 86400
        return self.start_date + timedelta(seconds=min(round(hours * 3600), last))

    def rows(self) -> list[dict[str, Any]]:
        """A row for each operation, with `start_date` and `end_date` if there is a start date."""
        rows = [operation._asdict() for operation in self.operations]
        for row in rows if self.start_date else ():
            row["start_date"], row["end_date"] = str(self.date(row["start"])), str(self.date(row["end"]))
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Later keys are there only where they hold something, so an older file is written back as it was."""
        idle = {name: list(tanks) for name, tanks in self.idle_tanks.items()}
        return {
            "makespan": self.makespan,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "proved": self.proved,
            "start_date": self.start_date and str(self.start_date),
            "end_date": self.start_date and str(self.date(self.makespan)),
            "campaigns": {name: _as(list, period) for name, period in self.campaigns.items()},
            "runs": {name: _as(list, runs) for name, runs in self.runs.items()},
            "changeovers": [
                {"unit": unit, "from": before, "to": after} for unit, before, after in self.turns
            ],
            **({"idle_tanks": idle} if idle else {}),
            "tanks": [
                {"size": tank.size}
                | {key: _as(list, value) for key, value in vars(tank).items() if key != "idle" or value}
                for tank in self.tanks
            ],
            **({} if self.now is None else {"now": self.now}),
            **{
                key: [{name: _as(list, value) for name, value in row._asdict().items()} for row in rows]
                for key in _RECORDS
                if (rows := getattr(self, key))
            },
            "operations": self.rows(),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Schedule":
        operations = tuple(Operation(*(row[key] for key in Operation._fields)) for row in data["operations"])
        tanks = tuple(
            TankLevels(*(_as(tuple, tank[spec.name]) for spec in fields(TankLevels) if spec.name in tank))
            for tank in data["tanks"]
        )
        records = {
            key: tuple(kind(*(_as(tuple, row[name]) for name in kind._fields)) for row in data.get(key, ()))
            for key, kind in _RECORDS.items()
        }
        return cls(
            campaigns={name: _as(tuple, period) for name, period in data["campaigns"].items()},
            runs={name: _as(tuple, runs) for name, runs in data["runs"].items()},
            turns=tuple(UnitChangeover(row["unit"], row["from"], row["to"]) for row in data["changeovers"]),
            source=Detail(operations, tanks, **records),
            lower_bound=data["lower_bound"],
            gap=data.get("gap"),
            proved=data["proved"],
            start_date=datetime.fromisoformat(data["start_date"]) if data["start_date"] else None,
            idle_tanks={name: tuple(idle) for name, idle in data.get("idle_tanks", {}).items()},
            now=data.get("now"),
        )

    def _values(self) -> tuple[Any, ...]:
        return tuple(self._detail if f.name == "source" else getattr(self, f.name) for f in fields(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Schedule, self._values()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self._values() == other._values()

    def __repr__(self) -> str:
        return f"Schedule({', '.join(self.campaigns)}; makespan {self.makespan:g} h)"


def lateness(end: float, due: float) -> float:
    """The hours by which `end` misses `due`; zero if it is met."""
    return end - due if end > due * (1 + _PUNCTUAL) else 0.0


def _as(kind: type, value: Any) -> Any:
    """Nested lists as tuples, or the other way round."""
    return kind(_as(kind, item) for item in value) if isinstance(value, list | tuple) else value
