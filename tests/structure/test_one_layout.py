"""One layout for all products, against a listing that shares no code with the search."""

import math
from itertools import product

import numpy as np
import pytest
from pytest import approx

import batchopt
from batchopt.structure import one_layout


class Plant:
    """Three products of two tasks, on `count` vessels that can serve either."""

    def __init__(self, seed, count):
        random = np.random.default_rng(seed)
        self.volumes = random.choice([500, 1000, 2500, 4000], count)
        self.rents = (self.volumes**0.6 * random.choice([0.8, 1.2], count)).round()
        self.factors, self.times = (
            random.uniform(1, 6, (3, 2)).round(1),
            random.uniform(1, 12, (3, 2)).round(1),
        )
        self.demands = random.uniform(2e3, 6e3, 3).round()

    def case(self, horizon=None, **keys):
        units = [
            {"name": f"V{k}", "type": "vessel", "volume": f"{volume} L", "rental": f"{rent} USD/h"}
            for k, (volume, rent) in enumerate(zip(self.volumes, self.rents, strict=True))
        ]
        products = [
            {"name": f"P{i}", "demand": f"{demand} kg", "tasks": [self._task(i, j) for j in (0, 1)]}
            for i, demand in enumerate(self.demands)
        ]
        products[1]["tasks"][0]["ban"] = ["V0"]
        storage = {"policy": "choose", "rental": "15 USD/h"}
        keys = (
            {"costing": "steady", "one_layout": True}
            | ({"horizon": f"{horizon} h"} if horizon else {})
            | keys
        )
        return batchopt.Case(units=units, products=products, storage=storage, **keys)

    def _task(self, i, j):
        sized = {"time": f"{self.times[i, j]} h", "size_factor": f"{self.factors[i, j]} L/kg"}
        return {"name": f"p{i}t{j}", "model": "fixed", "unit_type": "vessel", **sized}

    def listing(self):
        """The cost and the hours of every layout."""
        for places in map(np.array, product((0, 1, None), repeat=len(self.volumes))):
            stages = [self.volumes[places == j] for j in (0, 1)]
            if all(map(len, stages)) and places[0] != 0:
                rent = self.rents[(places == 0) | (places == 1)].sum()
                stored = self.demands @ (self.factors * self.times / list(map(sum, stages))).max(axis=1)
                batches, cycles = self.factors / list(map(min, stages)), self.times / list(map(len, stages))
                joined = self.demands @ (batches.max(axis=1) * cycles.max(axis=1))
                yield from (((rent + 15) * stored, stored), (rent * joined, joined))


def units_of(result):
    return {tuple((s.groups, s.storage) for s in own.stages) for own in result.design.products.values()}


@pytest.mark.parametrize(("count", "few"), [(4, 1000), (6, 10)])
@pytest.mark.parametrize("seed", range(4))
def test_it_equals_brute_force(seed, count, few, monkeypatch):
    monkeypatch.setattr(one_layout, "_FEW", few)
    plant = Plant(seed, count)
    listed = list(plant.listing())
    quickest = min(hours for _, hours in listed)
    horizon = [None, 1.15 * quickest][seed % 2]
    result = batchopt.optimise(plant.case(horizon), runners_up=1)
    least = min(cost for cost, hours in listed if hours <= (horizon or math.inf))
    assert (result.status, result.cost.total, len(units_of(result))) == ("optimal", approx(least), 1)
    late = batchopt.optimise(plant.case(0.99 * quickest))
    assert (late.status, late.proved) == ("infeasible", True)


def test_it_holds_on_a_schedule_and_with_free_settings():
    case = Plant(0, 3).case(costing="scheduled")
    result = batchopt.optimise(case, runners_up=0)
    assert len(units_of(result)) == 1
    case = Plant(0, 4).case().with_values({"products.P0.tasks.p0t0.time": {"min": "2 h", "max": "9 h"}})
    plant = Plant(0, 4)
    plant.times[0, 0] = 2
    for method in ("auto", "enumerate"):
        assert batchopt.optimise(case, method=method).cost.total == approx(min(plant.listing())[0])


def test_a_design_with_two_layouts_is_rejected():
    case = Plant(0, 4).case().with_values({"products.P1.tasks.p1t0.ban": None})
    apart = batchopt.optimise(case.with_values({"one_layout": False}))
    assert len(units_of(apart)) > 1
    assert "one_layout" in " ".join(batchopt.evaluate(case, apart.design).reasons)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"campaigns": "mixed", "costing": "scheduled"}, "one product at a time"),
        ({"merge_tasks": [["p0t0", "p0t1"]]}, "merge their tasks at different places"),
        (
            {"storage": {"policy": "NIS", "boundaries": [{"after": "p1t0", "policy": "UIS"}]}},
            "no storage policy",
        ),
    ],
)
def test_products_that_cannot_share_a_layout_are_refused(values, words):
    with pytest.raises(batchopt.InputError, match=words):
        batchopt.optimise(Plant(0, 4).case().with_values(values))
