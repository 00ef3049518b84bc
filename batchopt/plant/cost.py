"""The cost lines of a campaign."""

from dataclasses import dataclass, fields
from operator import add

from batchopt.process.summary import Scalar


@dataclass(frozen=True)
class Cost:
    """Money in the case's currency, by line."""

    materials: Scalar = 0.0
    waste: Scalar = 0.0
    utilities: Scalar = 0.0
    cleaning: Scalar = 0.0
    rental: Scalar = 0.0
    storage: Scalar = 0.0
    lateness: Scalar = 0.0  # the price of orders that are late or early

    @property
    def total(self) -> Scalar:
        running = self.materials + self.waste + self.utilities + self.cleaning
        return running + self.rental + self.storage + self.lateness

    def __float__(self) -> float:
        return float(self.total)

    def __getitem__(self, line: str) -> float:
        return self.to_dict()[line]

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*map(add, vars(self).values(), vars(other).values()))

    def to_dict(self) -> dict[str, float]:
        return {line: float(getattr(self, line)) for line in ("total", *LINES)}


LINES = tuple(spec.name for spec in fields(Cost))
