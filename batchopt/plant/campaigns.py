"""How the products' campaigns are arranged in time, and how their units are rented."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from batchopt.case.case import Case
from batchopt.plant.cost import Cost
from batchopt.plant.line import Line
from batchopt.plant.operations import IdleTanks, Schedule
from batchopt.plant.storage_points import storage_points


class CampaignPolicy(Protocol):
    """A rule for arranging and renting campaigns. It is plain data, and holds no case."""

    @property
    def interleaved(self) -> bool:
        """Whether the batches of different products interleave, and share storage points."""

    @property
    def steady_horizon(self) -> float | None:
        """The limit on the sum of the products' steady times, if there is one."""

    def hourly_rents(self, lines: Sequence[Line], idle: IdleTanks | None = None) -> dict[str, Cost]:
        """By product, the money an hour that it bears for units and storage, less the `idle` tanks."""

    def rented_hours(self, schedule: Schedule, product: str) -> float:
        """The hours for which a product's units are rented."""

    def rents(self, lines: Sequence[Line], schedule: Schedule) -> dict[str, Cost]:
        """By product, the rental and storage lines of a schedule's cost."""
        return {
            name: Cost(rental=rent.rental * hours, storage=rent.storage * hours)
            for name, rent in self.hourly_rents(lines, schedule.idle_tanks).items()
            for hours in [self.rented_hours(schedule, name)]
        }


@dataclass(frozen=True)
class SequentialCampaigns(CampaignPolicy):
    """One product at a time. Each rents its units from its first set-up to its last discharge."""

    steady_horizon: float | None = None
    interleaved = False

    def hourly_rents(self, lines: Sequence[Line], idle: IdleTanks | None = None) -> dict[str, Cost]:
        storage = _storage_rents(lines, False, idle or {})
        return {
            line.product.name: Cost(rental=line.rent, storage=storage[line.product.name]) for line in lines
        }

    def rented_hours(self, schedule: Schedule, product: str) -> float:
        start, end = schedule.campaigns[product]
        return end - start


@dataclass(frozen=True)
class MixedCampaigns(CampaignPolicy):
    """Interleaved batches. All is rented from hour 0 to the makespan, and its users share the rent."""

    steady_horizon = None  # the products overlap, so their times do not add up
    interleaved = True

    def hourly_rents(self, lines: Sequence[Line], idle: IdleTanks | None = None) -> dict[str, Cost]:
        users = Counter(name for line in lines for name in line.units)
        storage = _storage_rents(lines, True, idle or {})
        return {
            line.product.name: Cost(
                rental=sum(unit["rental"] / users[name] for name, unit in line.units.items()),
                storage=storage[line.product.name],
            )
            for line in lines
        }

    def rented_hours(self, schedule: Schedule, product: str) -> float:
        return schedule.makespan


def _storage_rents(lines: Sequence[Line], shared: bool, idle: IdleTanks) -> dict[str, float]:
    """By product, money an hour. Those that share a point pay equal parts for the tanks that any rents."""
    rents = {line.product.name: 0.0 for line in lines}
    for point in storage_points(lines, shared):
        unused = [tank for tank in point.tanks if all(tank in idle.get(name, ()) for name in point.stages)]
        for name in point.stages:
            rents[name] += point.without(unused).rent / len(point.stages)
    return rents


def campaigns_of(case: Case) -> CampaignPolicy:
    return MixedCampaigns() if case.campaigns == "mixed" else SequentialCampaigns(case.horizon)
