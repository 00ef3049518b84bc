"""Lower bounds on a scheduling problem that hold for any batches, units and order."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from batchopt.schedule.amounts import SLACK, batch_count
from batchopt.schedule.problem import ScheduledProduct, SchedulingProblem, Straight


class LowerBound(NamedTuple):
    """What no schedule that meets the dates can beat. The objective is infinite if none meets them."""

    objective: float
    end: float
    paid: float  # the least that batches and changeovers cost
    changing: float  # the least that changeovers do


class StageBound(NamedTuple):
    """The least that one stage of a product needs."""

    units: frozenset[str]
    head: float  # from the product's start until the stage can be filled
    span: float  # from its first filling to the end of its last emptying
    tail: float  # from then to the product's last discharge
    work: float  # hours of its units, set-ups and cleanings included
    setup: float  # the most of those hours, for each unit, that may come before its span
    cleaning: float  # and after it
    cost: float


def lower_bound(problem: SchedulingProblem, whole: bool = True) -> LowerBound:
    """Without `whole`, batches may be fractional, which makes the bound smooth in the settings."""
    stages = {product.name: stage_bounds(product, whole) for product in problem.products}
    lengths = {name: _length(own) for name, own in stages.items()}
    pools: dict[frozenset[str], list[str]] = {}
    for name, own in stages.items():
        for units in {stage.units for stage in own}:
            pools.setdefault(units, []).append(name)
    cost = sum(stage.cost for own in stages.values() for stage in own)
    for product in problem.products if problem.policy.basis != "campaign" else ():
        for stage, bound in zip(product.stages, stages[product.name], strict=True):
            if len(stage.units) == len(stage.groups):  # of units in phase, some may be occupied for less
                cost += bound.work * min(problem.unit_rents[unit] for unit in stage.units)
    visitors = {product.name: product.units for product in problem.products}
    changing = least_changeovers(problem.changeover, pools, visitors) if problem.changeovers else {}
    cost += (turning := sum(least(0.0, 1.0) for least in changing.values()))
    late = any(p.release + lengths[p.name] > p.due * (1 + SLACK) for p in problem.products)
    if problem.policy.interleaved:
        rent = problem.hourly
        end = max(product.release + lengths[product.name] for product in problem.products)
        objective = cost + rent * end
        for units in pools:
            within = [
                (problem.release[name], s) for name, own in stages.items() for s in own if s.units <= units
            ]
            hours = _pool_hours(units, within)
            least = changing.get(units, lambda *_: 0.0)
            end = max(end, hours + least(1 / len(units), 0.0))
            objective = max(objective, cost + rent * hours + least(rent / len(units), 1.0) - least(0.0, 1.0))
        objective = max(objective, cost + rent * end)
    else:
        end = 0.0
        for product in sorted(problem.products, key=lambda product: product.release):
            end = max(end, product.release) + lengths[product.name]
        objective = cost + problem.time_price * end + sum(p.rent * lengths[p.name] for p in problem.products)
    return LowerBound(
        math.inf if late or end > problem.horizon * (1 + SLACK) else objective, end, cost, turning
    )


def _length(stages: Sequence[StageBound]) -> float:
    """Of one product's campaign."""
    pools = (
        _pool_hours(units, [(0.0, s) for s in stages if s.units <= units])
        for units in {s.units for s in stages}
    )
    return max(*pools, *(stage.head + stage.span + stage.tail for stage in stages))


def _pool_hours(units: Collection[str], stages: Sequence[tuple[float, StageBound]]) -> float:
    """The soonest end if units share out the work of these stages, each with its release."""
    first = min(release + s.head - s.setup for release, s in stages)
    last = min(s.tail - s.cleaning for _, s in stages)
    return first + sum(s.work for _, s in stages) / len(units) + last


def stage_bounds(product: ScheduledProduct, whole: bool = True) -> list[StageBound]:
    demand, bounds = product.demand / (1 + SLACK), []
    curves = [[group.curves() for group in stage.groups] for stage in product.stages]
    smallest, largest = dict[int, float](), dict[int, float]()
    for train in product.trains:
        groups = [product.stages[stage].groups for stage in train]
        smallest |= dict.fromkeys(
            train, min(max(min(g.least for g in own) for own in groups), demand) * (1 - SLACK)
        )
        largest |= dict.fromkeys(train, min(max(g.greatest for g in own) for own in groups))
    passing = [
        min((c.fill + c.filtration + c.work).at(smallest[s]) for c in own) for s, own in enumerate(curves)
    ]
    leaving = [min((c.work + c.empty).at(smallest[s]) for c in own) for s, own in enumerate(curves)]
    # Only a link that fills its taker is known to hold up all of the taker's work.
    links = {link.feeder: link for link in product.links}
    links = (
        {feed.feeder: feed.link for feed in product.feeds if feed.link and feed.filling}
        if product.feeds
        else links
    )
    heads, tails = [0.0] * len(curves), [0.0] * len(curves)
    for feeder, (_, taker, *_) in reversed(links.items()):
        tails[feeder] = leaving[taker] + tails[taker]
    for index, (stage, own) in enumerate(zip(product.stages, curves, strict=True)):
        head = max(heads[index], min(c.setup.at(smallest[index]) for c in own))
        link, sizes = (
            links.get(index),
            [min(g.greatest, largest[index], product.demand) for g in stage.groups],
        )
        filters = (
            [c.filtration for c in curves[link.taker]] if link and not link.storage else [Straight(0.0, 0.0)]
        )
        draining = Straight(*map(min, zip(*filters, strict=True)))
        gaps = [c.setup + c.cleaning for c in own]
        cycles = [
            c.fill + c.filtration + c.work + c.empty + draining + gap
            for c, gap in zip(own, gaps, strict=True)
        ]
        idle = [gap.at(size) for gap, size in zip(gaps, sizes, strict=True)]
        # A filter's work overlaps its feeder's emptying, and so does not follow it.
        span = _least_span(demand, list(zip(cycles, idle, sizes, strict=True)), whole)
        work, cost = (_least_total(demand, lines, sizes, whole) for lines in (cycles, [c.cost for c in own]))
        setup = max(c.setup.at(size) for c, size in zip(own, sizes, strict=True))
        cleaning = max(c.cleaning.at(size) for c, size in zip(own, sizes, strict=True))
        bounds.append(
            StageBound(frozenset(stage.units), head, span, tails[index], work, setup, cleaning, cost)
        )
        if link:  # a charge that is not the first may come as late as the end of the filling
            first = index == min(other.feeder for other in links.values() if other.taker == link.taker)
            late = (c.fill.at(largest[link.taker]) if c.exact else math.inf for c in curves[link.taker])
            heads[link.taker] = max(heads[link.taker], head + passing[index] - (0.0 if first else max(late)))
    return bounds


def _least_total(demand: float, lines: Sequence[Straight], sizes: Sequence[float], whole: bool) -> float:
    """The least sum of a time or cost over batches that make the demand."""
    count = batch_count(demand, max(sizes)) if whole else max(demand / max(sizes), 1.0)
    apart = count * min(line.fixed for line in lines) + demand * min(line.slope for line in lines)
    return max(apart, demand * min(line.at(size) / size for line, size in zip(lines, sizes, strict=True)))


def _least_span(demand: float, groups: Sequence[tuple[Straight, float, float]], whole: bool) -> float:
    """The least time in which groups make the demand. Each has a cycle, hours to spare, and a size."""

    def made(span: float) -> float:
        amount = 0.0
        for (fixed, slope), spare, size in groups:
            hours = span + spare
            full = hours / (fixed + slope * size) if fixed or slope else math.inf
            if not whole or full == math.inf:
                amount += full * size
            else:  # whole batches, and perhaps one more that shares out the time that is left
                count = math.floor(full + 1e-9)
                amount += max(
                    count * size, min((hours - (count + 1) * fixed) / slope, full * size) if slope else 0.0
                )
        return amount

    low, high = 0.0, min(math.ceil(demand / size) * cycle.at(size) for cycle, _, size in groups)
    for _ in range(45):
        low, high = (low, middle) if made(middle := (low + high) / 2) >= demand else (middle, high)
    return low


def least_changeovers(
    changeover: Callable[[str, str, str], tuple[float, float]],
    pools: Mapping[frozenset[str], Sequence[str]],
    visitors: Mapping[str, Iterable[str]],
) -> dict[frozenset[str], Callable[[float, float], float]]:
    """For pools that share no unit, the least sum of their changeovers, at prices on their time and cost.

    `pools` names the products that must visit each pool, and `visitors` the units that each may visit.
    Every product but one for each unit follows another: an assignment problem, on the shortest detours.
    """
    from scipy.optimize import linear_sum_assignment

    def least_of(units: frozenset[str], names: Sequence[str]) -> Callable[[float, float], float]:
        guests = [
            *names,
            *(name for name, own in visitors.items() if name not in names and not units.isdisjoint(own)),
        ]
        table = np.array([[[changeover(unit, a, b) for b in guests] for a in guests] for unit in units])

        def least(time_price: float, cost_price: float) -> float:
            steps = (table @ (time_price, cost_price)).min(axis=0)
            for via in range(len(guests)):
                steps = np.minimum(steps, steps[:, [via]] + steps[[via]])
            matrix = np.zeros((len(names) + len(units),) * 2)
            matrix[: len(names), : len(names)] = steps[: len(names), : len(names)] + np.diag(
                [np.inf] * len(names)
            )
            return float(matrix[linear_sum_assignment(matrix)].sum())

        return least

    found, taken = {}, set[str]()
    for units, names in sorted(pools.items(), key=lambda item: (len(item[0]), sorted(item[0]))):
        if len(names) > len(units) and taken.isdisjoint(units):
            found[units] = least_of(units, names)
            taken |= units
    return found
