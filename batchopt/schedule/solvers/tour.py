"""An order in which only neighbours matter, as a travelling salesman's tour with time windows."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ortools.sat.python import cp_model

from batchopt.schedule.solvers.budget import SchedulingBudget
from batchopt.schedule.solvers.cpsat_run import CpSatRun
from batchopt.schedule.solvers.grid import Grid


class TourStop(NamedTuple):
    """A piece of work on a tour, and its time window."""

    length: float
    release: float
    due: float


class Tour(NamedTuple):
    """The best order found, and lower bounds on all others."""

    order: list[int]  # empty if none was found
    least_cost: float  # of any order that is on time: infinite if there is none
    least_end: float  # of any such order


def best_tour(
    stops: Sequence[TourStop], steps: Mapping[tuple[int, int], tuple[float, float]], budget: SchedulingBudget
) -> Tour:
    """The cheapest order that is on time, and of those the shortest.

    `steps` gives the cost of going from one stop to the next, and the hours from the end of the one to the
    start of the other. Those may be negative, so long as the other ends later.
    """
    reach = max(stop.release for stop in stops) + sum(stop.length for stop in stops)
    reach += len(stops) * max(0.0, *(hours for _, hours in steps.values()))
    grid = Grid([*(time for stop in stops for time in stop[:2]), *(h for _, h in steps.values())], reach)
    costs = [cost for cost, _ in steps.values()]
    money = Grid(costs, max(costs))
    model, top = cp_model.CpModel(), grid.up(reach)
    starts = [model.new_int_var(grid.down(stop.release), top, "") for stop in stops]
    end = model.new_int_var(0, top, "")
    follows = {pair: model.new_bool_var("") for pair in steps}
    arcs = [(before + 1, after + 1, arc) for (before, after), arc in follows.items()]
    for index, (stop, start) in enumerate(zip(stops, starts, strict=True)):
        arcs += [(0, index + 1, model.new_bool_var("")), (index + 1, 0, model.new_bool_var(""))]
        model.add(end >= start + grid.down(stop.length))
        if stop.due < reach:
            model.add(start + grid.down(stop.length) <= grid.down(stop.due * (1 + 1e-6)))
    model.add_circuit(arcs)
    for (before, after), arc in follows.items():
        lag = grid.down(stops[before].length) + grid.down(steps[before, after][1])
        model.add(starts[after] >= starts[before] + lag).only_enforce_if(arc)
    waits = sum(grid.down(steps[pair][1]) * arc for pair, arc in follows.items())
    model.add(end >= sum(grid.down(stop.length) for stop in stops) + waits)  # tightens the bound
    least_cost, least_end, order = 0.0, 0.0, []
    cost = sum(money.down(steps[pair][0]) * arc for pair, arc in follows.items())
    for objective, deadline in ((cost, 0.7), (end, 1.0))[not any(costs) :]:
        model.minimize(objective)
        solver = CpSatRun(model, budget, budget.deadline.share(deadline), linear=2)
        if solver.infeasible:
            return Tour([], math.inf, 0.0)
        if objective is cost:
            least_cost = solver.bound / money.scale
        elif not any(costs):
            least_end = solver.bound / grid.scale
        if not solver.found:
            break
        following = {tail: head for tail, head, arc in arcs if solver.value(arc)}
        order = [following[0] - 1]
        while len(order) < len(stops):
            order.append(following[order[-1] + 1] - 1)
        model.add(cost <= solver.value(cost))
    return Tour(order, least_cost, least_end)
