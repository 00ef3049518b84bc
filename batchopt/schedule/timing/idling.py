"""The cheapest times of a timetable, where it may pay to wait: for rent by the hour, or against earliness.

They are those of a linear program, in which each activity stays in its shift and between its outages.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from batchopt.schedule.calendar import INSTANT
from batchopt.schedule.timing.network import Conflict, TimePoint
from batchopt.schedule.timing.operations import just_in_time
from batchopt.schedule.timing.orders import deliveries, finishes
from batchopt.schedule.timing.pricing import assess, campaign_rents, fixed_starts, rented_spans
from batchopt.schedule.timing.timetable import Timetable

# The price of an hour's distance from the starting times, as a share of the least other price.
_TIES = 1e-5


def cheapest_times(
    table: Timetable, earliest: Sequence[float], hints: Mapping[int, float]
) -> Sequence[float]:
    """No hard date is missed by more than at the `earliest` times. `hints` are a solver's own, by node."""
    options = [earliest]
    for start in _starts(table, earliest, hints):
        options += [start, *filter(None, [_TimesProgram(table, start, earliest).solve()])]
    return min(reversed(options), key=lambda times: assess(table, times)[0])


def _starts(
    table: Timetable, earliest: Sequence[float], hints: Mapping[int, float]
) -> Iterator[Sequence[float]]:
    """Times that settle each activity's shift: early ones, an earlier plan's or a solver's, and late ones."""
    network, problem = table.network, table.problem
    fixed = {visit.begin[0]: earliest[visit.begin[0]] for visit, _ in fixed_starts(table)}
    yield earliest if fixed else just_in_time(table)
    if problem.earlier:
        bounds = list(network.lower_bounds)
        for visit in table.visits:
            if (known := problem.earlier.planned.get(visit.key)) and visit.begin[0] not in fixed:
                for node, start in zip(visit.nodes, known[1], strict=True):
                    bounds[node] = max(bounds[node], start)
        with suppress(Conflict):
            yield network.earliest(bounds)
    elif hints and not fixed and (network.manned or network.stretches):
        with suppress(Conflict):
            yield network.earliest(
                [max(own, hints.get(n, own)) for n, own in enumerate(network.lower_bounds)]
            )
    early = any(order.early_cost for product in problem.products for order in product.orders)
    if (network.manned or network.stretches) and (early or not problem.earlier):
        ends, filled = table.ends(earliest), deliveries(table, earliest)
        limits = {
            visit: ends[visit.job.plan.name] for visit in table.finals if not visit.job.plan.product.orders
        }
        for order, finish in finishes(filled, earliest).items():
            for visit, _ in filled[order]:
                name = visit.job.plan.name
                latest = min(problem.horizon, problem.due[name]) if order.early_cost else ends[name]
                limits[visit] = min(limits.get(visit, math.inf), max(finish, min(order.due, latest)))
        uppers = {visit.empty: limit - visit.load.empty for visit, limit in limits.items()}
        late = network.latest(earliest, uppers | fixed)
        bounds = list(network.lower_bounds)
        for node in (node for visit in table.visits for node in (visit.begin[0], visit.fill, visit.empty)):
            bounds[node] = max(bounds[node], late[node])
        with suppress(Conflict):
            yield network.earliest(bounds)


class _TimesProgram:
    """The linear program in the times, and in further moments such as the makespan."""

    def __init__(self, table: Timetable, start: Sequence[float], earliest: Sequence[float]) -> None:
        network, self._start = table.network, start
        self._lower, self._upper = list(network.lower_bounds), [math.inf] * len(start)
        self._prices = [0.0] * len(start)
        self._lags = [(node, other, lag) for node, own in enumerate(network.lags) for other, lag in own]
        for node, time in network.pinned.items():
            self._lower[node] = self._upper[node] = time
        for visit, _ in fixed_starts(table):
            self._upper[visit.begin[0]] = earliest[visit.begin[0]]
        self._keep_to_calendar(table)
        self._price_campaigns(table, earliest)
        self._price_orders(table, earliest)
        # Of equal costs, that is better in which a batch is charged late, rather than held.
        self._held = [(visit.fill, visit.empty) for visit in table.visits if not table.problem.earlier]
        # Nor should a unit stand prepared or dirty, where each activity has its own time.
        stepwise = (visit for visit in table.visits if hasattr(visit, "nodes") and not table.problem.earlier)
        self._held += [(visit.begin[0], visit.end[0]) for visit in stepwise]
        for rent, first, last in rented_spans(table):
            self._prices[first[0]] -= rent
            self._prices[last[0]] += rent

    def solve(self) -> list[float] | None:
        from scipy.optimize import linprog
        from scipy.sparse import coo_array, hstack

        count, prices = len(self._start), np.array(self._prices)
        origin = np.concatenate([self._start, np.zeros(len(prices) - count)])
        lower, upper = np.array(self._lower) - origin, np.array(self._upper) - origin
        lower[:count], upper[:count] = np.minimum(lower[:count], 0.0), np.maximum(upper[:count], 0.0)
        firsts, seconds, lags = (np.array(column) for column in zip(*self._lags, strict=True))
        rows = np.tile(np.arange(len(lags)), 2)
        signs = np.repeat([1.0, -1.0], len(lags))
        matrix = coo_array((signs, (rows, np.concatenate([firsts, seconds]))), (len(lags), len(prices)))
        # Each time is its start, plus a step up and less a step down, so that ties leave it where it is.
        prices /= np.abs(prices)[np.abs(prices) > 1e-9].min(initial=math.inf)
        for fill, empty in self._held:
            prices[[fill, empty]] += -10 * _TIES, 10 * _TIES
        ties = _TIES * (np.arange(len(prices)) < count)
        found = linprog(
            np.concatenate([ties + prices, ties - prices]),
            A_ub=hstack([matrix, -matrix]),
            b_ub=origin[seconds] - origin[firsts] - lags,
            bounds=np.column_stack(
                [
                    np.maximum(np.concatenate([lower, -upper]), 0.0),
                    np.maximum(np.concatenate([upper, -lower]), 0.0),
                ]
            ),
            method="highs-ds",
        )
        if found.status != 0:
            return None
        return (origin + found.x[: len(prices)] - found.x[len(prices) :])[:count].tolist()

    def _moment(self, price: float, lower: float = 0.0, upper: float = math.inf) -> TimePoint:
        self._prices.append(price)
        self._lower.append(lower)
        self._upper.append(upper)
        return len(self._prices) - 1, 0.0

    def _order(self, first: TimePoint, second: TimePoint) -> None:
        self._lags.append((first[0], second[0], first[1] - second[1]))

    def _keep_to_calendar(self, table: Timetable) -> None:
        lower, upper, start = self._lower, self._upper, self._start
        for node, (shifts, hours) in table.network.manned.items():
            opens, closes = shifts.around(start[node])
            lower[node], upper[node] = max(lower[node], opens), min(upper[node], closes - hours)
        for node, stretches in table.network.stretches.items():
            for (first, lead), tail, (starts, ends) in stretches:
                index = bisect_right(ends, start[first] + lead + INSTANT)
                if index:
                    lower[first] = max(lower[first], ends[index - 1] - lead)
                if index < len(starts):
                    upper[node] = min(upper[node], starts[index] - tail)

    def _price_campaigns(self, table: Timetable, earliest: Sequence[float]) -> None:
        problem, rents, soonest = table.problem, campaign_rents(table), table.ends(earliest)
        mixed = problem.policy.interleaved
        hourly = problem.time_price + mixed * sum(rents.values())
        makespan = self._moment(hourly, upper=max(problem.horizon, *soonest.values()))
        ends, starts = {}, {}
        for name, rent in rents.items():
            ends[name] = self._moment(0.0 if mixed else rent, upper=max(problem.due[name], soonest[name]))
            starts[name] = self._moment(0.0 if mixed else -rent)
            self._order(ends[name], makespan)
        for visit in table.finals:
            self._order(visit.emptied, ends[visit.job.plan.name])
        for visit in () if mixed else table.visits:
            self._order(starts[visit.job.plan.name], visit.begin)

    def _price_orders(self, table: Timetable, earliest: Sequence[float]) -> None:
        soonest = finishes(deliveries(table, earliest), earliest)
        for order, parts in deliveries(table, self._start).items():
            if order.due == math.inf:
                continue
            limit = max(order.due, soonest[order]) if order.late_cost is None else math.inf
            late = self._moment(order.late_cost or 0.0, order.due, limit)
            for visit, _ in parts:
                self._order(visit.emptied, late)
            if order.early_cost:
                last = max((visit for visit, _ in parts), key=lambda v: self._start[v.empty] + v.load.empty)
                self._order(self._moment(-order.early_cost, -math.inf, order.due), last.emptied)
