"""Bounds against sampled designs, and what is said where there is none."""

import math

import numpy as np
import pytest
from pytest import approx

import batchopt
from batchopt.certify.certificate import certificate as certify
from tests.certify.plants import REACT, SECOND_ORDER, VARIATIONS, plant
from tests.support import searching, shared


def sampled(search, rng):
    """The costs of feasible designs: every structure, at settings from all over and from near the best."""
    near = [
        search.problem.box.point(search.best.x) + rng.normal(0, 0.01, search.problem.box.size)
        for _ in range(6)
    ]
    for x in [
        *search.problem.box.sample(rng, 12),
        *(search.problem.box.settings(u.clip(0, 1)) for u in near),
        search.best.x,
    ]:
        exact = search.evaluator.corrected(x)
        for layout in search.problem.layouts():
            if (candidate := exact.evaluate(layout, x)).feasible:
                yield candidate.cost


def test_series_441_is_closed():
    result = batchopt.optimise(batchopt.load(shared("cases/series-441.toml")), certify=True)
    assert (result.status, result.cost.total) == ("optimal", approx(638_690, abs=0.5))
    assert 0.999 * 638_690 <= result.lower_bound <= 638_689.95


@pytest.mark.parametrize(("seed", "name"), list(enumerate(VARIATIONS)))
def test_no_sampled_design_beats_the_bound(seed, name):
    """The search starts empty, so the proof has to find the optimum too."""
    many = name in ("horizon", "rated", "odd formula")  # more structures than the solver lists
    search = searching(plant(seed, VARIATIONS[name], reactors=2 + many, columns=2 + many))
    bound = certify(search).lower_bound
    least = min(sampled(search, np.random.default_rng(seed)))
    assert 0.999 * least <= bound <= least


def test_nonlinear_kinetics_are_bounded():
    narrow = {REACT + "time": {"min": "10 h", "max": "40 h"}, REACT + "temperature.min": "350 K"}
    search = searching(plant(0, SECOND_ORDER | narrow))
    bound = certify(search, tolerance=0.02).lower_bound
    least = min(sampled(search, np.random.default_rng(0)))
    assert 0.98 * least <= bound <= least


def two_wells(**keys):
    """The time has a wide valley of 6 h at p = 2, and a narrow one of 4 h at p = 8.3."""
    time = "min(6 + 0.1 * (p - 2) ^ 2, 4 + 1e6 * (p - 8.3) ^ 2)"
    task = {"name": "t", "model": "fixed", "unit_type": "v", "size_factor": "1 L/kg"}
    task |= {"time": {"formula": time}, "parameters": {"p": {"min": 0, "max": 10}}}
    units = [{"name": "V", "type": "v", "volume": "100 L", "rental": "10 USD/h"}]
    products = [{"name": "P", "demand": "1000 kg", "tasks": [task]}]
    return batchopt.Case(**{"costing": "steady", "units": units, "products": products} | keys)


def test_a_valley_that_local_search_misses_is_found():
    assert batchopt.optimise(two_wells()).cost.total == approx(600)
    result = batchopt.optimise(two_wells(), certify=True)
    assert (result.status, result.cost.total) == ("optimal", approx(400))


def test_infeasibility_is_proved_only_where_it_holds():
    result = batchopt.optimise(two_wells(horizon="39 h"), certify=True)
    assert (result.status, result.proved) == ("infeasible", True)
    assert batchopt.optimise(two_wells(horizon="41 h"), certify=True).cost.total == approx(400)


def test_products_that_share_a_horizon():
    """Each product costs 10 t + price / t for t hours, so a horizon that binds splits as √price."""

    def product(name, price):
        task = {"name": "t", "model": "fixed", "unit_type": "v", "size_factor": "1 L/kg"}
        task |= {"time": {"min": "1 h", "max": "50 h"}, "utility_cost": {"formula": f"{price} / time"}}
        return {"name": name, "demand": "100 kg", "tasks": [task]}

    steady = product("R", 0)
    steady["tasks"][0]["time"] = "3 h"
    case = two_wells(horizon="18 h", products=[product("P", 1000), product("Q", 4000), steady])
    result, least = batchopt.optimise(case, certify=True), 180 + 1000 / 5 + 4000 / 10
    assert (result.status, result.cost.total) == ("optimal", approx(least))
    assert 0.999 * least <= result.lower_bound <= least


def test_a_stopped_proof_returns_its_gap():
    search = searching(plant())
    search.solve([(next(search.problem.layouts()), search.problem.box.start)])
    search.budget.interrupt()
    certificate = certify(search)
    assert -math.inf < certificate.lower_bound < 0.999 * search.best.cost
    assert "stopped early" in certificate.notes[0]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"costing": "scheduled", "objective": "makespan"}, "makespan"),
        (
            {
                "products.B.tasks.distil.method": "rayleigh",
                "products.B.tasks.distil.reflux": None,
                "products.B.tasks.distil.residue": "next",
                "products.B.tasks.distil.cuts": [{"name": "top", "to": "waste", "distilled": 0.3}],
            },
            '"rayleigh" of task distil',
        ),
    ],
)
def test_what_cannot_be_bounded_is_named(values, words):
    certificate = certify(searching(plant(values=values)))
    assert certificate.lower_bound is None and words in certificate.notes[0]
