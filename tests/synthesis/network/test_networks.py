import numpy as np
import pytest
from scipy.optimize import minimize

from batchopt import synthesise
from tests.synthesis.problems import random_network, study

LAW = {"coefficient": "1 USD", "at": "1 kg/h", "exponent": 0.6}


def number(text):
    return float(text.split()[0])


def by_hand(keys, d):
    """The cost of `random_network` at given splits, from a balance of S1 and S2; infinite if refused."""
    d1, d2, d3, d4, bypass = np.clip(d, 0, 1)
    purity = keys["products"][0].get("min_fraction", {}).get("A")
    bypass = bypass if purity else 0.0
    f1, f2 = (np.array([number(flow) for flow in feed["flows"].values()]) for feed in keys["feeds"])
    to_s1, to_s2 = (1 - bypass) * d3 * np.array([1, 1, 0]), (1 - d4) * np.array([0, 1, 1])
    if (to_s1 * to_s2).max() > 1 - 1e-4:
        return np.inf
    fed1, fed2 = d1 * f1 + d2 * f2, (1 - d1) * f1 + (1 - d2) * f2
    s1 = (fed1 + to_s1 * fed2) / (1 - to_s1 * to_s2)
    s2 = fed2 + to_s2 * s1
    loads = s1.sum(), s2.sum(), (1 - bypass) * (1 - d3) * s2[:2].sum(), d4 * s1[1:].sum()
    if purity and bypass * s2[1] > (1 - purity) * (f1[0] + f2[0] + bypass * s2[1]):
        return np.inf
    laws = [unit["cost"] for unit in keys["separators"]]
    return sum(
        number(law["fixed"]) + number(law["coefficient"]) * load ** law["exponent"]
        for law, load in zip(laws, loads, strict=True)
        if load > 0
    )


def generated(flows, products, **keys):
    feeds = [
        {"name": f"F{k}", "flows": {name: f"{flow} kg/h" for name, flow in feed.items()}}
        for k, feed in enumerate(flows, 1)
    ]
    names = sorted({name for feed in flows for name in feed})
    return {
        "synthesis": "network",
        "components": names,
        "cost": LAW,
        "feeds": feeds,
        "products": products,
    } | keys


def pure(names):
    return [{"name": f"pure {name}", "components": name} for name in names]


def test_the_published_network_has_a_recycle():
    result = synthesise(study("separation-network"))
    assert result.status == "optimal"
    assert result.cost.total == pytest.approx(62.5123, abs=5e-5)
    assert 62.511 <= result.lower_bound <= result.cost.total
    loads = result.units().set_index("name")["load (kg/h)"].dropna()
    assert dict(loads) == pytest.approx({"S1": 248.36, "S2": 322.57, "S4": 6.785}, abs=0.05)
    assert {("S1", "S2"), ("S2", "S1")} <= {(p.source, p.target) for p in result.flowsheets[0].pipes}


@pytest.mark.parametrize("seed", range(8))
def test_no_local_search_beats_the_bound(seed):
    keys, rng = random_network(seed), np.random.default_rng(seed)
    result = synthesise(keys)
    corners = np.array(np.meshgrid(*[[0.0, 1.0]] * 5)).reshape(5, -1).T
    starts = sorted([*corners, *rng.random((100, 5))], key=lambda d: by_hand(keys, d))[:5]
    local = min(minimize(lambda d: min(by_hand(keys, d), 1e9), d, method="Nelder-Mead").fun for d in starts)
    assert result.status == "optimal"
    assert result.lower_bound <= local
    assert result.cost.total <= local * (1 + 2e-6)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_stream_table_balances_and_gives_the_cost(seed):
    keys = random_network(seed)
    result = synthesise(keys)
    table, columns, cost = result.streams(), [f"{name} (kg/h)" for name in "ABC"], 0.0
    for unit in keys["separators"]:
        entering, leaving = (table[table[end] == unit["name"]][columns].sum() for end in ("to", "from"))
        assert list(entering) == pytest.approx(list(leaving))
        if load := entering.sum():
            law = unit["cost"]
            cost += number(law["fixed"]) + number(law["coefficient"]) * load ** law["exponent"]
    assert cost == pytest.approx(result.cost.total)


def test_a_generated_superstructure_takes_out_the_largest_component_first():
    result = synthesise(generated([{"A": 100, "B": 10, "C": 20}], pure("ABC")))
    assert result.status == "optimal"
    assert result.cost.total == pytest.approx(130**0.6 + 30**0.6)


def test_a_generated_superstructure_finds_the_recycle():
    result = synthesise(generated([{"A": 120, "B": 1, "C": 20}, {"A": 100, "B": 1, "C": 200}], pure("ABC")))
    assert result.status == "optimal"
    assert result.cost.total <= 62.5124


def test_mixed_products_are_made_with_a_bypass():
    # 60 of the feed's 100 can bypass; 40 must be parted to give the products their excess of 20 each.
    products = [
        {"name": "P1", "flows": {"A": "35 kg/h", "B": "15 kg/h"}},
        {"name": "P2", "flows": {"A": "15 kg/h", "B": "35 kg/h"}},
    ]
    assert synthesise(generated([{"A": 50, "B": 50}], products)).cost.total == pytest.approx(40**0.6)


def test_a_feed_that_is_a_product_needs_no_separator():
    result = synthesise(generated([{"A": 5, "B": 5}], [{"name": "all"}]))
    assert (result.status, result.cost.total, result.gap) == ("optimal", 0, 0)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (generated([{"A": 1, "B": 1}], pure("A")), "No product admits B"),
        (
            generated([{"A": 1, "B": 1, "C": 1}], pure("ABC"), separators=[{"name": "S", "after": "A"}]),
            "No route takes B",
        ),
        (
            generated([{"A": 1, "B": 1}], [{"name": "P", "min_flow": {"A": "2 kg/h"}}, {"name": "Q"}]),
            "P has a flow of A of at least 2 kg/h",
        ),
    ],
)
def test_unreachable_products_are_proved_so_with_the_cause(keys, cause):
    result = synthesise(keys)
    assert (result.status, result.proved, result.cost) == ("infeasible", True, None)
    assert cause in str(result)


def test_a_search_cut_short_gives_a_network_and_its_gap():
    result = synthesise(study("separation-network"), time_limit=1e-9)
    assert result.status == "feasible"
    assert result.lower_bound < 62.5123 <= result.cost.total + 1e-4
    assert result.gap == pytest.approx(1 - result.lower_bound / result.cost.total)
    assert "time limit" in str(result)
