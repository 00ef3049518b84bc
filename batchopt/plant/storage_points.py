"""The storage points of a layout, and which products share them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from batchopt.case.case import Case
from batchopt.case.storage import StorageRule
from batchopt.plant.line import Line


@dataclass
class StoragePoint:
    """Storage after a stage of one product or, in mixed campaigns, of several."""

    rule: StorageRule
    capacity: float | None  # L; None if unlimited
    stages: dict[str, int] = field(default_factory=dict)  # by product, the stage that fills it
    feeders: dict[str, None] = field(default_factory=dict)  # the units that fill it, in order
    takers: dict[str, None] = field(default_factory=dict)

    @property
    def tanks(self) -> tuple[str, ...]:
        return tuple(tank.name for tank in self.rule.tanks) if self.capacity else ()

    def rent(self, case: Case) -> float:
        """Money an hour."""
        volume = sum(case.unit_named[name].volume for name in self.feeders | self.takers)
        return self.rule.flat_rent + self.rule.rental_per_volume * volume


def storage_points(case: Case, lines: Sequence[Line]) -> list[StoragePoint]:
    """Every storage point of the lines.

    Mixed products share one if they name the same tanks, or fill it from the same unit on the same terms.
    """
    points: list[StoragePoint] = []
    for line in lines:
        product = line.product.name
        for index, stage in enumerate(line.structure[:-1]):
            if not stage.stored:
                continue
            rule = case.storage.after(product, stage.tasks[-1])
            point = StoragePoint(rule, rule.volume if stage.storage == "FIS" else None)
            point.feeders = dict.fromkeys(stage.units)
            shared = points if case.campaigns == "mixed" else []
            known = next((p for p in shared if product not in p.stages and _same(p, point)), None)
            if known is None:
                points.append(known := point)
            known.stages[product] = index
            known.feeders |= point.feeders
            known.takers |= dict.fromkeys(line.structure[index + 1].units)
    return points


def _same(one: StoragePoint, other: StoragePoint) -> bool:
    if one.tanks or other.tanks:
        return one.tanks == other.tanks
    terms = [(p.capacity, p.rule.flat_rent, p.rule.rental_per_volume) for p in (one, other)]
    return terms[0] == terms[1] and not one.feeders.keys().isdisjoint(other.feeders)
