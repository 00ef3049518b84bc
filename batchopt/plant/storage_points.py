"""The storage points of a layout, and which products share them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from batchopt.case.storage import StorageRule
from batchopt.plant.line import Line
from batchopt.plant.topology import StageLink


@dataclass(frozen=True)
class StoragePoint:
    """Storage after a stage of one product or, in mixed campaigns, of several."""

    stages: Mapping[str, int]  # by product, the stage that fills it
    feeders: tuple[str, ...]  # the units that fill it
    capacity: float | None  # L; None if unlimited
    tanks: Mapping[str, float]  # L by name, if the capacity is that of named tanks
    tank_rents: Mapping[str, float]  # money an hour, by the same names
    fixed_rent: float  # money an hour, whichever tanks are rented
    idle: tuple[str, ...] = ()  # named tanks that have been left out

    @property
    def rent(self) -> float:
        """Money an hour."""
        return self.fixed_rent + sum(self.tank_rents.values())

    def without(self, idle: Collection[str]) -> "StoragePoint":
        """The point with these tanks not rented. With none left, its capacity is 0.0."""
        tanks = {name: volume for name, volume in self.tanks.items() if name not in idle}
        if len(tanks) == len(self.tanks):
            return self
        rents = {name: self.tank_rents[name] for name in tanks}
        return replace(
            self,
            capacity=sum(tanks.values(), 0.0),
            tanks=tanks,
            tank_rents=rents,
            idle=tuple(name for name in self.tanks if name in idle),
        )


class _StoredLink(NamedTuple):
    """One product's way through a storage point."""

    line: Line
    link: StageLink
    rule: StorageRule
    capacity: float | None
    tanks: dict[str, float]


def storage_points(lines: Sequence[Line], shared: bool) -> list[StoragePoint]:
    """Every storage point of the lines.

    If `shared`, products share one where they name the same tanks, or fill it from one unit on like terms.
    """
    points: list[list[_StoredLink]] = []
    for line in lines:
        for link in line.topology.links:
            if link.storage:
                rule = line.case.storage.after(line.product.name, line.structure[link.feeder].tasks[-1])
                capacity = rule.volume if link.storage == "FIS" else None
                tanks = {tank.name: float(tank.volume) for tank in rule.tanks if capacity}
                own = _StoredLink(line, link, rule, capacity and float(capacity), tanks)
                if known := next((point for point in points if shared and _joins(own, point)), None):
                    known.append(own)
                else:
                    points.append([own])
    return [_point(users) for users in points]


def _joins(new: _StoredLink, users: Sequence[_StoredLink]) -> bool:
    first = users[0]
    if any(user.line is new.line for user in users):
        return False
    if new.tanks or first.tanks:
        return list(new.tanks) == list(first.tanks)
    terms = [(user.capacity, user.rule.flat_rent, user.rule.rental_per_volume) for user in (new, first)]
    feeders = {name for user in users for name in user.line.structure[user.link.feeder].units}
    return terms[0] == terms[1] and not feeders.isdisjoint(new.line.structure[new.link.feeder].units)


def _point(users: Sequence[_StoredLink]) -> StoragePoint:
    line, _, rule, capacity, tanks = users[0]
    feeders = dict.fromkeys(name for user in users for name in user.line.structure[user.link.feeder].units)
    takers = dict.fromkeys(name for user in users for name in user.line.structure[user.link.taker].units)
    volume = sum(line.case.unit_named[name].volume for name in feeders | takers)
    stages = {user.line.product.name: user.link.feeder for user in users}
    rents = {tank.name: float(tank.rental) for tank in rule.tanks if tanks}
    fixed = float((rule.rental if tanks else rule.flat_rent) + rule.rental_per_volume * volume)
    return StoragePoint(stages, tuple(feeders), capacity, tanks, rents, fixed)
