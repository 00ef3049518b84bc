"""Tanks, semi-continuous units and additions to a plant, against brute force and closed forms."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx

import batchopt
from batchopt.sizing.trimming import trim
from tests.sizing.plants import between, multiproduct, published_with_tanks, random_plant
from tests.support import study

TANKS = {"volume": between(100, 50_000), "coefficient": "20 USD", "exponent": 0.5, "max_batch_ratio": 3}
PUMP = {"name": "pump", "after": "t0", "coefficient": "30 USD", "exponent": 0.5}
PUMP["rate"] = {"min": "10 L/h", "max": "100000 L/h"}


def slow_then_fast(policy="choose", **offer):
    """120 t in 6000 h, at 5 L/kg. The first stage needs 1000 L; the second, ten times as fast, 100 L."""
    storage = {"policy": policy, "catalogue": TANKS | offer}
    return multiproduct([120_000], [[5, 5]], [[10, 1]], [100, 100], between(10, 5000), 1, storage=storage)


def volumes(result):
    return {bought.name: bought.volume for bought in result.purchases}


def matrices(case):
    factors, times = (
        np.array([[float(read(task)) for task in product.tasks] for product in case.products])
        for read in (lambda task: task.size_factor, lambda task: task.time.values[0])
    )
    return factors, times, np.array([float(product.demand) for product in case.products])


def test_the_case_study_is_the_published_problem():
    result = batchopt.size(study("plant-with-tanks"))
    assert (result.status, result.cost.total) == ("optimal", approx(269_590.22 - 4 * 1500, abs=0.01))
    assert volumes(result)["tank after stage-2"] == approx(8637.797, abs=0.01)
    published, _ = published_with_tanks("c4_ravempb")
    assert all(map(np.array_equal, matrices(published), matrices(study("plant-with-tanks"))))


@pytest.mark.parametrize(("ratio", "second"), [(3, 1000 / 3), (20, 100)])
def test_the_ratio_of_batches_limits_what_a_tank_saves(ratio, second, tmp_path):
    result = batchopt.size(slow_then_fast(max_batch_ratio=ratio))
    assert volumes(result) == approx({"s0": 1000, "s1": second, "tank after s0": 2000})
    capital = 100 * (1000**0.6 + second**0.6) + 20 * 2000**0.5
    assert (result.status, result.cost.total) == ("optimal", approx(capital))
    result.save(tmp_path)
    assert batchopt.load_result(tmp_path) == result
    run = batchopt.optimise(batchopt.load(tmp_path / "sized-plant.toml"))
    assert (run.campaign_time, run.design.products["P0"].stages[0].storage) == (approx(6000), "FIS")


def test_a_dear_tank_is_bought_only_where_it_is_required():
    assert volumes(batchopt.size(slow_then_fast(coefficient="900 USD"))) == approx({"s0": 1000, "s1": 1000})
    assert "tank after s0" in volumes(batchopt.size(slow_then_fast("FIS", coefficient="900 USD")))


@pytest.mark.parametrize("seed", range(3))
def test_tanks_of_standard_sizes_equal_brute_force(seed):
    sizes, tanks = [1500, 4000], [3000, 8000]
    offer = TANKS | {"volume": [f"{size} L" for size in tanks], "max_batch_ratio": 1.5}
    storage = {"policy": "choose", "catalogue": offer}
    case = random_plant(seed, 2, 3, [f"{size} L" for size in sizes], 3, storage=storage)
    (factors, times, demands), least = matrices(case), math.inf
    prices = np.array([float(entry.coefficient) for entry in case.catalogue])
    for plant in itertools.product(itertools.product(sizes, (1, 2, 3)), repeat=3):
        units, numbers = np.array(plant).T
        for held in itertools.product([0, *tanks], repeat=2):
            batches = units / factors
            for j in (0, 1, 0, 1):
                most = held[j] / (2 * factors[:, [j]]) if held[j] else math.inf
                pair = np.minimum(batches[:, j : j + 2], most)
                batches[:, j : j + 2] = np.minimum(pair, pair[:, ::-1] * (1.5 if held[j] else 1))
            if demands @ (times / numbers / batches).max(axis=1) <= 6000:
                least = min(least, prices @ (numbers * units**0.6) + 20 * np.sqrt(held).sum())
    result = batchopt.size(case)
    assert (result.status, result.cost.total) == ("optimal", approx(least))


def test_a_pump_is_traded_against_the_vessels_that_it_holds(tmp_path):
    case = multiproduct(
        [120_000], [[5, 5]], [[10, 10]], [100, 100], between(10, 9000), 1, semi_continuous=[PUMP]
    )
    result = batchopt.size(case)
    rates = np.linspace(101, 9000, 400_000)
    vessels = 10 / (6000 / 600_000 - 1 / rates)  # 600,000 L / V batches, each of 10 h + V / rate
    costs = 200 * vessels**0.6 + 30 * rates**0.5
    assert (result.status, result.cost.total) == ("optimal", approx(costs.min()))
    assert result.units["rate [L/h]"].iloc[-1] == approx(rates[costs.argmin()], rel=1e-3)
    result.save(tmp_path)
    assert batchopt.optimise(batchopt.load(tmp_path / "sized-plant.toml")).campaign_time == approx(6000)


def test_one_pump_serves_all_the_units_of_a_stage():
    pump = PUMP | {"coefficient": "1e5 USD"}
    case = multiproduct([120_000], [[5]], [[10]], [1], between(10, 9000), 4, semi_continuous=[pump])
    result = batchopt.size(case)
    assert (result.purchases[-1].rate, result.campaign_time) == approx((600_000 / 6000, 6000))


@pytest.mark.parametrize("policy", ["NIS", "UIS"])
@pytest.mark.parametrize("seed", range(2))
def test_additions_to_a_plant_equal_brute_force(seed, policy):
    sizes, owned = [1000, 4000], np.random.default_rng(seed).choice([1500, 2500], 2)
    units = [
        {"name": f"u{j}", "type": f"s{j}", "volume": f"{v} L", "rental": "0 USD/h"}
        for j, v in enumerate(owned)
    ]
    case = random_plant(
        seed, 2, 2, [f"{size} L" for size in sizes], 2, horizon=5000, units=units, storage={"policy": policy}
    )
    (factors, times, demands), least = matrices(case), math.inf
    for bought in itertools.product([[], *([size] * n for size in sizes for n in (1, 2))], repeat=2):
        pools = [[own, *new] for own, new in zip(owned, bought, strict=True)]
        subsets = ([c for n in (1, 2, 3) for c in itertools.combinations(pool, n)] for pool in pools)
        hours = np.full(2, math.inf)
        for line in itertools.product(*subsets):
            if policy == "UIS":
                each = (factors * times / list(map(sum, line))).max(axis=1)
            else:
                each = (factors / list(map(min, line))).max(axis=1) * (times / list(map(len, line))).max(
                    axis=1
                )
            hours = np.minimum(hours, demands * each)
        if hours.sum() <= 5000:
            least = min(
                least,
                sum(
                    e.coefficient * v**0.6 for e, new in zip(case.catalogue, bought, strict=True) for v in new
                ),
            )
    result = batchopt.size(case)
    assert 0 < least < math.inf
    assert (result.status, result.cost.total) == ("optimal", approx(least))


def test_a_purchase_is_weighed_against_the_rent_that_it_saves():
    def extended(rental, horizon=9000):
        units = [{"name": "old", "type": "s0", "volume": "1000 L", "rental": f"{rental} USD/h"}]
        return batchopt.size(
            multiproduct([120_000], [[5]], [[10]], [100], ["2000 L"], 1, horizon, units=units)
        )

    kept, replaced, impossible = extended(1), extended(2), extended(1, horizon=1000)
    assert (kept.status, kept.purchases, kept.cost.rental) == ("optimal", (), approx(6000))
    assert "none need be bought" in str(kept)
    assert (replaced.cost.total, replaced.cost.rental) == (approx(100 * 2000**0.6), 0)
    assert (impossible.status, impossible.proved) == ("infeasible", True)
    assert "2,000 h" in impossible.reasons[1]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"storage.policy": "NIS"}, "storage.catalogue: has no effect"),
        ({"storage.capacity": "5 L"}, "storage.capacity"),
        ({"storage.catalogue.max_batch_ratio": 0.5}, "at least 1"),
        ({"storage.catalogue.size_factor": "1 L/mol"}, "like L/kg"),
        ({"catalogue.1.max_in_phase": 2}, "set in_phase"),
        ({"semi_continuous": [PUMP | {"after": ["t0", "t1"]}]}, "two tasks of P0"),
        ({"semi_continuous": [PUMP, PUMP | {"name": "other"}]}, "pump empties t0 already"),
        ({"semi_continuous": [PUMP | {"name": "s0"}]}, "semi_continuous.s0: has the name of another"),
        ({"semi_continuous": [PUMP | {"name": "tank after s0"}]}, "has the name of another"),
        ({"units": [{"name": "u", "type": "s0", "volume": "1 L", "rental": "0 USD/h"}]}, "wholly new plant"),
        (
            {"storage": {}, "units": [{"name": "u", "type": "s0", "volume": "1 L", "rental": "0 USD/h"}]},
            "standard sizes",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(values, words):
    with pytest.raises(batchopt.InputError, match=words):
        batchopt.size(slow_then_fast().with_values(values))


def test_one_layout_in_a_new_plant_needs_like_routes():
    """Unlike ones came back infeasible, or as the largest plant on offer."""
    storage = {"policy": "choose", "catalogue": TANKS}
    apart = multiproduct(
        [60_000] * 2, [[5, 5]] * 2, [[10, 1]] * 2, [100, 100], between(10, 5000), 1, storage=storage
    )
    case = apart.with_values({"one_layout": True})
    result = batchopt.size(case)
    assert (result.status, result.cost.total) == ("optimal", approx(batchopt.size(apart).cost.total))
    own = [{"product": "P1", "after": "t0", "policy": "NIS"}]
    with pytest.raises(batchopt.InputError, match="one_layout: P1 has other stages"):
        batchopt.size(case.with_values({"storage.boundaries": own}))


def test_trimming_leaves_a_plant_that_is_only_locally_cheapest():
    """The first type's small option saves most at once, but then both others must stay large."""
    prices, hours, seen = np.array([[0, 5], [0, 4], [0, 4]]), np.array([[0.6, 0], [0.5, 0], [0.5, 0]]), []

    def appraise(places):
        time = hours[range(3), places].sum()
        seen.append(prices[range(3), places].sum() if time <= 1 else math.inf)
        return seen[-1], time

    trim([2, 2, 2], appraise, persist=False)
    assert min(seen) == 8
    trim([2, 2, 2], appraise, persist=True)
    assert min(seen) == 5
