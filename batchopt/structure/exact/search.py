"""Branch and bound on windows of the line's rate.

Within a window from `low` to `high`, every stage must reach `low` and pays at least its rent / `high`.
That makes the cost a sum over stages, which meet only in their need for different units.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.structure.choices import Plan
from batchopt.structure.costing import TIE, Point
from batchopt.structure.exact import staircase
from batchopt.structure.exact.budget import StepBudget
from batchopt.structure.exact.greedy import greedy_points
from batchopt.structure.exact.labels import LabelSearch
from batchopt.structure.exact.network import PlanNetwork
from batchopt.structure.exact.options import (
    LagrangianRelaxation,
    StageOptions,
    all_options,
    promising_options,
)
from batchopt.structure.exact.paths import update_multipliers
from batchopt.structure.exact.shares import Shares
from batchopt.structure.heuristics import Heuristic
from batchopt.structure.protocol import Found, best_points, cost_to_beat, found_among


@dataclass(frozen=True)
class _Window:
    """A node of the tree: the plans whose rate lies from `low` to `high`, none cheaper than `bound`."""

    low: float
    high: float
    bound: float
    multipliers: np.ndarray
    slots: np.ndarray  # those that a better plan may use
    options: StageOptions | None = None  # likewise, once they are few enough to list
    effort: int = 0


class BranchAndBound:
    """The exact solver, on one network. Tables and plans are remembered from one horizon to the next."""

    def __init__(
        self,
        network: PlanNetwork,
        deadline: Deadline,
        *,
        seed: int = 0,
        quick: bool = False,
        share: float = 1.0,
    ) -> None:
        self.network, self.costing, self._seed = network, network.costing, seed
        self._params = params = network.params
        self._budget = StepBudget(deadline, quick, share, params)
        self.met: dict[Plan, Point] = {}
        dense = staircase.suits(network)
        self._options = all_options(network, params.listed_for_staircase if dense else params.listed)
        self._few = self._options is not None and self._count_paths(self._options) <= self._params.few_paths
        self._staircase = None
        if dense and self._options is not None and not self._few:
            try:
                self._staircase = staircase.Staircase(network, self._options, deadline.share(0.7))
            except TimeoutError:
                self._options = None
        self._horizon, self._keep, self._cutoff = math.inf, 1, math.inf

    def search(self, horizon: float, keep: int) -> Found:
        self._horizon, self._keep = horizon, keep
        self._record([])
        self._budget.begin()
        weak_bound = None if self.network.whole else self._weak_bound
        ticket = count()
        queue = [(window.bound, next(ticket), window) for window in self._first_windows()]
        heapq.heapify(queue)
        lower_bound, started, polished = math.inf, False, False
        while queue and not (started and self._budget.used >= 1):
            window = heapq.heappop(queue)[-1]
            # Until there is a plan to beat, dive into the better half.
            while window.bound < self._goal(window):
                if window.effort == len(self._params.levels):
                    lower_bound = min(lower_bound, window.bound)
                    break
                parts = sorted(self._process(window), key=lambda part: part.bound)
                started = True
                if not polished and self._budget.used > 0.4:
                    self._polish()
                    polished = True
                diving = parts and not self._best and self._budget.used < 1
                for part in parts[bool(diving) :]:
                    heapq.heappush(queue, (self._urgency(part), next(ticket), part))
                if not diving:
                    break
                window = parts[0]
        lower_bound = min(
            [lower_bound, *(window.bound for *_, window in queue if window.bound < self._goal(window))]
        )
        if not polished and (lower_bound < self._cutoff or not self.network.whole):
            self._polish()
        return found_among(
            self.met.values(), horizon, keep, lower_bound if weak_bound is None else weak_bound
        )

    def _urgency(self, window: _Window) -> float:
        """The lowest bound goes first, as it sets the gap, unless cheaper searches wait elsewhere."""
        return (
            window.bound + (self._goal(window) - window.bound) * (1 - 0.75**window.effort)
            if window.effort
            else window.bound
        )

    @property
    def steps(self) -> int:
        return self._budget.steps

    @cached_property
    def _weak_bound(self) -> float:
        from batchopt.structure.exact.weak_bound import task_lower_bound  # few searches need intervals

        return task_lower_bound(self.costing)

    def _polish(self) -> None:
        """Local search from the best plan met, or from the quickest if none keeps to the horizon."""
        budget, before = self._budget, self.costing.evaluations
        start = min(self.met.values(), key=lambda p: (max(p.time, self._horizon), p.cost), default=None)
        allowed = int(min(budget.allowance / 4 / self._params.costing_steps, 50_000))
        search = Heuristic(self.costing, "lb-ls", self._seed, budget.deadline.share(0.4), allowed)
        self._record(search.search(self._horizon, self._keep, start and start.plan).points)
        budget.steps += (self.costing.evaluations - before) * self._params.costing_steps

    def _count_paths(self, options: StageOptions) -> float:
        """An upper limit, as it lets units be used twice."""
        slots, ways = self.network.slots, {0: 1.0}
        sizes = np.bincount(options.slot, minlength=len(slots))
        for tail, head, size in zip(slots.tail.tolist(), slots.head.tolist(), sizes.tolist(), strict=True):
            ways[head] = ways.get(head, 0.0) + ways.get(tail, 0.0) * size
        return max(ways.values())

    def _first_windows(self) -> Iterator[_Window]:
        network, slots = self.network, self.network.slots
        if not slots.rate.any():
            return
        copies = network.copies[slots.group]
        low = max(slots.rate[slots.rate > 0].min(), self.costing.demand / self._horizon)
        high = (slots.rate * copies).sum(1).max() * (1 + TIE)
        # No plan has more rent or spending than these.
        self._most_rent = network.layers * (slots.fixed + (slots.rent * copies).sum(1)).max()
        self._most_spending = network.layers * max(slots.spending.max(), 0.0)
        root = _Window(
            low, high, -math.inf, np.zeros(len(network.stock)), np.arange(len(slots)), self._options
        )
        if self._staircase is None:
            yield from [root] * bool(low <= high)
            return
        rates, bounds = self._staircase.rates.tolist(), self._staircase.bounds.tolist()
        # The best step gets a window to itself: with rent alone, it holds the optimum.
        bound, least = (
            math.inf,
            min((b for b, rate in zip(bounds, rates, strict=True) if rate >= low), default=None),
        )
        for i, rate in enumerate(rates):
            if rate >= low:
                bound = min(bound, bounds[i])
                if (
                    i + 1 == len(rates)
                    or rates[i + 1] > low * self._params.wide
                    or least in bounds[i : i + 2]
                ):
                    yield replace(root, low=low, high=rate, bound=bound)
                    low, bound = math.nextafter(rate, math.inf), math.inf

    def _goal(self, window: _Window) -> float:
        """The bound that closes a window: the cost to beat, or more than any plan in it could cost."""
        return min(self._cutoff, 1.01 * (self._most_rent / window.low + self._most_spending) + 1.0)

    def _process(self, window: _Window) -> list[_Window]:
        """What is left open of a window after one round of work on it."""
        if window.options is not None:
            return self._search_listed(window, window.options)
        _, most, rounds = self._params.levels[window.effort]
        first, deadline = window.bound == -math.inf, self._budget.deadline
        shares = Shares(self.network, window.slots, window.low, window.high)
        goal = self._goal(window)
        bound, multipliers = update_multipliers(
            shares.bound, self.network.stock, window.multipliers, goal, rounds, deadline
        )
        self._budget.steps += (rounds + 4) * (shares.room.size // 2 + self._params.pass_steps)
        if bound >= goal:
            return []
        slots = window.slots[sum(shares.through(multipliers)) < goal]
        window = replace(window, bound=max(window.bound, bound), multipliers=multipliers, slots=slots)
        guesses = [
            point
            for path in shares.likely_paths(multipliers)
            for point in greedy_points(self.network, path, window.low, window.high, multipliers, deadline)
        ]
        self._record(guesses)
        self._budget.steps += (
            2 * self._params.costing_steps * sum(len(step.groups) for guess in guesses for step in guess.plan)
        )
        goal = self._goal(window)
        if first and not self._best and shares.out_of_reach(goal, deadline):
            return []
        if window.high > window.low * self._params.wide:
            return self._halves(window)
        options, lost, steps = promising_options(
            Shares(self.network, slots, window.low, window.high), multipliers, goal, most, deadline
        )
        self._budget.steps += 3 * steps + 4 * self._params.pass_steps
        if lost >= goal:
            return [replace(window, options=options)]
        before = self._cutoff
        tuned = self._tune(replace(window, bound=-math.inf), options)
        lower_bound = min(self._find_paths(*tuned)[:2]) if tuned else math.inf
        return self._retry(replace(window, bound=max(window.bound, min(lower_bound, lost))), before)

    def _search_listed(self, window: _Window, options: StageOptions) -> list[_Window]:
        if self._staircase:
            rates = self._staircase.rates
            first, last = np.searchsorted(rates, (window.low, window.high))
            steps = first + np.flatnonzero(self._staircase.bounds[first : last + 1] < self._goal(window))
            if not len(steps):
                return []
            low = max(window.low, math.nextafter(rates[steps[0] - 1], math.inf) if steps[0] else 0.0)
            window = replace(window, low=low, high=min(window.high, rates[steps[-1]]))
        # The line's rate is the capacity of one of its stages.
        able = options.capacity >= window.low
        rates = options.capacity[able & (options.capacity <= window.high)]
        if not len(rates):
            return []
        before = self._cutoff
        tuned = self._tune(replace(window, low=rates.min(), high=rates.max()), options[able])
        if not tuned:
            return []
        window = replace(tuned[0], options=tuned[1].options)
        if window.high > window.low * self._params.wide and not (self._few or self._staircase):
            return self._halves(window)
        outranked, lost, rate = self._find_paths(*tuned)
        window = replace(window, bound=max(window.bound, min(outranked, lost)))
        if window.bound >= self._goal(window):
            return []
        if (lost >= outranked or (self._staircase and window.effort)) and window.low < window.high:
            # Only the width of the window is in the way, and the best path shows where to cut it.
            return self._halves(window, rate)
        return self._retry(window, before)

    def _tune(self, window: _Window, options: StageOptions) -> tuple[_Window, LagrangianRelaxation] | None:
        """Better multipliers, and the options that survive them; None if these close the window."""
        if not len(options):
            return None
        relaxation, goal = LagrangianRelaxation(self.network, options, window.high), self._goal(window)
        self._budget.steps += len(options) + self._params.pass_steps
        if self._few or self._staircase:
            return window, relaxation
        rounds = self._params.levels[window.effort].updates
        bound, multipliers = update_multipliers(
            relaxation.bound, self.network.stock, window.multipliers, goal, rounds, self._budget.deadline
        )
        self._budget.steps += rounds * (len(options) // 4 + self._params.pass_steps)
        if bound >= goal or not len(options := relaxation.below(multipliers, goal)):
            return None
        window = replace(window, bound=max(window.bound, bound), multipliers=multipliers)
        return window, LagrangianRelaxation(self.network, options, window.high)

    def _find_paths(self, window: _Window, relaxation: LagrangianRelaxation) -> tuple[float, float, float]:
        """Records the best plans. Returns the two bounds of `Reached`, and the rate of the likeliest path."""
        guide = None
        if self._staircase and window.effort:
            guide = self._staircase.exact_guide(relaxation)
            self._budget.steps += self._staircase.splits // 8
        elif self._staircase:
            guide = self._staircase.guide(window.low, window.high)
        width = self._params.few_paths if self._few else self._params.levels[window.effort].labels
        if guide and self._cutoff == math.inf and not window.effort:
            width = min(width, self._params.first_width)
        reached = LabelSearch(relaxation, window.multipliers, self._goal(window), guide).run(
            self._keep, width, self._budget.deadline
        )
        self._budget.steps += reached.steps + self.network.layers * self._params.pass_steps
        if not len(reached.paths):
            return reached.outranked, reached.lost, window.low
        options, paths, taken = relaxation.options, reached.paths, reached.paths >= 0
        rates = np.where(taken, options.capacity[paths], np.inf).min(1)
        costs = (options.rent[paths] * taken).sum(1) / rates + (options.spending[paths] * taken).sum(1)
        self.costing.evaluations += len(paths)
        self._record(
            [
                Point(
                    float(costs[i]),
                    self.costing.demand / float(rates[i]),
                    self.network.plan(options.slot[row], options.groups[row]),
                )
                for i in np.argsort(costs, kind="stable")[: self._keep]
                if costs[i] < self._cutoff and len(row := paths[i][taken[i]])
            ]
        )
        return reached.outranked, reached.lost, rates[(relaxation.costs[paths] * taken).sum(1).argmin()]

    def _record(self, points: list[Point]) -> None:
        self.met |= {point.plan: point for point in points}
        self._best = best_points(self.met.values(), self._horizon, self._keep)
        self._cutoff = cost_to_beat(self._best, self._keep)

    def _retry(self, window: _Window, cutoff_before: float) -> list[_Window]:
        """After a search that ran out of room: again with a better plan to beat, narrower, or harder."""
        goal = self._goal(window)
        if window.bound >= goal:
            return []
        if self._staircase and not window.effort:
            return [replace(window, effort=1)]
        gap = goal - window.bound
        if cutoff_before - goal > gap / 2 and goal == self._cutoff:
            return [window]
        if (window.high / window.low - 1) * abs(window.bound) > max(gap / 2, 1e-3 * abs(window.bound)):
            return self._halves(window)
        return [replace(window, effort=window.effort + 1)]

    @staticmethod
    def _halves(window: _Window, rate: float = math.inf) -> list[_Window]:
        if not window.low <= rate < window.high or window.high > window.low * 1.01:
            rate = min(max(math.sqrt(window.low * window.high), window.low), math.nextafter(window.high, 0.0))
        return [replace(window, low=math.nextafter(rate, math.inf)), replace(window, high=rate)]
