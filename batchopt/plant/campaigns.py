"""How the products' campaigns are arranged in time, and how their units are rented."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from batchopt.case.case import Case
from batchopt.plant.cost import Cost
from batchopt.plant.line import Line
from batchopt.plant.operations import Schedule
from batchopt.plant.storage_points import storage_points


class CampaignPolicy(Protocol):
    """A rule for arranging and renting campaigns. It is plain data, and holds no case."""

    @property
    def interleaved(self) -> bool:
        """Whether the batches of different products interleave, and share storage points."""

    @property
    def steady_horizon(self) -> float | None:
        """The limit on the sum of the products' steady times, if there is one."""

    def hourly_rents(self, lines: Sequence[Line]) -> dict[str, Cost]:
        """By product, the money an hour that it bears for units and storage."""

    def rented_hours(self, schedule: Schedule, product: str) -> float:
        """The hours for which a product's units are rented."""

    def rents(self, lines: Sequence[Line], schedule: Schedule) -> dict[str, Cost]:
        """By product, the rental and storage lines of a schedule's cost."""
        return {
            name: Cost(rental=rent.rental * hours, storage=rent.storage * hours)
            for name, rent in self.hourly_rents(lines).items()
            for hours in [self.rented_hours(schedule, name)]
        }


@dataclass(frozen=True)
class SequentialCampaigns(CampaignPolicy):
    """One product at a time. Each rents its units from its first set-up to its last discharge."""

    steady_horizon: float | None = None
    interleaved = False

    def hourly_rents(self, lines: Sequence[Line]) -> dict[str, Cost]:
        return {line.product.name: line.time_cost(1.0) for line in lines}

    def rented_hours(self, schedule: Schedule, product: str) -> float:
        start, end = schedule.campaigns[product]
        return end - start


@dataclass(frozen=True)
class MixedCampaigns(CampaignPolicy):
    """Interleaved batches. All is rented from hour 0 to the makespan, and its users share the rent."""

    steady_horizon = None  # the products overlap, so their times do not add up
    interleaved = True

    def hourly_rents(self, lines: Sequence[Line]) -> dict[str, Cost]:
        users = Counter(name for line in lines for name in line.units)
        points = storage_points(lines, shared=True)
        return {
            line.product.name: Cost(
                rental=sum(unit["rental"] / users[name] for name, unit in line.units.items()),
                storage=sum((p.rent / len(p.stages) for p in points if line.product.name in p.stages), 0.0),
            )
            for line in lines
        }

    def rented_hours(self, schedule: Schedule, product: str) -> float:
        return schedule.makespan


def campaigns_of(case: Case) -> CampaignPolicy:
    return MixedCampaigns() if case.campaigns == "mixed" else SequentialCampaigns(case.horizon)
