import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import batchopt
from tests.studies.plants import REACT, first_order, first_order_cost, two_vessels

K = f"{REACT}.reactions.1.k"
SIX_HOURS = {"products": {"B": {"settings": {"react.time": "6 h"}}}}
TIME = "products.P.tasks.make.time"


def test_the_chance_of_a_specification_and_each_cost_match_the_closed_form():
    study = batchopt.uncertainty(first_order(0.9), {K: "lognormal(1x, 1.3)"}, SIX_HOURS, samples=256)
    table, least = study.table, math.log(10) / 6
    rates = 0.5 * table[f"factor on {K}"]
    assert 0 < table.simulated.sum() < 100
    assert list(table.status == "met") == list(rates >= least)
    assert study.chance == approx(stats.norm.sf(math.log(least / 0.5) / math.log(1.3)), abs=0.005)
    assert list(table.cost) == approx([first_order_cost(6, k) for k in rates], rel=1e-3)
    assert "conversion of A" in study.limits.limit[1]


def test_a_recipe_that_no_polynomial_fits_is_simulated_throughout():
    kinked = {"formula": "1 + 4 * max(p, 1)"}
    case = two_vessels().with_values({"products.P.tasks.make.parameters.p": 1, TIME: kinked})
    study = batchopt.uncertainty(case, {TIME: "uniform(0.5x, 2x)"}, samples=80)
    hours = 5 * study.table[f"factor on {TIME}"]
    rate = {"S": 100, "L": 400}[study.result.design.units[0]]
    assert list(study.table.campaign_time) == approx(list(1000 * hours / rate))
    assert study.table.simulated.all()


def test_spread_and_drivers_of_a_linear_cost():
    # L costs 250 c + 400 f. Their variances are 250² / 12 and (400 × 0.1)².
    inputs = {"products.P.tasks.make.cleaning_cost": "uniform(50 USD, 150 USD)", "rental": "normal(1, 0.1)"}
    study = batchopt.uncertainty(two_vessels(), inputs, samples=256)
    variances = np.array([250**2 / 12, 40**2])
    assert study.spread.cost[0] == approx(650, rel=2e-3)
    assert study.spread.cost[1] == approx(math.sqrt(variances.sum()), rel=0.02)
    assert list(study.drivers.cost_share) == approx(variances / variances.sum(), abs=0.01)
    assert list(study.drivers.cost_goes) == ["up", "up"]
    assert list(study.drivers.time_share) == [0, 0]


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("normal(2 h, 12 min)", stats.norm(2, 0.2)),
        ("normal(1x, 12 min)", stats.norm(2, 0.2)),
        ("triangular(90 min, 1x, 3 h)", stats.triang(1 / 3, 1.5, 1.5)),
        ("Uniform(0.5x, 2x)", stats.uniform(1, 3)),
    ],
)
def test_the_chance_of_the_horizon(text, law):
    # L takes 2.5 batches, so 5.5 h allows 2.2 h for each.
    study = batchopt.uncertainty(two_vessels(horizon="5.5 h"), {TIME: text}, samples=64)
    assert study.chance == approx(law.cdf(2.2), abs=1 / 64)
    assert study.spread.campaign_time[0] == approx(2.5 * law.mean(), rel=0.01)


def test_a_schedule_is_held_to_the_horizon():
    # Three whole batches.
    case = two_vessels(horizon="6.3 h", costing="scheduled").with_values({"units.S": None})
    study = batchopt.uncertainty(case, {TIME: "uniform(1.8 h, 2.2 h)"}, samples=32)
    assert study.chance == 0.75


def test_a_free_setting_varies_about_the_design_and_celsius_is_a_step():
    inputs = {f"{REACT}.time": "uniform(0.9x, 1.1x)", f"{REACT}.temperature": "normal(1x, 2 °C)"}
    table = batchopt.uncertainty(first_order(), inputs, SIX_HOURS, samples=16).table
    assert list(table.cost) == approx([first_order_cost(6 * f) for f in table.iloc[:, 1]], rel=1e-6)
    assert table.iloc[:, 2].mean() == approx(300, abs=0.3)
    assert table.iloc[:, 2].std() == approx(2, rel=0.25)


def test_draws_that_make_no_case_are_left_out_and_said():
    study = batchopt.uncertainty(two_vessels(), {"units.L.rental": "normal(80 USD/h, 80 USD/h)"}, samples=64)
    assert list(study.table.status == "impossible") == list(study.table.iloc[:, 1] < 0)
    assert study.chance == 1
    assert "make no valid case" in str(study)


def test_the_seed_fixes_the_samples():
    runs = [
        batchopt.uncertainty(two_vessels(), {"rental": "uniform(1,2)"}, samples=10, seed=s) for s in (1, 1, 2)
    ]
    assert runs[0].rows == runs[1].rows != runs[2].rows


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 h", "not a distribution"),
        ("norml(1x, 0.1x)", "did you mean 'normal'"),
        ("normal(2 h)", "standard deviation"),
        ("normal(2 h, 10 %)", "does not match"),
        ("normal(1x, 0.1)", "does not match"),
        ("normal(2 h, 0 h)", "above zero"),
        ("uniform(3 h, 1 h)", "rising order"),
        ("uniform(1, 3)", "needs a unit"),
        ("lognormal(2 h, 0.2)", "factor above 1"),
        ("lognormal(2 h, 1.2.3)", "factor above 1"),
    ],
)
def test_a_bad_distribution_is_refused_with_its_mend(text, words):
    with pytest.raises(batchopt.InputError, match=words):
        batchopt.uncertainty(two_vessels(), {TIME: text})
