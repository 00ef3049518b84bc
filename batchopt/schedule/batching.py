"""Free batches: the routes and sizes that one train can give a demand, and changes to them."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from itertools import product as cross

import numpy as np

from batchopt.schedule.amounts import SLACK, batch_count, trim
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Batch, Load, Route, passage, round_robin
from batchopt.schedule.problem import ScheduledProduct

TrainBatches = tuple[Batch, ...]
# With more routes than this, only those that pair the groups in turn or by size are tried.
_ROUTES = 64
# A batch with no least fill is still no smaller than this share of what its route holds.
_SMALLEST = 1e-3
_FEW = 4


class TrainBatching:
    """The ways to divide a product's demand among the batches of one train."""

    def __init__(self, product: ScheduledProduct, index: int) -> None:
        self.product, self.stages, self.demand = product, product.trains[index], product.demand
        self.most = product.most_batches(index)
        groups = [product.stages[stage].groups for stage in self.stages]
        # By route: the least and the greatest batch.
        self.windows: dict[Route, tuple[float, float]] = {}
        for route in _routes([[group.greatest for group in own] for own in groups]):
            path = [own[group] for own, group in zip(groups, route, strict=True)]
            least, greatest = max(g.least for g in path), min(g.greatest for g in path)
            apart = all(set(one.units).isdisjoint(other.units) for one, other in pairwise(path))
            if apart and least <= min(greatest, self.demand) * (1 + SLACK):
                self.windows[route] = min(least, greatest), greatest
        self._sequences: dict[bool, tuple[list[tuple[float, Route]], Iterator[tuple[float, Route]]]] = {}

    @property
    def orders(self) -> tuple[bool, ...]:
        """The values of `eager` that can give different routes."""
        return (False, True) if len({greatest for _, greatest in self.windows.values()}) > 1 else (False,)

    def routes(self, count: int, eager: bool = False) -> list[Route]:
        """The routes of `count` batches in order of charging, or of the fewest that hold the demand.

        Each batch takes the route that makes most for its time or, if `eager`, that ends it soonest.
        """
        if len(self.windows) < 2:
            return [
                r
                for r, (_, size) in self.windows.items()
                for _ in range(max(count, batch_count(self.demand, size)))
            ]
        if eager not in self._sequences:
            self._sequences[eager] = [], self._dispatched(eager)
        known, more = self._sequences[eager]
        held, taken = 0.0, 0
        while (taken < count or held * (1 + SLACK) < self.demand) and taken <= self.most:
            if taken == len(known):
                known.append(next(more))
            held, taken = held + self.windows[known[taken][1]][1], taken + 1
        return [route for _, route in (sorted(known[:taken]) if len(self.stages) == 1 else known[:taken])]

    def in_turn(self) -> list[Route]:
        """One round of the routes on which each stage's groups simply take turns."""
        groups = [range(len(self.product.stages[stage].groups)) for stage in self.stages]
        return [route for route in round_robin(groups, _ROUTES) if route in self.windows]

    def _dispatched(self, eager: bool) -> Iterator[tuple[float, Route]]:
        """The start and route of one full batch after another, with the train to itself."""
        passages: dict[Route, tuple[Load, ...]] = {}
        for route, (least, greatest) in self.windows.items():
            for amount in (min(greatest, self.demand), (least + min(greatest, self.demand)) / 2):
                try:
                    passages.setdefault(route, passage(self.product, self.stages, Batch(route, amount)))
                except Unschedulable:
                    continue
        if not passages:
            raise Unschedulable(
                [f"{self.product.name}: a task has a negative or undefined time; check its formulas"]
            )
        rates: list[dict[int, float]] = [{} for _ in self.stages]
        for loads in passages.values():
            for own, load in zip(rates, loads, strict=True):
                own[load.group] = max(own.get(load.group, 0.0), load.amount / max(load.cycle, 1e-9))
        pace = 0.0 if eager else 1 / min(sum(own.values()) for own in rates)
        free = {(load.stage, load.group): 0.0 for loads in passages.values() for load in loads}

        def fills(loads: Sequence[Load]) -> list[float]:
            times, time = [], 0.0
            for load in loads:
                times.append(time := max(time, free[load.stage, load.group] + load.setup))
                time += load.fill + load.work
            return [*times, time]

        def merit(route: Route) -> tuple[float, float]:
            loads = passages[route]
            times = fills(loads)
            return round(times[-1] + loads[-1].empty - pace * loads[0].amount, 9), round(times[0], 9)

        while True:
            loads = passages[route := min(passages, key=merit)]
            start, *leaves = fills(loads)
            for load, leave in zip(loads, leaves, strict=True):
                free[load.stage, load.group] = leave + load.empty + load.cleaning
            yield start, route

    def even(self, routes: Sequence[Route], alike: bool = False) -> TrainBatches | None:
        """Batches that fill their routes equally or, if `alike`, are of one size, as far as they can."""
        if not self._can_hold(routes):
            return None
        counts, alike = Counter(routes), alike or self.product.rule == "equal"
        shares = {route: 1.0 if alike else self.windows[route][1] for route in counts}
        if len(counts) == 1:
            return (Batch(routes[0], self.demand / len(routes)),) * len(routes)

        def amounts(level: float) -> dict[Route, float]:
            return {r: min(max(level * shares[r], self.windows[r][0]), self.windows[r][1]) for r in counts}

        # The total runs straight between the levels at which a route meets a limit.
        levels = sorted({limit / shares[route] for route in counts for limit in self.windows[route]})
        totals = [sum(counts[route] * amount for route, amount in amounts(level).items()) for level in levels]
        place = min(max(bisect_left(totals, self.demand), 1), len(levels) - 1)
        rise = totals[place] - totals[place - 1]
        share = (self.demand - totals[place - 1]) / rise if rise else 0.0
        sizes = amounts(levels[place - 1] + share * (levels[place] - levels[place - 1]))
        if self.product.rule == "equal" and max(sizes.values()) > min(sizes.values()) * (1 + SLACK):
            return None
        scale = self.demand / sum(counts[route] * size for route, size in sizes.items())
        batches = {route: Batch(route, size * scale) for route, size in sizes.items()}
        return tuple(batches[route] for route in routes)

    def weighted(self, routes: Sequence[Route], weights: Sequence[float]) -> TrainBatches | None:
        """Batches in proportion to the weights, as far as their routes allow."""
        if self.product.rule == "equal" or not self._can_hold(routes):
            return self.even(routes)
        limits = np.array([(self.least(route), self.windows[route][1]) for route in routes])
        shares = np.array(weights)
        levels = np.unique(limits / shares[:, None])  # the total runs straight between them
        totals = np.clip(np.outer(levels, shares), *limits.T).sum(axis=1)
        amounts = np.clip(np.interp(self.demand, totals, levels) * shares, *limits.T)
        batches = tuple(map(Batch, routes, (amounts * (self.demand / amounts.sum())).tolist()))
        return batches if self.allows(batches) else None

    def tapered(self, routes: Sequence[Route], small_first: bool) -> TrainBatches | None:
        """Full batches, but for the last or the first."""
        if not self._can_hold(routes) or self.product.rule == "equal":
            return None
        order = range(len(routes))[:: -1 if small_first else 1]
        amounts = trim(
            self.demand, [self.windows[r][1] for r in routes], list(map(self.least, routes)), order
        )
        return tuple(map(Batch, routes, amounts)) if amounts else None

    def following(
        self, routes: Sequence[Route], cuts: Sequence[float], small_first: bool
    ) -> TrainBatches | None:
        """Batches that end where a neighbouring train's do, at its `cuts`, as far as they can."""
        if not self._can_hold(routes) or self.product.rule == "equal":
            return None
        least, room = (sum(self.windows[route][side] for route in routes) for side in (0, 1))
        batches, made = [], 0.0
        for route in routes[:-1]:
            own = self.windows[route]
            least, room = least - own[0], room - own[1]
            low = max(made + self.least(route), self.demand - room)
            high = min(made + own[1], self.demand - max(least, self.least(routes[-1])))
            first, last = (
                bisect_left(cuts, low - 1e-9 * self.demand),
                bisect_right(cuts, high + 1e-9 * self.demand),
            )
            cut = (
                (cuts[first] if small_first else cuts[last - 1])
                if first < last
                else low
                if small_first
                else high
            )
            batches.append(Batch(route, cut - made))
            made = cut
        batches.append(Batch(routes[-1], self.demand - made))
        return tuple(batches) if self.allows(batches) else None

    def regrouped(self, cuts: Sequence[float], largest: float, small_first: bool) -> TrainBatches | None:
        """Batches that each join whole ones of a neighbouring train, up to `largest`, or are parts of one."""
        if self.product.rule == "equal" or not self.windows:
            return None
        if small_first:
            cuts = [*(self.demand - cut for cut in cuts[-2::-1]), self.demand]
        routes = self.routes(min(len(cuts) + len(self.routes(0)), self.most))
        batches, made, sliver = list[Batch](), 0.0, 1e-9 * self.demand
        while (first := bisect_right(cuts, made + sliver)) < len(cuts):
            count, held = 0, 0.0
            while held + sliver < cuts[first] - made:
                if len(batches) + count == len(routes):
                    return None
                held, count = held + self.windows[routes[len(batches) + count]][1], count + 1
            own = routes[len(batches) : len(batches) + count]
            last = (
                max(bisect_right(cuts, made + min(held, largest) + sliver) - 1, first)
                if count == 1
                else first
            )
            while last > first and 0 < self.demand - cuts[last] - sliver < self.least(own[0]):
                last -= 1
            batches += [Batch(route, (cuts[last] - made) * self.windows[route][1] / held) for route in own]
            made = cuts[last]
        return tuple(batches[:: -1 if small_first else 1]) if self.allows(batches) else None

    def sized(
        self, routes: Sequence[Route], cuts: Sequence[Sequence[float]] = ()
    ) -> Iterator[TrainBatches | None]:
        """Each pattern of sizes for these routes, the even ones first."""
        if not self._can_hold(routes):
            return
        yield self.even(routes)
        if len({self.windows[route][1] for route in set(routes)}) > 1:
            yield self.even(routes, alike=True)
        for small_first in (False, True):
            yield self.tapered(routes, small_first)
            yield from (self.following(routes, own, small_first) for own in cuts)
        # Of few batches, the first or the last may serve several of a neighbour's.
        for own in cuts if 1 < len(routes) <= _FEW else ():
            for skipped in range(1, min(len(own) - len(routes), _FEW)):
                yield self.following(routes, own[skipped:], True)
                yield self.following(routes, own[: -1 - skipped], False)

    def rerouted(self, routes: Sequence[Route]) -> Iterator[list[Route]]:
        """The routes with one batch dropped, moved to other units, or exchanged with the next."""
        for place in reversed(range(len(routes) if len(self.windows) > 1 else 0)):
            before, route, after = routes[:place], routes[place], routes[place + 1 :]
            yield [*before, *after]
            for other in self.windows:
                if sum(a != b for a, b in zip(route, other, strict=True)) == 1:
                    yield [*before, other, *after]
            if after and after[0] != route:
                yield [*before, after[0], route, *after[1:]]
        for route in self.windows if len(self.windows) > 1 else ():
            yield from ([*routes, route], [route, *routes])

    def recut(self, batches: TrainBatches, cuts: Sequence[Sequence[float]]) -> Iterator[TrainBatches]:
        """The batches with the line between two of them moved to a neighbour's cut, or to a limit."""
        own = [0.0, *cuts_of(batches)]
        for place, (one, other) in enumerate(pairwise(batches) if self.product.rule == "free" else ()):
            start, here, end = own[place : place + 3]
            low = max(start + self.least(one.route), end - self.windows[other.route][1])
            high = min(start + self.windows[one.route][1], end - self.least(other.route))
            for cut in sorted({low, high, *(c for side in cuts for c in side if low < c < high)}):
                if abs(cut - here) > SLACK * self.demand:
                    pair = Batch(one.route, cut - start), Batch(other.route, end - cut)
                    yield (*batches[:place], *pair, *batches[place + 2 :])

    def allows(self, batches: Sequence[Batch]) -> bool:
        """Whether each batch fits its route, and the product's rules on counts and sizes hold."""
        sizes = [batch.amount for batch in set(batches)]
        if self.product.rule == "equal" and max(sizes) > min(sizes) * (1 + SLACK):
            return False
        windows = ((self.windows.get(route, (math.inf, 0.0)), amount) for route, amount in set(batches))
        fit = all(
            amount > 0 and low * (1 - SLACK) <= amount <= high * (1 + SLACK)
            for (low, high), amount in windows
        )
        return fit and len(batches) <= (self.product.max_batches or math.inf)

    def least(self, route: Route) -> float:
        least, greatest = self.windows[route]
        return max(least, _SMALLEST * min(greatest, self.demand))

    def resized(self, batches: TrainBatches, count: int) -> TrainBatches:
        """Even batches of another count, whether or not they fit: other settings may make them."""
        if count == len(batches):
            return batches
        known = [batch.route for batch in batches]
        routes = self.routes(count)[:count] if self.windows else []
        routes = routes if len(routes) == count else (known * (count // len(known) + 1))[:count]
        sizes = {route: self._greatest(route) for route in routes}
        scale = self.demand / sum(map(sizes.__getitem__, routes))
        equal = self.product.rule == "equal" or self.product.tight  # a small store needs batches in step
        return tuple(Batch(route, self.demand / count if equal else sizes[route] * scale) for route in routes)

    def _greatest(self, route: Route) -> float:
        return min(self.product.stages[s].groups[g].greatest for s, g in zip(self.stages, route, strict=True))

    def _can_hold(self, routes: Sequence[Route]) -> bool:
        counts = Counter(routes).items()
        if not 0 < len(routes) <= self.most or not all(route in self.windows for route, _ in counts):
            return False
        least, room = (sum(count * self.windows[route][side] for route, count in counts) for side in (0, 1))
        return least * (1 - SLACK) <= self.demand <= room * (1 + SLACK)


def cuts_of(batches: Sequence[Batch]) -> list[float]:
    """The amount made by the end of each batch."""
    return list(accumulate(batch.amount for batch in batches))


def _routes(sizes: Sequence[Sequence[float]]) -> list[Route]:
    """Routes through stages whose groups hold `sizes`."""
    counts = list(map(len, sizes))
    if math.prod(counts) <= _ROUTES:
        return list(cross(*map(range, counts)))
    ranked = [sorted(range(len(own)), key=own.__getitem__, reverse=True) for own in sizes]
    lanes = (tuple(own[lane * len(own) // max(counts)] for own in ranked) for lane in range(max(counts)))
    return list(dict.fromkeys([*lanes, *round_robin(ranked, _ROUTES)]))
