"""Recycles to later batches, against batches that are run one after another."""

from itertools import islice

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from batchopt import Case, InputError
from batchopt.process.recipe import Recipe
from batchopt.process.summary import scalars_of

LIQUID = {"molar_mass": "100 g/mol", "density": "1 kg/L"}  # 0.1 L/mol
UNITS = [{"name": "V", "type": "vessel", "volume": "1 m3", "rental": "1 USD/h", "boilup": "1 kmol/h"}]


def recipe_of(tasks, components=None, product="P"):
    case = Case(
        units=UNITS,
        components=components or dict.fromkeys("APIS", LIQUID),
        products=[
            {
                "name": "P",
                "component": product,
                "demand": "1 kmol",
                "tasks": [{"unit_type": "vessel", **task} for task in tasks],
            }
        ],
    )
    return Recipe(case, case.products[0])


def liquor_loop(share, time="2 h", **split):
    reactions = [{"equation": "A -> P", "k": "0.6 1/h"}, {"equation": "A + P -> 2 I", "k": "0.02 L/mol/h"}]
    charge = {"A": "100 mol", "S": "50 mol"}
    react = {"name": "react", "model": "reactor", "time": time, "temperature": "350 K"}
    filtering = {"name": "filter", "model": "split", "keep": {"P": 0.9, "I": 0.05}}
    return recipe_of(
        [
            react | {"charge": charge, "reactions": reactions},
            filtering | {"rest_to": {"task": "react", "share": share}} | split,
        ]
    )


def liquor_batches(share, count):
    """The product of each batch, by SciPy."""
    liquor, keep = np.zeros(4), np.array([0, 0.9, 0.05, 0])

    def slope(_, moles):
        first, second = 0.6 * moles[0], 0.02 * moles[0] * moles[1] / (0.1 * moles.sum())
        return [-first - second, first - second, 2 * second, 0]

    for _ in range(count):
        start = share * liquor + [100, 0, 0, 50]
        end = solve_ivp(slope, (0, 2), start, method="DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
        liquor = (1 - keep) * end
        yield keep * end


def test_a_loop_round_a_reactor_settles_where_200_batches_do():
    recipe, batches = liquor_loop(0.85), list(liquor_batches(0.85, 200))
    run = recipe.simulate(np.empty(0))
    assert run.balances["filter"]["outlet"] == pytest.approx(batches[-1], rel=1e-7)
    assert run.first.balances["filter"]["outlet"] == pytest.approx(batches[0], rel=1e-7)
    build_up = [batch.product for batch in islice(recipe.build_up(np.empty(0)), 5)]
    assert np.array(build_up) == pytest.approx(np.array(batches[:5]), rel=1e-7)


def test_the_derivatives_of_the_steady_state_match_differences():
    recipe = liquor_loop({"min": 0, "max": 0.9}, {"min": "1 h", "max": "4 h"})
    function, x = recipe.compiled(5).function, np.array([2.0, 0.7])
    weights = np.random.default_rng(0).random(function.size_out)
    found = function(x)
    values, jacobian, hessian = found.values, found.jacobian, found.hessian(weights)
    assert values == pytest.approx(scalars_of(recipe.simulate(x).summary), rel=1e-6, abs=1e-9)
    for i, step in enumerate(1e-3 * np.eye(2)):
        above, below = (np.array(scalars_of(recipe.simulate(x + s).summary)) for s in (step, -step))
        assert jacobian[:, i] == pytest.approx((above - below) / 2e-3, rel=1e-3, abs=1e-6)
        bend = weights @ (function(x + step).jacobian - function(x - step).jacobian) / 2e-3
        assert hessian[i] == pytest.approx(bend, rel=1e-3)


def test_a_limit_holds_in_the_first_batch_too():
    least = {"quantity": "amount", "component": "P", "min": "70 mol"}
    limits = liquor_loop(0.85, specifications=[least]).simulate(np.empty(0)).summary[1].limits
    broken = [limit.label for limit in limits if min(limit.slacks()) < 0]
    assert broken == ["amount of P in the first batch"]  # it makes 57 mol, and the steady batch 88


def test_a_heel_stays_for_the_next_batch():
    # The unit holds 100 / (1 - 0.2) mol, of which a = 100 + 0.2 * 0.5 a is A before the reaction.
    reactions = [{"equation": "A -> P", "conversion": 0.5}]
    task = {"name": "react", "model": "conversion", "charge": {"A": "100 mol"}, "reactions": reactions}
    run = recipe_of([task | {"heel": 0.2}]).simulate(np.empty(0))
    assert run.made == pytest.approx(100 - 0.8 * 0.5 * 100 / 0.9)
    assert run.summary[0].size_factor * run.made == pytest.approx(12.5)


@pytest.mark.parametrize("time", ["2 h", {"min": "1 h", "max": "4 h"}])
def test_a_loop_with_no_way_out_is_refused_by_component(time):
    recipe = liquor_loop(1, time)
    with pytest.raises(InputError, match=r"filter.rest_to: there is no way out of this loop for S,"):
        recipe.compiled(0) if recipe.size else recipe.simulate(np.empty(0))


def still(charge, off_cut):
    components = {name: LIQUID | {"volatility": ease} for name, ease in zip("LPH", (4, 2, 1), strict=True)}
    cuts = [
        {"name": "lights", "distilled": 0.15, "to": "waste"},
        {"name": "off", "distilled": 0.45, "to": off_cut},
        {"name": "main", "distilled": 0.7, "to": "next"},
    ]
    column = {"name": "distil", "model": "column", "stages": 5, "reflux": 4, "residue": "waste", "cuts": cuts}
    return recipe_of([column | {"charge": dict(zip("LPH", charge, strict=True))}], components)


def test_an_off_cut_settles_where_200_batches_do():
    looped = still(["30 mol", "40 mol", "30 mol"], {"task": "distil"}).simulate(np.empty(0))
    # With no loop, and each batch's charge set by hand.
    single, off_cut = still([{"min": "1 mol", "max": "500 mol"}] * 3, "recycle"), np.zeros(3)
    for _ in range(200):
        streams = single.simulate(np.add(off_cut, [30, 40, 30])).balances["distil"]
        off_cut = np.array(streams["removed"])
    assert looped.balances["distil"]["outlet"] == pytest.approx(streams["outlet"], rel=1e-6)
    assert looped.balances["distil"]["inlet"] == pytest.approx(off_cut, rel=1e-6)
    assert not looped.notes  # nothing is taken on credit


def test_a_top_up_counts_what_comes_back():
    # 40 % of the A returns, so 60 mol are bought. More S returns than is asked for, so none is.
    charge = {"A": {"up_to": "10 kg"}, "S": {"up_to": "1 L"}}
    reactions = [{"equation": "A -> P", "conversion": 0.5}]
    react = {"name": "react", "model": "conversion", "charge": charge, "reactions": reactions}
    rest = {"charge": {"S": "50 mol"}, "keep": {"P": 1}, "rest_to": {"task": "react", "share": 0.8}}
    run = recipe_of([react, {"name": "wash", "model": "split", **rest}]).simulate(np.empty(0))
    assert run.balances["react"]["added"] == pytest.approx([60, 0, 0, 0])
    assert run.first.balances["react"]["added"] == pytest.approx([100, 0, 0, 10])
