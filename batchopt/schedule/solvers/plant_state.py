"""The plant after some runs have been placed: all that the next run needs to know."""

import math
from collections.abc import Sequence

from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.timing.resources import Profiles

NEVER = -math.inf


class ProductState:
    """How far one product has come. The lists are by train."""

    __slots__ = ("counts", "end", "filled", "made", "ready", "start", "target", "used")

    def __init__(self, trains: int) -> None:
        self.made, self.counts, self.ready = [0.0] * trains, [0] * trains, [0.0] * trains
        self.target, self.start, self.end = 0.0, math.inf, 0.0
        self.filled = 0  # orders
        self.used = 0  # a bit for each unit

    def copy(self) -> "ProductState":
        other = ProductState.__new__(ProductState)
        other.made, other.counts, other.ready = self.made[:], self.counts[:], self.ready[:]
        other.target, other.start, other.end = self.target, self.start, self.end
        other.filled, other.used = self.filled, self.used
        return other


class PlantState:
    """The plant after some runs. `faults` counts the rules, other than dates, that they break."""

    def __init__(self, problem: SchedulingProblem, units: Sequence[str]) -> None:
        self.free = [NEVER] * len(units)  # when each unit is clean
        self.last = [len(problem.products)] * len(units)  # the product that it ran
        self.first = [math.inf] * len(units)
        self.trouble = [
            NEVER if unit in problem.outages else math.inf for unit in units
        ]  # no outage is sooner
        self.profiles = Profiles(problem.resources) if problem.resources else None
        self.products = [ProductState(len(product.trains)) for product in problem.products]
        self.cost = self.late = self.end = self.floor = 0.0
        self.faults, self.product = 0, -1
        self.began, self.slack = math.inf, math.inf  # of the last run, and of the orders that it finished

    def copy(self, product: int) -> "PlantState":
        other = PlantState.__new__(PlantState)
        other.cost, other.late, other.end, other.floor = self.cost, self.late, self.end, self.floor
        other.faults, other.product, other.began, other.slack = self.faults, self.product, math.inf, math.inf
        other.free, other.last, other.first = self.free[:], self.last[:], self.first[:]
        other.trouble, other.products = self.trouble[:], self.products[:]
        other.products[product] = self.products[product].copy()
        other.profiles = self.profiles and self.profiles.copy()
        return other

    def behind(self, other: "PlantState") -> float:
        """The mean hours by which its units are free later than another's, unless it rents fewer."""
        lags = [own - theirs for own, theirs in zip(self.free, other.free, strict=True) if theirs > NEVER]
        return sum(lags) / len(lags) if lags else 0.0
