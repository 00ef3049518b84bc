"""A plan as a list of runs: so much of a product, on these units. It holds at any settings and layout."""

import math
from typing import NamedTuple

# By stage, the groups that may be used, each by the name of its first unit.
Staff = tuple[frozenset[str], ...]


class ProductRun(NamedTuple):
    """Batches of one product, charged one after another until `amount` more has been made.

    Each is as large as its route allows, up to `size`, and what the last makes over counts for the next run.
    """

    product: int
    amount: float
    staff: Staff
    size: float = math.inf
    pooled: bool = False  # whether batches after storage wait to be full
    wait: float = 0.0  # it starts no earlier


class RunList(NamedTuple):
    """A whole plan, as the annealer changes it."""

    runs: tuple[ProductRun, ...]
    queues: tuple[tuple[int, ...], ...]  # by product, its orders as they are filled
