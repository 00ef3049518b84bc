"""Campaign policies and the graph of stages, against figures worked out by hand."""

import pytest

from batchopt.case.design import Stage
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.operations import Detail, Operation, Schedule
from batchopt.plant.topology import topology_of
from tests.schedule.plants import line, lines_of, product, task, unit


@pytest.mark.parametrize(
    ("mode", "horizon", "rents"),
    [
        ("sequential", 50, {"A": 10 * 4, "B": 16 * 6}),
        ("mixed", None, {"A": 110 * 4 / 7, "B": 110 * 3 / 7 + 66}),
    ],
)
def test_rent_follows_the_campaign_mode(mode, horizon, rents):
    products = [
        product("A", 1000, [task("a", "X", 4)]),
        product("B", 1000, [task("b", "X", 3), task("c", "Y", 3)]),
    ]
    units = [unit("X", "X", 1000, 10), unit("Y", "Y", 1000, 6)]
    case = line([1], 1000, units=units, products=products, campaigns=mode, horizon="50 h")
    work = [("A", "a", "X", 0.0, 4.0), ("B", "b", "X", 5.0, 8.0), ("B", "c", "Y", 8.0, 11.0)]
    rows = tuple(Operation(name, 1, step, where, "process", a, b, 1000.0) for name, step, where, a, b in work)
    schedule = Schedule({"A": (0.0, 4.0), "B": (5.0, 11.0)}, {}, (), Detail(rows, ()))
    policy = campaigns_of(case)
    assert policy.steady_horizon == horizon
    assert {
        name: cost.total for name, cost in policy.rents(lines_of(case), schedule).items()
    } == pytest.approx(rents)


def test_storage_divides_the_stages_into_trains():
    policies = ["NIS", "FIS", "UIS", "ZW", None]
    topology = topology_of(tuple(Stage((f"t{n}",), ((f"U{n}",),), p) for n, p in enumerate(policies)))
    assert topology.links == ((0, 1, None), (1, 2, "FIS"), (2, 3, "UIS"), (3, 4, None))
    assert topology.trains == ((0, 1), (2,), (3, 4))
