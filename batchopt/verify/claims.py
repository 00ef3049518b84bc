"""The figures that a result would state about a design, as plain data for the checkers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from batchopt.process.summary import Limit


@dataclass(frozen=True)
class StageClaim:
    """A stage cycling steadily. The sequences have an entry for each group of its units."""

    capacity: float  # units of demand an hour
    batches: Sequence[float]
    cycles: Sequence[float]
    counts: Sequence[float]
    amounts: Mapping[str, float]  # by unit


@dataclass(frozen=True)
class ProductClaim:
    """One product. Its cost is under the case's costing, and the rest is for steady cycling."""

    cost: Mapping[str, float]  # by line, and "total"
    rate: float
    campaign_time: float
    stages: Sequence[StageClaim]
    unit_limits: Sequence[Limit]


@dataclass(frozen=True)
class DesignClaim:
    """All products together, under the case's costing."""

    cost: Mapping[str, float]
    campaign_time: float
    products: Mapping[str, ProductClaim]
    on_time: bool = True  # whether its schedule meets every hard date
