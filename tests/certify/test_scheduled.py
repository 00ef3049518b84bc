"""Bounds under scheduled costing, against sampled schedules and closed forms."""

import random

import numpy as np
import pytest
from pytest import approx

import batchopt
from batchopt.case.quantities.formula import Formula
from batchopt.certify.affine import Affine
from batchopt.certify.batch_polynomial import BatchPolynomial
from batchopt.certify.certificate import certificate
from batchopt.certify.drift import TERMS
from batchopt.certify.scheduled import fixed_recipe_bound
from batchopt.plant.scheduled_cost import scheduled_cost
from batchopt.schedule.campaign import Unschedulable, schedule_lines
from batchopt.structure.space import StructureSpace
from tests.certify.plants import VARIATIONS, plant
from tests.certify.test_certify import two_wells
from tests.schedule.plants import line, lines_of, random_plant
from tests.support import searching
from tests.verify import test_chosen_batches as made


def bound_of(case, lines=None):
    return sum(
        fixed_recipe_bound(StructureSpace(case, own.product, own.summary), own.summary)
        for own in lines or lines_of(case)
    )


@pytest.mark.parametrize(("seed", "name"), list(enumerate(VARIATIONS)))
def test_no_sampled_schedule_beats_the_bound(seed, name):
    search, rng = (
        searching(plant(seed, VARIATIONS[name] | {"costing": "scheduled"})),
        np.random.default_rng(seed),
    )
    bound = certificate(search, tolerance=0.01).lower_bound
    found = [
        exact.evaluate(layout, x)
        for x in [*search.problem.box.sample(rng, 4), search.best.x]
        for exact in [search.evaluator.corrected(x)]
        for layout in search.problem.layouts()
    ]
    least = min(candidate.cost for candidate in found if candidate.feasible)
    assert 0.8 * least <= bound <= least


@pytest.mark.parametrize("listed", [0, 300])
def test_no_schedule_of_a_random_plant_beats_the_bound(listed, monkeypatch):
    monkeypatch.setattr("batchopt.certify.relaxation._MOST_STRUCTURES", listed)
    compared = 0
    for seed in range(40):
        case, lines = random_plant(seed)
        try:
            schedule = schedule_lines(case, lines, thorough=False)
        except Unschedulable:
            continue
        if not schedule.overrun(case):
            compared += 1
            assert 0 <= bound_of(case, lines) <= scheduled_cost(case, lines, schedule).total, seed
    assert compared >= 20


@pytest.mark.parametrize(
    "text",
    ["2 + b / 300", "3 * sqrt(b)", "(b / 500) ^ 2", "9 - b / 200", "max(1, b / 400)", "50 / b + ln(2 + b)"],
)
def test_a_total_is_bounded_for_batches_of_any_sizes(text):
    formula, chance = Formula(text), random.Random(0)
    (like,) = Affine.settings(*np.zeros((2, 1, 1)))
    with np.errstate(all="ignore"):
        amount = BatchPolynomial({1.0: 1.0}, like.between(0.0, np.array([1000.0])))
        total = formula({"b": amount}, TERMS.functions)
        for count in range(1, 30):
            sizes = [chance.choice([1000.0, chance.uniform(1, 1000), 1.0]) for _ in range(count % 5 + 1)]
            least = total.least_total(sum(sizes), np.array([1000.0]), np.ceil(sum(sizes) / 1000))
            assert 0 <= least <= sum(formula({"b": size}) for size in sizes) * (1 + 1e-12)


def test_whole_batches_the_ends_of_the_campaign_and_the_last_cleaning_are_counted():
    # Three batches: 2 h, then 3 × 5 h with two cleanings between, then 1 h, on three units at 1 an hour.
    case = line([2, 5, 1], 2100, tasks={2: {"cleaning_time": 3, "cleaning_cost": "10 USD"}})
    assert bound_of(case) == approx(3 * 24 + 30, rel=1e-5)
    assert bound_of(case.with_values({"horizon": "23.9 h"})) == np.inf


def test_shared_units_and_idle_tanks_do_not_beat_the_bound():
    tanks = {"policy": "FIS", "tanks": made.TANKS}
    for case, batches, idle, room in (
        (
            made.plant(
                "RR", "R", tanks | {"tanks": [made.TANKS[1] | {"rental": "0 USD/h"}]}, share_units=True
            ),
            (("R", 0, 4), ("R", 2, 6)),
            (),
            1000,
        ),
        (made.plant("AB", "A B", tanks), (("A", 0, 2), ("B", 2, 4)), ("T1", "T2"), 0.0),
    ):
        schedule = made.by_hand(case, made.full(*batches), idle, room)
        assert not made.faults(case, schedule)
        cost = made.checked_cost(case, schedule)[0].total
        assert cost * (1 - 1e-5) <= bound_of(case) <= cost


def test_a_narrow_valley_is_found_and_proved():
    result = batchopt.optimise(two_wells(costing="scheduled"), certify=True)
    assert (result.status, result.cost.total) == ("optimal", approx(400))
    result = batchopt.optimise(two_wells(costing="scheduled", horizon="39 h"), certify=True)
    assert (result.status, result.proved) == ("infeasible", True)
