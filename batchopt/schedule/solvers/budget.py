"""The tuning of the schedulers, and how long one run of them may go on."""

import math
from dataclasses import dataclass
from functools import cached_property
from random import Random

from batchopt.numerics.deadline import Deadline


@dataclass(frozen=True)
class SchedulerParams:
    """The tuning constants of the schedulers."""

    seconds: float = 10.0  # the limit on a thorough search that is given none; a longer one buys more work
    most_stops: int = 60  # in a tour
    # Sequential campaigns. Work is counted in campaigns placed.
    few_products: int = 3  # up to so many, the quick search tries every order too
    insertion_work: float = 60_000
    branching_work: float = 20_000
    # Late acceptance for mixed campaigns. Work is counted in visits timed.
    quick_work: float = 1200
    thorough_work: float = 300_000
    # Iterated greedy search. Work is counted in sums.
    greedy_work: float = 1.5e9
    greedy_lots: range = range(8, 121)  # the numbers of lots for which it pays
    greedy_size: int = 1500  # and the most lots times units
    greedy_chains: int = 96
    greedy_removals: int = 5  # lots taken out in each round
    greedy_patience: float = 2.0  # rounds without a better order, for each lot, after which it ends
    # CP-SAT. Work is its deterministic time, which is the same on every machine.
    cpsat_work: float = 1.2
    cpsat_visits: int = 600  # a model with more visits, or more arcs, would spend all its time in presolve
    cpsat_arcs: int = 8000
    cpsat_paired: int = 40  # the most visits to one unit for which each pair gets a variable


class SchedulingBudget:
    """The work that one run may do. Work is counted, so that a seed gives one answer; the clock only cuts it.

    Unless `thorough`, only quick rules run, and they heed neither the seed nor the deadline.
    `scale` multiplies the usual work: it is above 1 only if a deadline leaves the time.
    """

    def __init__(
        self, params: SchedulerParams, thorough: bool = True, seed: int = 0, deadline: Deadline | None = None
    ) -> None:
        remaining = deadline.remaining if deadline and thorough else math.inf
        seconds = params.seconds if remaining == math.inf else remaining
        self.params, self.thorough, self.seed = params, thorough, seed
        self.deadline = Deadline(seconds, deadline)
        self.scale = min(max(seconds / params.seconds, 1.0), 100.0)

    @cached_property
    def random(self) -> Random:
        return Random(self.seed)
