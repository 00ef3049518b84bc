"""The CP-SAT search that improves and bounds a mixed campaign. Its choices are kept, but not its times."""

import math
from collections import Counter
from itertools import product

from batchopt.numerics.deadline import Deadline
from batchopt.schedule.arrangement import Arrangement, Rank
from batchopt.schedule.calendar import WEEK
from batchopt.schedule.solvers.budget import SchedulingBudget
from batchopt.schedule.solvers.cpsat_model import ShopModel, Term, needs_circuit
from batchopt.schedule.solvers.cpsat_run import CpSatRun
from batchopt.schedule.solvers.grid import Grid
from batchopt.schedule.solvers.shop import Shop, batch_cost, timed
from batchopt.schedule.timing.network import TimePoint
from batchopt.schedule.timing.timetable import Timetable


def improve(shop: Shop, best: Arrangement, bound: Rank, budget: SchedulingBudget) -> tuple[Arrangement, Rank]:
    """First the least lateness and then, if that is none, the least cost. Gives a better bound too."""
    if shop.shared or _too_large(shop, budget):
        return best, bound
    paid = batch_cost(best.jobs)
    if best.rank.late:
        reach, whole = _reach(shop, best.rank._replace(cost=max(best.rank.cost - paid, 0.0)))
        model = ShopModel(shop, best, reach, budget.params.cpsat_paired)
        best, least = _minimise(model, model.lateness(), best, budget, budget.deadline.share(0.6))
        if best.rank.late:
            return best, bound._replace(late=max(bound.late, whole * least / model.grid.scale))
    reach, whole = _reach(shop, best.rank._replace(cost=max(best.rank.cost - paid, 0.0)))
    model = ShopModel(shop, best, reach, budget.params.cpsat_paired)
    grid = model.grid
    model.model.add(model.lateness() <= 0)
    if grid.exact:
        model.model.add(model.makespan >= grid.up(bound.end - 1e-6))
    if not model.changeover_costs:
        best, least = _minimise(model, model.makespan, best, budget, budget.deadline)
        end = max(bound.end, least / grid.scale)
        return best, Rank.of(0.0, shop.rent * end + paid, end)
    prices = [(shop.rent / grid.scale, model.makespan), *model.changeover_costs]
    money = Grid([price for price, _ in prices], 1.0)
    factor = (
        money.scale if money.exact else 1e12 / max(best.rank.cost - paid, *(price for price, _ in prices))
    )
    objective = sum(math.floor(price * factor + 1e-6) * term for price, term in prices)
    best, least = _minimise(model, objective, best, budget, budget.deadline)
    return best, bound._replace(cost=max(bound.cost, paid + whole * least / factor))


def _too_large(shop: Shop, budget: SchedulingBudget) -> bool:
    uses: Counter[str] = Counter()
    for plan, tally in shop.tallies.items():
        for load, count in tally.items():
            uses.update({unit: count for twin in plan.twins(load) for unit in twin.units})
    arcs = sum(count**2 for unit, count in uses.items() if needs_circuit(shop, unit))
    for point in shop.points:
        if point.capacity and len(point.stages) > 1:
            parcels = sum(len(plan.trains[-1].loads) for plan in shop.plans if plan.name in point.stages)
            arcs += parcels**2 * len(point.tanks) // 2
    params, scale = budget.params, budget.scale
    return shop.visits > params.cpsat_visits * scale**0.5 or arcs > params.cpsat_arcs * scale


def _reach(shop: Shop, rank: Rank) -> tuple[float, bool]:
    """The makespan up to which to search, and whether no better schedule can lie beyond it."""
    problem = shop.problem
    if not rank.late and (shop.rent or not rank.cost):
        worth = rank.cost / shop.rent if shop.rent else 0.0
        return max(rank.end, min(worth, problem.horizon, 10 * rank.end)), min(
            worth, problem.horizon
        ) <= 10 * rank.end
    longest = max((hours for hours, _ in problem.changeovers.values()), default=0.0)
    serial = sum(
        count * (load.cycle + longest) for tally in shop.tallies.values() for load, count in tally.items()
    )
    if problem.has_shifts:
        return 2 * rank.end + WEEK, False
    return max(max(problem.last_outage, *problem.release.values()) + serial, rank.end), True


def _minimise(
    model: ShopModel, objective: Term, best: Arrangement, budget: SchedulingBudget, deadline: Deadline
) -> tuple[Arrangement, float]:
    """The better of `best` and what the solver finds, and its bound on the objective."""
    model.model.minimize(objective)
    solver = CpSatRun(model.model, budget, deadline, linear=0)
    if solver.found and (found := _retimed(model, solver)) and found.rank < best.rank:
        best = found
    return best, solver.bound


def _retimed(model: ShopModel, solver: CpSatRun) -> Arrangement | None:
    shop, grid = model.shop, model.grid
    jobs = [
        visits[0].job._replace(
            loads=tuple(load for v in visits for load, used in model.options[v].items() if solver.value(used))
        )
        for visits in model.table.jobs.values()
    ]
    ticks = [solver.value(time) for time in model.times]

    def start(point: TimePoint) -> int:
        return ticks[point[0]] + grid.up(point[1])

    table = Timetable(shop.problem, jobs, shop.problem.release)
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
    return timed(table, jobs)
