"""What to make within a horizon, for the most profit."""

import json
from itertools import product as cross

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import batchopt
from batchopt import Case, InputError
from tests.networks.recipes import LIQUID, fixed, unit
from tests.support import shared


def test_kondilis_network_reaches_the_published_optimum(tmp_path):
    case = batchopt.load(shared("cases/kondili.toml"))
    result = batchopt.optimise(case)
    assert (result.status, result.profit, result.upper_bound) == ("optimal", *[pytest.approx(2744.375)] * 2)
    assert result.stock_balance.worth.sum() == pytest.approx(2744.375)
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict()))
    assert str(batchopt.load_result(tmp_path)) == str(result)
    assert batchopt.evaluate(case, tmp_path).profit == pytest.approx(2744.375)


def rivals(hours=(3, 5), prices=(1.0, 2.0), horizon=22, **keys):
    """Two products want one unit, in batches of 1 t. A tonne of P is promised, and Q sells 3 t at most."""
    demands = [{"min": "1 t", "max": "9 t"}, {"max": "3 t"}]
    products = [
        {"name": name, "price": f"{price} USD/kg", "demand": demand, "tasks": [fixed("make", "a", time)]}
        for name, time, price, demand in zip("PQ", hours, prices, demands, strict=True)
    ]
    units = [unit("A", "a", rental=100)]
    return Case(objective="profit", horizon=f"{horizon} h", units=units, products=products, **keys)


@pytest.mark.parametrize(
    ("campaigns", "hours"), [("mixed", (3, 5)), ("sequential", (3, 5)), ("mixed", (2.9003, 4.7))]
)
def test_whole_batches_match_brute_force(campaigns, hours):
    plans = ((p, q, p * hours[0] + q * hours[1]) for p, q in cross(range(1, 10), range(4)))
    best = max(1000 * p + 2000 * q - 100 * time for p, q, time in plans if time <= 22)
    result = batchopt.optimise(rivals(hours, campaigns=campaigns))
    assert result.profit == pytest.approx(best)
    assert result.proved == (campaigns == "mixed" and hours == (3, 5))


def test_the_grid_agrees_with_the_proof_for_a_given_demand():
    times = {"setup_time": "1 h", "transfer_time": "1 h", "cleaning_time": "1 h", "cleaning_cost": "20 USD"}
    products = [
        {"name": "P", "demand": "0.9 t", "tasks": [fixed("x", "a", 2, **times), fixed("y", "b", 3, **times)]},
        {"name": "Q", "demand": "0.6 t", "release": "2 h", "tasks": [fixed("x", "a", 1, **times)]},
    ]
    units = [unit("A", "a"), unit("B", "b", 500, 5, min_fill=0.4), unit("C", ["a", "b"], 1000, 20)]
    keys = {"units": units, "campaigns": "mixed", "horizon": "14 h"}
    cheapest = batchopt.optimise(Case(products=products, **keys), runners_up=0)
    sold = Case(products=[own | {"price": "1 USD/kg"} for own in products], objective="profit", **keys)
    result = batchopt.optimise(sold, start=cheapest.design)
    assert cheapest.proved and result.proved and result.profit == pytest.approx(1500 - cheapest.cost.total)


def test_steady_cycling_fills_the_horizon_by_the_margin_of_an_hour():
    # Q earns 400 USD/h and P 333, so Q gets its 15 h and P the other 7.
    result = batchopt.optimise(rivals(costing="steady"))
    assert list(result.production.amount) == pytest.approx([7000 / 3, 3000], rel=1e-5)


def test_what_loses_money_is_made_only_as_promised_or_not_at_all():
    case = rivals(prices=(0.1, 0.1), campaigns="mixed")
    assert list(batchopt.optimise(case).production.amount) == [1000, 0]
    idle = batchopt.optimise(case.with_values({"products.P.demand": {"max": "9 t"}}))
    assert (idle.status, idle.profit, idle.design.products) == ("optimal", 0, {})


def test_a_promise_that_the_horizon_cannot_keep_is_infeasible():
    result = batchopt.optimise(rivals(horizon=2, campaigns="mixed"))
    assert result.status == "infeasible" and result.proved and "horizon" in result.reasons[0]


def test_free_settings_trade_yield_against_output():
    react = {
        "name": "react",
        "model": "reactor",
        "unit_type": "a",
        "charge": {"A": "1 kg"},
        "setup_time": "2 h",
    }
    react |= {"time": {"min": "0.5 h", "max": "20 h"}, "temperature": "330 K"}
    react["reactions"] = [{"equation": "A -> P", "k": "0.5 1/h"}]
    case = Case(
        objective="profit",
        costing="steady",
        horizon="1000 h",
        units=[unit("A", "a", rental=50)],
        components={"A": LIQUID | {"price": "2 USD/kg"}, "P": LIQUID},
        products=[{"name": "P", "component": "P", "price": "6 USD/kg", "tasks": [react]}],
    )
    best = minimize_scalar(lambda t: 50_000 - 1e6 * (4 - 6 * np.exp(-t / 2)) / (t + 2), bounds=(0.5, 20))
    assert batchopt.optimise(case).profit == pytest.approx(-best.fun, rel=1e-4)


def test_a_study_and_a_bare_design_are_refused():
    with pytest.raises(InputError, match='cannot honour "profit"'):
        batchopt.sweep(rivals(), {"units.A.rental": ["1 USD/h", "2 USD/h"]})
    with pytest.raises(InputError, match="only `optimise` chooses how much"):
        batchopt.evaluate(rivals())


@pytest.mark.parametrize("basis", ["campaign", "use"])
@pytest.mark.parametrize("back", [{"time": "1 h", "cost": "900 USD"}, {"forbidden": True}])
def test_changeovers_keep_the_proof(basis, back):
    turns = [{"from": "P", "to": "Q", "time": "2 h", "cost": "50 USD"}, {"from": "Q", "to": "P", **back}]
    changes = [(2, 50), *[(1, 900)] * ("time" in back)]
    plans = (
        (1000 * p + 2000 * q - cost * bool(q), 3 * p + 5 * q + hours * bool(q))
        for p, q, (hours, cost) in cross(range(1, 10), range(4), changes)
    )
    best = max(earned - 100 * time for earned, time in plans if time <= 22)
    result = batchopt.optimise(rivals(campaigns="mixed", changeovers=turns, rental_basis=basis))
    assert (result.status, result.profit) == ("optimal", pytest.approx(best))


def test_an_empty_batch_spares_no_changeover():
    """R has nothing to take, so it cannot stand between P and Q."""
    turns = [{"from": a, "to": b, "cost": "500 USD"} for a, b in ("PQ", "QP")]
    keys = rivals(horizon=9, campaigns="mixed", changeovers=turns).to_dict()
    keys["products"].append({"name": "R", "tasks": [fixed("make", "a", 1, takes={"I": 1})]})
    keys["products"][1]["price"] = "5 USD/kg"
    result = batchopt.optimise(Case(**keys, stock=[{"name": "I"}]))
    assert (result.status, result.profit) == ("optimal", pytest.approx(1000 + 5000 - 800 - 500))
    assert "no batch below 0.1 %" in result.assumptions[0]


def test_an_outage_keeps_the_proof():
    # Q fits the 6 h before it and twice the 13 h after it, and P the 3 h that are then left.
    calendar = {"outages": [{"unit": "A", "start": "6.5 h", "end": "9 h"}]}
    result = batchopt.optimise(rivals(campaigns="mixed", calendar=calendar))
    assert (result.status, result.profit) == ("optimal", pytest.approx(3 * 2000 + 1000 - 2200))


def test_the_grid_plans_for_operators_and_proves_nothing():
    """One operator makes and finishes, so 10 h hold three pairs of batches, and the last hour is no use."""
    crew = {"uses": [{"resource": "operator"}]}
    products = [
        {"name": "I", "tasks": [fixed("make", "a", 2, gives={"I": 1}, **crew)]},
        {"name": "P", "price": "1 USD/kg", "tasks": [fixed("finish", "b", 1, takes={"I": 1}, **crew)]},
    ]
    keys = {"stock": [{"name": "I"}], "resources": [{"name": "operator", "capacity": 1}], "horizon": "10 h"}
    units = [unit("A", "a"), unit("B", "b")]
    result = batchopt.optimise(
        Case(objective="profit", campaigns="mixed", units=units, products=products, **keys)
    )
    assert (result.status, result.profit) == ("feasible", pytest.approx(3000 - 9 * 20))
