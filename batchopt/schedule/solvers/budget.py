"""The tuning of the schedulers, and how long one run of them may go on."""

import math
from copy import copy
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from random import Random

from batchopt.numerics.deadline import Deadline


@dataclass(frozen=True)
class SchedulerParams:
    """The tuning constants of the schedulers."""

    seconds: float = 10.0  # the limit on a thorough search that is given none; a longer one buys more work
    grace: float = 0.3  # seconds past a deadline for which short searches go on
    most_stops: int = 60  # in a tour
    # The search of a product's batches. Work is counted in visits timed.
    batching_work: float = 6000
    long_plan: int = 2000  # with more visits, only a thorough search looks for a better plan than it has
    edited_batches: int = 16  # in a train of up to so many, single batches are moved
    kicked_visits: int = 200  # the most for which random changes follow,
    kicks_a_visit: float = 200  # how many,
    batching_temperature: float = 0.2  # and the share of one batch's cost by which the first may be worse
    resized_visits: int = 100  # the most for which a linear program fits the sizes
    rebatching_work: float = 100_000  # among mixed campaigns
    hurries: tuple[float, ...] = (
        1.0,
        8.0,
        1000.0,
    )  # prices on time, as multiples of the rent, if plans are late
    # The exact program: its greatest size, the nodes of one solve, and the binaries of all in a run.
    exact_slots: int = 120
    exact_binaries: int = 250
    exact_nodes: int = 600
    exact_work: float = 4000
    # Sequential campaigns. Work is counted in campaigns placed.
    few_products: int = 3  # up to so many, the quick search tries every order too
    insertion_work: float = 60_000
    branching_work: float = 20_000
    # Late acceptance for mixed campaigns. Work is counted in visits timed.
    quick_work: float = 1200
    thorough_work: float = 300_000
    # Annealing over runs. Work is counted in visits placed.
    large_visits: int = 150  # with more, nothing else orders the batches of a plant with a calendar
    few_visits: int = 30  # the same with orders or resources. Up to so many, CP-SAT does all its work
    annealing_work: tuple[float, ...] = (1500, 20_000, 1.5e6)  # on given units, at each depth
    planning_work: float = 4.2e6  # where it chooses the units too,
    planning_seconds: float = 45.0  # and the limit on that search if it is given none
    visits_a_second: float = 1.2e5  # at most, from which a short time limit is turned into work
    mending_work: float = 3e5  # where it goes on from an earlier plan
    moves_a_piece: float = 30  # times the batches and orders, to the power 1.5: the most moves
    few_pieces: int = 15  # with more, and units to choose, the moves grow in proportion too
    chains: int = 3  # that race from different units,
    moves_a_chain: float = 1500  # if there is the work for so many moves each
    temperatures: tuple[float, float] = (0.012, 0.001)  # the first and the last, as shares of the cost
    # In a plan of fewer visits each move counts for more, so it is heated more, up to this many times.
    smooth_visits: int = 500
    most_heat: float = 3.0
    # On an hour late, as multiples of the plan's cost an hour: the least, the most when hot, and when cold.
    late_prices: tuple[float, float, float] = (0.02, 0.1, 100.0)
    moves_a_run: float = 35  # with fewer in a cooling, lateness is priced higher from the start
    first_heat: float = 0.5  # the share of the work in which they all take part
    warm: float = 0.3  # the share of the cooling that is skipped where a good plan is known
    tidiness: float = 1.0  # the price of one more run, as a share of the temperature
    lasting: float = 0.5  # the share of a delay, midway through a plan, that is taken to last to its end
    recoverable: float = 0.03  # the share of the cost that one move may save, against its lateness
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
    plan_visits: int = 260  # the most for the model in which units and orders are open,
    plan_work: float = 4.0  # and its work
    cpsat_paired: int = 40  # the most visits to one unit for which each pair gets a variable


class Depth(IntEnum):
    """How far the schedulers look."""

    GLANCE = 0  # the usual batches, in the order of a few rules
    SEARCH = 1  # a short local search too
    THOROUGH = 2  # and every method that suits


@dataclass
class Meter:
    """The work that searches of batches and orders have done, in visits timed."""

    work: float = 0.0


class SchedulingBudget:
    """The work that one run may do. Work is counted, so that a seed gives one answer; the clock only cuts it.

    Only a thorough run heeds the seed, and stops at the deadline. Soon after it, any run only glances.
    `scale` multiplies the usual work: it is above 1 only if a deadline leaves the time.
    """

    def __init__(
        self,
        params: SchedulerParams,
        depth: Depth = Depth.THOROUGH,
        seed: int = 0,
        deadline: Deadline | None = None,
    ) -> None:
        self.params, self._depth, self.seed = params, depth, seed
        self._grace = Deadline(deadline.remaining + params.grace if deadline else None)
        remaining = deadline.remaining if deadline and self.thorough else math.inf
        seconds = params.seconds if remaining == math.inf else remaining
        self.deadline = Deadline(seconds, deadline)
        self.scale = min(max(seconds / params.seconds, 1.0), 100.0)
        self.meter = Meter()
        self._binaries = params.exact_work * self.scale

    @property
    def depth(self) -> Depth:
        return Depth.GLANCE if self._grace.expired else self._depth

    @property
    def thorough(self) -> bool:
        return self._depth is Depth.THOROUGH

    @property
    def expired(self) -> bool:
        return self.thorough and self.deadline.expired

    @cached_property
    def random(self) -> Random:
        return Random(self.seed)

    def at_most(self, depth: Depth) -> "SchedulingBudget":
        other = copy(self)
        other._depth = min(depth, self._depth)
        return other

    def within(self, share: float) -> "SchedulingBudget":
        """The same work, in a share of the time that is left."""
        other = copy(self)
        other.deadline = self.deadline.share(share)
        return other

    @property
    def spent(self) -> bool:
        """Whether there is no work left for exact programs."""
        return self._binaries <= 0

    def spend(self, binaries: int) -> None:
        self._binaries -= binaries
