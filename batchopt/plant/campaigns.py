"""How the products' campaigns are arranged in time, and how their units are rented."""

from collections import Counter, defaultdict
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

    @property
    def basis(self) -> str:
        """For how long a unit is rented: "campaign", "span" or "use". Storage goes by the campaign."""

    def hourly_rents(self, lines: Sequence[Line], idle: IdleTanks | None = None) -> dict[str, Cost]:
        """By product, the money for each of its `rented_hours`, less the `idle` tanks.

        Products that rent a unit together count equal parts of it here.
        """

    def rented_hours(self, schedule: Schedule, product: str) -> float:
        """The hours of a product's campaign, for which it rents."""

    def unit_hours(self, lines: Sequence[Line], schedule: Schedule) -> dict[str, dict[str, float]]:
        """By unit and product, the hours of rent that the product bears."""
        users: dict[str, list[str]] = defaultdict(list)
        for line in lines:
            for name in line.units:
                users[name].append(line.product.name)
        if self.basis == "campaign" and not (self.interleaved and max(map(len, users.values())) > 1):
            return {unit: {p: self.rented_hours(schedule, p) for p in own} for unit, own in users.items()}
        held, found = _stays(lines, schedule), {}
        for unit, own in users.items():
            occupied = dict.fromkeys(own, 0.0)
            for product, start, end in held[unit]:
                occupied[product] += end - start
            hours = used = sum(occupied.values())
            if self.basis == "campaign":
                hours = schedule.makespan
            elif self.basis == "span" and held[unit]:
                hours = max(stay[2] for stay in held[unit]) - min(stay[1] for stay in held[unit])
            found[unit] = {p: hours * (part / used if used else 1 / len(own)) for p, part in occupied.items()}
        return found

    def rents(self, lines: Sequence[Line], schedule: Schedule) -> dict[str, Cost]:
        """By product, the rental and storage lines of a schedule's cost."""
        hours, hourly = self.unit_hours(lines, schedule), self.hourly_rents(lines, schedule.idle_tanks)
        return {
            name: Cost(
                rental=sum(unit["rental"] * hours[key][name] for key, unit in line.units.items()),
                storage=hourly[name].storage * self.rented_hours(schedule, name),
            )
            for line in lines
            for name in [line.product.name]
        }


@dataclass(frozen=True)
class SequentialCampaigns(CampaignPolicy):
    """One product at a time. Its campaign runs from its first set-up to its last discharge."""

    steady_horizon: float | None = None
    basis: str = "campaign"
    interleaved = False

    def hourly_rents(self, lines: Sequence[Line], idle: IdleTanks | None = None) -> dict[str, Cost]:
        storage, whole = _storage_rents(lines, False, idle or {}), self.basis == "campaign"
        return {
            line.product.name: Cost(rental=line.rent * whole, storage=storage[line.product.name])
            for line in lines
        }

    def rented_hours(self, schedule: Schedule, product: str) -> float:
        start, end = schedule.campaigns[product]
        return end - start


@dataclass(frozen=True)
class MixedCampaigns(CampaignPolicy):
    """Interleaved batches, in one campaign from hour 0 to the makespan.

    Products share a unit's rent by the time for which they occupy it.
    """

    basis: str = "campaign"
    steady_horizon = None  # the products overlap, so their times do not add up
    interleaved = True

    def hourly_rents(self, lines: Sequence[Line], idle: IdleTanks | None = None) -> dict[str, Cost]:
        users = Counter(name for line in lines for name in line.units)
        storage, whole = _storage_rents(lines, True, idle or {}), self.basis == "campaign"
        return {
            line.product.name: Cost(
                rental=whole * sum(unit["rental"] / users[name] for name, unit in line.units.items()),
                storage=storage[line.product.name],
            )
            for line in lines
        }

    def rented_hours(self, schedule: Schedule, product: str) -> float:
        return schedule.makespan


def _stays(lines: Sequence[Line], schedule: Schedule) -> dict[str, list[tuple[str, float, float]]]:
    """By unit: the product, start and end of each batch's time there, from changeover to cleaning."""
    stage_of = {
        (line.product.name, task): index
        for line in lines
        for index, stage in enumerate(line.structure)
        for task in stage.tasks
    }
    spans: dict[tuple[str, str, int, int], tuple[float, float]] = {}
    for row in schedule.operations:
        key = row.unit, row.product, stage_of[row.product, row.task], row.batch
        start, end = spans.get(key, (row.start, row.end))
        spans[key] = min(start, row.start), max(end, row.end)
    found = defaultdict(list)
    for (unit, product, _, _), (start, end) in spans.items():
        found[unit].append((product, start, end))
    return found


def _storage_rents(lines: Sequence[Line], shared: bool, idle: IdleTanks) -> dict[str, float]:
    """By product, money an hour. Those that share a point pay equal parts for the tanks that any rents."""
    rents = {line.product.name: 0.0 for line in lines}
    for point in storage_points(lines, shared):
        unused = [tank for tank in point.tanks if all(tank in idle.get(name, ()) for name in point.stages)]
        for name in point.stages:
            rents[name] += point.without(unused).rent / len(point.stages)
    return rents


def campaigns_of(case: Case) -> CampaignPolicy:
    if case.campaigns == "mixed":
        return MixedCampaigns(case.rental_basis)
    return SequentialCampaigns(case.horizon, case.rental_basis)
