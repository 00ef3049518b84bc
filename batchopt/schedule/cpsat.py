"""Improving and bounding a mixed campaign with CP-SAT. Its choices are kept, and its times are not."""

import math
from collections import Counter
from itertools import product

from batchopt.numerics.deadline import Deadline
from batchopt.schedule.cpsat_model import Model, Term, needs_circuit
from batchopt.schedule.effort import Effort
from batchopt.schedule.grid import Grid
from batchopt.schedule.network import Point
from batchopt.schedule.rules import WEEK, Rank
from batchopt.schedule.shop import Arrangement, Shop
from batchopt.schedule.solver import Solver
from batchopt.schedule.timetable import Timetable

# A larger model would spend all its time in presolve.
_MOST_VISITS, _MOST_ARCS = 600, 8000


def improve(shop: Shop, best: Arrangement, bound: Rank, effort: Effort) -> tuple[Arrangement, Rank]:
    """First the least lateness and then, if that is none, the least cost. Gives a better bound too."""
    if _too_large(shop, effort):
        return best, bound
    if best.rank.late:
        reach, whole = _reach(shop, best.rank)
        model = Model(shop, best, reach)
        best, least = _minimise(model, model.lateness(), best, effort, effort.deadline.share(0.6))
        if best.rank.late:
            return best, bound._replace(late=max(bound.late, whole * least / model.grid.scale))
    reach, whole = _reach(shop, best.rank)
    model = Model(shop, best, reach)
    grid = model.grid
    model.model.add(model.lateness() <= 0)
    if grid.exact:
        model.model.add(model.makespan >= grid.up(bound.end - 1e-6))
    if not model.changeover_costs:
        best, least = _minimise(model, model.makespan, best, effort, effort.deadline)
        end = max(bound.end, least / grid.scale)
        return best, Rank.of(0.0, shop.rent * end, end)
    prices = [(shop.rent / grid.scale, model.makespan), *model.changeover_costs]
    money = Grid([price for price, _ in prices], 1.0)
    factor = money.scale if money.exact else 1e12 / max(best.rank.cost, *(price for price, _ in prices))
    objective = sum(math.floor(price * factor + 1e-6) * term for price, term in prices)
    best, least = _minimise(model, objective, best, effort, effort.deadline)
    return best, bound._replace(cost=max(bound.cost, whole * least / factor))


def _too_large(shop: Shop, effort: Effort) -> bool:
    uses: Counter[str] = Counter()
    for plan, tally in shop.tallies.items():
        for load, count in tally.items():
            uses.update({unit: count for twin in plan.twins(load) for unit in twin.units})
    arcs = sum(count**2 for unit, count in uses.items() if needs_circuit(shop, unit))
    for point in shop.points:
        if point.capacity and len(point.stages) > 1:
            parcels = sum(len(plan.trains[-1].loads) for plan in shop.plans if plan.name in point.stages)
            arcs += parcels**2 * len(point.tanks) // 2
    return shop.visits > _MOST_VISITS * effort.scale**0.5 or arcs > _MOST_ARCS * effort.scale


def _reach(shop: Shop, rank: Rank) -> tuple[float, bool]:
    """The makespan up to which to search, and whether no better schedule can lie beyond it."""
    rules = shop.rules
    if not rank.late and (shop.rent or not rank.cost):
        worth = rank.cost / shop.rent if shop.rent else 0.0
        return max(rank.end, min(worth, rules.horizon, 10 * rank.end)), min(
            worth, rules.horizon
        ) <= 10 * rank.end
    longest = max((hours for hours, _ in rules.changeovers.values()), default=0.0)
    serial = sum(
        count * (load.cycle + longest) for tally in shop.tallies.values() for load, count in tally.items()
    )
    if rules.shifts:
        return 2 * rank.end + WEEK, False
    return max(max(rules.last_outage, *rules.release.values()) + serial, rank.end), True


def _minimise(
    model: Model, objective: Term, best: Arrangement, effort: Effort, deadline: Deadline
) -> tuple[Arrangement, float]:
    """The better of `best` and what the solver finds, and its bound on the objective."""
    model.model.minimize(objective)
    solver = Solver(model.model, effort, deadline, linear=False)
    if solver.found and (found := _retimed(model, solver)) and found.rank < best.rank:
        best = found
    return best, solver.bound


def _retimed(model: Model, solver: Solver) -> Arrangement | None:
    shop, grid = model.shop, model.grid
    jobs = [
        visits[0].job._replace(
            loads=tuple(load for v in visits for load, used in model.options[v].items() if solver.value(used))
        )
        for visits in model.table.jobs.values()
    ]
    ticks = [solver.value(time) for time in model.times]

    def start(point: Point) -> int:
        return ticks[point[0]] + grid.up(point[1])

    table = Timetable(shop.rules, jobs, shop.rules.release)
    table.occupy(sorted(table.visits, key=lambda v: (solver.value(model.moments[v.fill]), start(v.end))))
    for point in shop.points:
        if point not in model.shared:
            table.confine(point)
            continue
        # Whatever had left the storage before another came still does so, and no more can be there at once.
        for earlier, later in product(table.stock(point), repeat=2):
            taker, supplier = earlier.taker, later.supplier
            gone = ticks[taker.fill] + grid.down(taker.load.fill)
            if gone <= start(supplier.emptied):
                table.make_room(taker, supplier, clear=gone <= ticks[supplier.empty])
    return shop.timed(table, jobs)
