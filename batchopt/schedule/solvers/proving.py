"""The best schedule of a plan's batches by CP-SAT, and when its bound holds for any other batches too."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.or_tools import has_cpsat
from batchopt.schedule.amounts import SLACK, batch_count
from batchopt.schedule.arrangement import Arrangement, Rank
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Load, Plan, load_of
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.budget import SchedulerParams, SchedulingBudget
from batchopt.schedule.solvers.grid import Grid
from batchopt.schedule.solvers.placing import placeable
from batchopt.schedule.timing.arranged import timed

if TYPE_CHECKING:
    from batchopt.schedule.solvers.cpsat_plan import Ways


def provable(problem: SchedulingProblem, params: SchedulerParams) -> bool:
    """Whether the model covers a problem, and would be small enough with the fewest batches."""
    alone = len(problem.products) == 1 and not problem.products[0].release
    if not (problem.policy.interleaved or alone) or problem.earlier or not placeable(problem):
        return False
    if any(product.tight for product in problem.products) or problem.least_visits > params.plan_visits:
        return False
    users: Counter[str] = Counter()
    for product in problem.products if problem.changeovers else ():
        batches = problem.alone(product).least_visits // len(product.stages)
        users.update(dict.fromkeys(product.units, batches))
    return sum(count**2 for count in users.values()) <= params.cpsat_arcs and has_cpsat()


def proved(best: Arrangement, budget: SchedulingBudget, share: float = 1.0) -> Arrangement:
    """The arrangement, or a better one of its batches, with its `bound` and `floor` where they are known.

    CP-SAT does that `share` of its usual work.
    """
    problem, params = best.problem, budget.params
    if (
        not provable(problem, params)
        or len(best.timetable().visits) > 2 * params.plan_visits
        or budget.expired
    ):
        return best
    direct, users = partial(_direct, problem), dict[str, list[str]]()
    for product in problem.products:
        for unit in product.units:
            users.setdefault(unit, []).append(product.name)
    best, bound = _searched(best, direct, budget, share)
    plans = best.plans.values()
    # A lone campaign may start late and pay no rent until then, which the model does not know.
    if not all(map(_all_open, plans)) or not (problem.policy.interleaved or _starts_at_once(problem)):
        return best
    late = max(best.bound.late, best.rank.late * (bound == math.inf))
    best = replace(best, bound=Rank(late, max(min(bound, best.rank.cost), best.bound.cost), best.bound.end))
    if problem.fixes or not batches_suffice(best):
        return best
    if problem.changeovers and any(_may_add(plan) for plan in plans):
        if problem.outages:
            return best
        ways = cache(partial(_with_detours, problem, [plan for plan in plans if _may_add(plan)]))
        pairs = ((unit, a, b) for unit, names in users.items() for a in set(names) for b in set(names))
        if any(ways(*key) != direct(*key) for key in pairs):
            if bound < best.rank.cost * (1 - 1e-9):  # the wider search would get no nearer to a proof
                return best
            bound = min(bound, _searched(best, ways, budget, share)[1])
    return replace(best, floor=bound)


def batches_suffice(best: Arrangement) -> bool:
    """Whether no other batches could do better than these, changeovers apart."""
    return all(map(_none_better, best.plans.values()))


def _searched(
    best: Arrangement, ways: "Ways", budget: SchedulingBudget, share: float
) -> tuple[Arrangement, float]:
    """The better of `best` and what CP-SAT finds, and a bound: infinite if nothing meets the dates."""
    from batchopt.schedule.solvers.cpsat_plan import PlanModel
    from batchopt.schedule.solvers.cpsat_run import CpSatRun

    reach, far_enough = _reach(best)
    model = PlanModel(best, reach, ways)
    prices = [(price, term) for price, term in model.prices if price]
    ticks = Grid([price * model.grid.scale for price, _ in prices], 1.0)
    factor = float(ticks.scale * model.grid.scale)
    if not ticks.exact or factor * abs(best.rank.cost) > 1e15:
        factor = 1e13 / max(abs(best.rank.cost), *(abs(price) for price, _ in prices))
    objective = sum(math.floor(price * factor + 1e-6) * term for price, term in prices)
    model.model.minimize(objective)
    if not model.circuits:  # a plain job shop is solved sooner from nothing than from a poor plan
        model.model.clear_hints()
    if prices and not best.rank.late and model.grid.exact:
        model.model.add(objective <= math.ceil(best.rank.cost * factor * (1 + 1e-10)))
    if model.model.validate():  # its numbers are too large
        return best, -math.inf
    # The linear relaxation pays for circuits and for prices on dates, and slows a plain job shop.
    dated = any(order.early_cost or order.late_cost for p in best.problem.products for order in p.orders)
    linear, work = 2 if model.circuits == 1 else int(dated), share * budget.params.plan_work

    def run(own: Any, work: float, deadline: Deadline) -> CpSatRun:
        nonlocal best
        solver = CpSatRun(own, budget, deadline, linear, work)
        with suppress(Unschedulable):
            if solver.found and (found := timed(best.problem, model.choices(solver.value))) < best:
                best = replace(found, bound=best.bound)
        if prices and not best.rank.late and model.grid.exact:
            model.model.add(objective <= math.ceil(best.rank.cost * factor * (1 + 1e-10)))
        return solver

    # With no order late the search is far quicker, and what it finds narrows the whole one.
    if model.lateness:
        (punctual := model.model.clone()).add(sum(model.lateness) == 0)
        run(punctual, 0.3 * work, budget.deadline.share(0.4))
    solver = run(model.model, work, budget.deadline)
    if not (far_enough and model.grid.exact) or any(price < 0 for price, _ in prices):
        return best, -math.inf
    if solver.infeasible:
        return best, math.inf if best.rank.late else -math.inf
    return best, solver.bound / factor


def _reach(best: Arrangement) -> tuple[float, bool]:
    """The makespan up to which to search, and whether no better schedule can lie beyond it."""
    problem, longest = best.problem, Counter[tuple[str, int]]()
    for visit in best.timetable().visits:
        groups = visit.job.plan.stages[visit.load.stage].groups
        times = (
            sum(timing.times)
            for g in groups
            if g.holds(visit.load.amount)
            for timing in g.run(visit.load.amount).timings
        )
        longest[visit.key[:2]] += max(times, default=visit.load.cycle) + visit.load.draining  # type: ignore[assignment]
    turns = len(best.timetable().visits) * max(
        (hours for hours, _ in problem.changeovers.values()), default=0.0
    )
    dates = [
        problem.last_outage,
        *problem.release.values(),
        *(fix.start or 0.0 for fix in problem.fixes.values()),
    ]
    for order in (order for product in problem.products for order in product.orders):
        dates += [order.release, order.due if order.early_cost else 0.0]
    limits = [problem.horizon, math.inf if problem.has_shifts else max(dates) + longest.total() + turns]
    limits.append(
        max(
            min(p.due, max((o.due if o.late_cost is None else math.inf for o in p.orders), default=math.inf))
            for p in problem.products
        )
    )
    if problem.hourly and not best.rank.late:
        limits.append(best.rank.cost / problem.hourly)
    sensible = 10 * max(best.rank.end, *dates[1:], 1.0)
    return min(sensible, *limits) * (1 + 1e-9), min(limits) <= sensible


def _starts_at_once(problem: SchedulingProblem) -> bool:
    (product,) = problem.products
    return not (
        problem.outages
        or problem.has_shifts
        or problem.fixes
        or any(o.early_cost or o.release for o in product.orders)
    )


def _all_open(plan: Plan) -> bool:
    """Whether the model gives a product's batches every group, supplier and order that they could have."""
    from batchopt.schedule.solvers.cpsat_plan import loads_of

    product, sizes = plan.product, {round(b.amount / plan.product.demand, 9) for t in plan.batches for b in t}
    if any(stage.tasks[0].is_filter and not stage.alike for stage in product.stages):
        return False
    if len(product.orders) > 1 and any(loads_of(plan, order) is None for order in product.orders):
        return False
    return len(plan.trains) == 1 or len(sizes) == 1


def _may_add(plan: Plan) -> bool:
    return len(plan.batches[0]) != plan.product.max_batches


def _none_better(plan: Plan) -> bool:
    """Whether any schedule of a product can be thinned to one of these batches, at no more cost.

    If every group holds the same, at times that no size changes, then each load that an order needs can be
    matched to a batch of its own that went into that order. Fill those, and drop the rest. Orders then
    finish no later, though they may finish earlier.
    """
    product = plan.product
    if product.max_batches == 1:
        return True
    groups = [group for stage in product.stages for group in stage.groups]
    size, amounts = (
        min(product.demand, groups[0].greatest),
        {b.amount for train in plan.batches for b in train},
    )
    if any(order.early_cost for order in product.orders) or not all(group.curves().level for group in groups):
        return False
    if any(
        abs(min(product.demand, g.greatest) / size - 1) > SLACK or not all(map(g.holds, amounts))
        for g in groups
    ):
        return False
    full = len(product.orders) < 2 or all(abs(amount / size - 1) <= SLACK for amount in amounts)
    return full and all(len(train) == batch_count(product.demand, size) for train in plan.batches)


def _direct(problem: SchedulingProblem, unit: str, before: str, after: str) -> list[tuple[float, float]]:
    return [] if problem.forbids(unit, before, after) else [problem.changeover(unit, before, after)]


def _with_detours(
    problem: SchedulingProblem, extra: Sequence[Plan], unit: str, before: str, after: str
) -> list[tuple[float, float]]:
    """The direct way, and each by further batches of other products that no other way beats."""
    stays = {
        plan.name: min(load.cycle for load in loads)
        for plan in extra
        if (loads := [o for load in plan.tally() for o in _loads_in(plan, load.stage, load.amount, unit)])
    }
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in (*stays, "")}
    pending = [(before, 0.0, 0.0)]
    while pending:
        name, hours, cost = pending.pop()
        for following, known in found.items():
            for time, money in _direct(problem, unit, name, following or after):
                way = hours + time + stays.get(following, 0.0), cost + money
                if not any(a <= way[0] + 1e-9 and b <= way[1] + 1e-9 for a, b in known):
                    known[:] = [*(other for other in known if other[0] < way[0] or other[1] < way[1]), way]
                    pending += [(following, *way)] * bool(following)
    return found[""]


def _loads_in(plan: Plan, stage: int, amount: float, unit: str) -> list[Load]:
    groups = enumerate(plan.stages[stage].groups)
    return [load_of(plan.product, stage, place, amount) for place, group in groups if unit in group.units]
