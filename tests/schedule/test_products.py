"""Several products, against published optima and brute force."""

import math
import random
from collections import Counter
from itertools import pairwise, permutations
from itertools import product as cross

import pytest

import batchopt
from batchopt.numerics.deadline import Deadline
from batchopt.schedule.campaign import schedule_lines
from batchopt.schedule.solvers.budget import SchedulerParams
from batchopt.schedule.solvers.grid import Grid
from batchopt.verify.schedule import check_schedule
from tests.schedule.plants import benchmark, flowshop, job_shop, lines_of, rows, unit
from tests.support import schedule_with, shared, study


@pytest.mark.parametrize(("policy", "hours"), [("NIS", 34.8), ("UIS", 34.0), ("ZW", 36.0), ("FIS", 34.0)])
def test_four_products(policy, hours):
    values = {"storage.policy": policy} | ({"storage.capacity": "1000 L"} if policy == "FIS" else {})
    result = batchopt.optimise(batchopt.load(shared("cases/four-products.toml")).with_values(values))
    assert (result.status, result.schedule.makespan, result.schedule.lower_bound) == ("optimal", hours, hours)


@pytest.mark.parametrize(
    "name", ["four_A", "one_each", "two_each", "two_each_cleaning", "two_each_cleaning_ZW"]
)
def test_three_recipes_with_different_routes(name):
    problem = benchmark("d5_three_recipes")
    stated = problem["data"]["cases"][name]
    batches = Counter(stated["batches"])
    routes = {key: problem["data"]["recipes"][key] for key in batches}
    case = job_shop(routes, "ZW" if stated["zero_wait"] else "UIS", batches, stated["cleaning_h"])
    schedule = batchopt.optimise(case).schedule
    assert (schedule.makespan, schedule.proved) == (problem["published"][name], True)


@pytest.mark.parametrize("policy", ["UIS", "NIS", "ZW"])
def test_a_taillard_flowshop(policy, monkeypatch):
    schedule_with(monkeypatch, SchedulerParams(cpsat_work=0.1))
    problem = benchmark("d4_taillard_20x5")
    schedule = batchopt.optimise(flowshop(problem["data"]["processing_time"]["ta001"], policy)).schedule
    best = problem["recomputed"]["instances"]["ta001"][policy]["makespan"]
    assert schedule.lower_bound <= best
    assert schedule.makespan <= 1.005 * best


def brute_force(routes, policy, changeovers, releases, dues):
    """The least of rent and changeovers over every order on every unit; infinite if none is on time."""
    users = {}
    for name, route in routes.items():
        for step, (where, _) in enumerate(route):
            users.setdefault(where, []).append((name, step))
    recipe = [
        ((n, s), (n, s + 1), hours) for n, route in routes.items() for s, (_, hours) in enumerate(route)
    ]
    if policy == "ZW":
        recipe += [(second, first, -hours) for first, second, hours in recipe]
    best = math.inf
    for orders in cross(*map(permutations, users.values())):
        lags, cost, moves = list(recipe), 0.0, []
        for (before, step), after in (pair for order in orders for pair in pairwise(order)):
            hours, money = changeovers.get((before, after[0]), (0, 0))
            cost += money
            if policy == "UIS":
                lags.append(((before, step), after, routes[before][step][1] + hours))
            else:
                lags.append(((before, step + 1), after, hours))
                moves.append(((before, step + 1), after, 1))
        times = longest_paths(lags, releases)
        # A cycle of moves that each wait for the next is an exchange of batches.
        if times and (not moves or longest_paths(moves, {})):
            ends = {name: times[name, len(route)] for name, route in routes.items()}
            if all(ends[name] <= due + 1e-9 for name, due in dues.items()):
                best = min(best, len(users) * max(ends.values()) + cost)
    return best


def longest_paths(lags, releases):
    times = {node: releases.get(node[0], 0) for lag in lags for node in lag[:2]}
    for _ in range(len(times) + 1):
        late = [
            (second, times[first] + lag)
            for first, second, lag in lags
            if times[first] + lag > times[second] + 1e-9
        ]
        if not late:
            return times
        for node, time in late:
            times[node] = max(times[node], time)
    return None


def stated(changeovers):
    return [
        {"from": a, "to": b, "time": f"{h} h", "cost": f"{c} USD"} for (a, b), (h, c) in changeovers.items()
    ]


@pytest.mark.parametrize("seed", range(60))
def test_mixed_campaigns_equal_brute_force(seed):
    chance, policy = random.Random(seed), ("UIS", "NIS", "ZW")[seed % 3]
    on_a_grid = seed % 5 > 0

    def hours():
        return chance.randint(5, 90) / 10 if on_a_grid else chance.uniform(0.5, 9)

    routes = {n: [(u, hours()) for u in chance.sample("XYZ", chance.randint(2, 3))] for n in "ABC"}
    pairs = permutations(routes, 2) if seed % 2 else ()
    changeovers = {pair: (chance.choice([0, 0.7, 3]), chance.choice([0, 2.5, 9])) for pair in pairs}
    releases = {"A": chance.choice([0, 0, 4.3])}
    dues = {"B": chance.randint(10, 25), "C": chance.randint(15, 30)} if seed % 4 < 2 else {}
    dates = {"A": {"release": f"{releases['A']} h"}} | {
        name: {"due": f"{due} h"} for name, due in dues.items()
    }
    result = batchopt.evaluate(job_shop(routes, policy, dates=dates, changeovers=stated(changeovers)))
    best = brute_force(routes, policy, changeovers, releases, dues)
    if math.isinf(best):
        assert result.status == "infeasible"
        assert "due date" in result.reasons[0]
    else:
        assert result.cost.total == pytest.approx(best, rel=1e-9 if on_a_grid else 1e-4)
        assert result.cost.total - result.schedule.gap <= best + 1e-7
        assert result.schedule.proved or not on_a_grid


def test_units_do_not_exchange_batches_without_storage():
    routes = {"A": [("X", 2), ("Y", 2)], "B": [("Y", 2), ("X", 2)]}
    assert [batchopt.optimise(job_shop(routes, p)).campaign_time for p in ("UIS", "NIS", "ZW")] == [4, 8, 8]


def test_mixed_batches_spread_over_like_units():
    # Only 3 + 3 beside 2 + 2 + 2 fills both units.
    routes = {f"P{n}": [("U", hours)] for n, hours in enumerate([3, 3, 2, 2, 2])}
    case = job_shop(routes, units=[unit("A", "U"), unit("B", "U")])
    schedule = schedule_lines(case, lines := lines_of(case))
    assert (schedule.makespan, schedule.proved) == (6, True)
    assert check_schedule(case, lines, schedule) == []


@pytest.mark.parametrize(("count", "seed"), [(3, 0), (4, 1), (6, 2), (7, 3), (7, 4)])
@pytest.mark.parametrize("branching", [True, False])
def test_campaigns_run_in_the_cheapest_order_that_meets_the_due_date(count, seed, branching, monkeypatch):
    if not branching:  # as if there were too many orders to try
        schedule_with(monkeypatch, SchedulerParams(branching_work=0))
    chance = random.Random(seed)
    hours = {f"P{n}": chance.randint(1, 9) for n in range(count)}
    changeovers = {pair: (chance.randint(0, 5), chance.randint(1, 99)) for pair in permutations(hours, 2)}
    due = 2 * hours["P1"] + 20
    costs = []
    for order in permutations(hours):
        steps = [changeovers[pair] for pair in pairwise(order)]
        place = order.index("P1")
        if sum(2 * hours[name] for name in order[: place + 1]) + sum(h for h, _ in steps[:place]) <= due:
            costs.append(sum(cost for _, cost in steps))
    routes = {name: [("U", time)] for name, time in hours.items()}
    keys = {
        "campaigns": "sequential",
        "changeovers": stated(changeovers),
        "dates": {"P1": {"due": f"{due} h"}},
    }
    result = batchopt.evaluate(job_shop(routes, batches=dict.fromkeys(hours, 2), **keys))
    assert (result.cost.cleaning, result.schedule.proved) == (min(costs), True)


def test_a_changeover_for_one_unit_replaces_the_general_one():
    changeovers = [
        {"from": "A", "to": "B", "time": "5 h", "cost": "10 USD"},
        {"from": "A", "to": "B", "time": "1 h", "cost": "3 USD", "units": ["Y"]},
    ]
    routes = dict.fromkeys("AB", (("X", 2), ("Y", 2)))
    case = job_shop(routes, campaigns="sequential", changeovers=changeovers, dates={"A": {"due": "4 h"}})
    result = batchopt.evaluate(case)
    assert (rows(result, "X", "changeover"), rows(result, "Y", "changeover")) == ([(2, 7)], [(8, 9)])
    assert result.cost.cleaning == 13


@pytest.mark.parametrize(
    ("values", "scale"), [([4.3, 12.0], 10), ([7 / 60, 0.25], 60), ([1 / 3600, 9.0], 3600)]
)
def test_times_survive_the_grid_exactly(values, scale):
    grid = Grid(values, reach=1000)
    assert (grid.exact, grid.scale) == (True, scale)
    assert (
        [grid.down(value) / scale for value in values]
        == [grid.up(value) / scale for value in values]
        == values
    )


def test_a_search_with_no_time_still_gives_a_sound_schedule():
    chance = random.Random(0)
    case = flowshop([[chance.randint(1, 99) for _ in range(4)] for _ in range(12)], "NIS")
    schedule = schedule_lines(case, lines := lines_of(case), deadline=Deadline(0))
    assert not schedule.proved
    assert check_schedule(case, lines, schedule) == []


def test_the_months_plan_keeps_its_due_date_and_its_outage():
    case = study("multiproduct-month")
    schedule = schedule_lines(case, lines := lines_of(case), thorough=False)
    assert check_schedule(case, lines, schedule) == []
    assert schedule.overrun(case) == {}
    assert schedule.date(schedule.campaigns["Amber"][1]) <= case.products[1].due
