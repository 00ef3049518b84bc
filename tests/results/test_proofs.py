"""A proof holds for all that the case allows."""

import random

import pytest

import batchopt
from batchopt.case import limits
from batchopt.errors import SimulationError
from batchopt.process.recipe import Recipe
from tests.schedule.plants import job_shop, line, product, task, unit

BY_SIZE = {"formula": "0.01 * batch_volume"}


def claims_proof(result):
    return result.status == "optimal" or result.proved or result.lower_bound is not None


@pytest.mark.parametrize(
    ("case", "known"),
    [
        # 400 kg first and then 800 kg: 1 + 5 + 5 h, at 2 USD/h. Full batches take 12 h.
        (lambda: line([1, 5], 1200, volumes=[400, 800]), 22),
        # Ten loads of 100 kg follow each other at once: 10 × 1 + 1 h. One full batch takes 20 h.
        (lambda: line([BY_SIZE, BY_SIZE], 1000, "NIS"), 22),
    ],
)
def test_other_batch_sizes_are_not_ruled_out(case, known):
    result = batchopt.optimise(case())
    assert result.cost.total <= known + 1e-6 or not claims_proof(result)


def test_a_horizon_that_part_loads_meet_is_not_proved_too_short():
    # A full batch takes 1 + 9 h, and three loads of 1000 kg take 3 × 2 h.
    case = line([{"formula": "1 + (batch_volume / 1000)^2"}], 3000, volumes=[3000], horizon="7 h")
    for result in (batchopt.optimise(case), batchopt.evaluate(case)):
        assert result.status != "infeasible" or not result.proved


def test_a_spare_tank_need_not_be_rented():
    tanks = [{"name": "T1", "volume": "1000 L"}, {"name": "T2", "volume": "1000 L", "rental": "50 USD/h"}]
    result = batchopt.optimise(line([2, 3], 1000, {"policy": "FIS", "tanks": tanks}))
    assert result.cost.total <= 10 + 1e-6 or not claims_proof(result)


def test_an_extra_batch_may_shorten_a_changeover():
    """Each of A, B and C needs 50 h after another of them, so a second batch of D pays."""
    routes = {name: [("U", 1)] for name in "ABCD"}
    long = [{"from": a, "to": b, "time": "50 h"} for a in "ABC" for b in "ABC" if a != b]
    result = batchopt.optimise(job_shop(routes, changeovers=long))
    assert result.cost.total == 5


def test_full_batches_are_proved_where_no_others_can_be_better():
    result = batchopt.optimise(line([2, 3], 2500, "NIS"))
    assert (result.status, result.lower_bound) == ("optimal", 2 * (2 + 3 * 3))
    late = batchopt.optimise(line([2, 3], 2500, "NIS", horizon="10 h"))
    assert (late.status, late.proved) == ("infeasible", True)


def test_only_steady_costing_keeps_a_unit_to_one_stage_and_it_says_so():
    keys = {"units": [unit("R"), unit("F")]}
    keys["products"] = [product("P", 500, [task("a", "R", 1), task("b", "F", 1), task("c", "R", 1)])]
    assert not batchopt.optimise(batchopt.Case(**keys)).proved
    steady = batchopt.optimise(batchopt.Case(**keys, costing="steady"))
    assert steady.proved
    assert "steady costing" in str(steady).splitlines()[0]


def test_our_own_limit_on_batches_proves_nothing():
    result = batchopt.optimise(line([1], 1000 * (limits.BATCHES + 1)))
    assert (result.status, result.proved) == ("infeasible", False)


@pytest.mark.parametrize("costing", ["steady", "scheduled"])
@pytest.mark.parametrize("certify", [False, True])
def test_a_failed_integration_proves_nothing(costing, certify, monkeypatch):
    def fail(self, x):
        raise SimulationError("the recipe could not be integrated")

    monkeypatch.setattr(Recipe, "simulate", fail)
    case = line([1], 1000, costing=costing)
    for result in (batchopt.optimise(case, certify=certify), batchopt.evaluate(case)):
        assert (result.status, result.proved) == ("infeasible", False)


def random_keys(chance):
    """Mostly one structure, since that is where proofs are claimed."""
    count, sized = chance.randint(1, 3), chance.random() < 0.5
    volumes = [1000] * count if chance.random() < 0.5 else chance.choices([400, 700, 1000], k=count)
    units = [
        unit(f"U{n}", f"k{n}", volume, chance.randint(1, 9), min_fill=chance.choice([0, 0, 0.3]))
        for n, volume in enumerate(volumes)
    ]
    units += [unit("spare", "k0", chance.choice([500, 1000]), 3)] * (chance.random() < 0.2)
    products = []
    for name in "AB"[: chance.choice([1, 1, 2])]:
        tasks = []
        for n in range(count):
            time = chance.randint(1, 6)
            if sized and chance.random() < 0.6:
                fixed, power = chance.randint(0, 1), chance.randint(1, 2)
                time = {"formula": f"{fixed} + {time} * (batch_volume / 700)^{power}"}
            tasks.append(task(f"t{n}", f"k{n}", time, cleaning_time=chance.choice([0, 0, 1])))
        products.append(product(name, chance.choice([350, 1000, 1500, 2200]), tasks))
    keys = {"units": units, "products": products, "campaigns": chance.choice(["sequential", "mixed"])}
    return keys | ({"horizon": f"{chance.randint(6, 30)} h"} if chance.random() < 0.5 else {})


def restrictions(chance, case):
    for vessel in case.units:
        yield {f"units.{vessel.name}.max_fill": chance.choice([0.4, 0.5, 0.75])}
    for made in case.products:
        place = f"products.{made.name}.tasks"
        yield {f"{place}.{chance.choice(made.tasks).name}.max_batch_volume": f"{chance.choice([350, 500])} L"}
        yield {f"{place}.t0.ban": [case.units[-1].name]}
    yield {"storage": {"policy": chance.choice(["NIS", "ZW"])}}
    yield {"storage": {"policy": "FIS", "capacity": f"{chance.choice([300, 1000])} L"}}


@pytest.mark.parametrize("first", [0, 20])
def test_a_tighter_case_never_beats_a_proof(first):
    proofs = 0
    for seed in range(first, first + 10):
        chance = random.Random(seed)
        case = batchopt.Case(**random_keys(chance))
        loose = batchopt.optimise(case, runners_up=0)
        if not claims_proof(loose):
            continue
        proofs += 1
        for values in chance.sample(list(restrictions(chance, case)), 2):
            tight = batchopt.optimise(case.with_values(values), runners_up=0)
            if tight.cost:
                assert loose.cost, (seed, values)
                assert tight.cost.total >= loose.lower_bound * (1 - 1e-7), (seed, values)
    assert proofs >= 3
