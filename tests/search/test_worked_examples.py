"""Barrera (1990), chapters 4 to 6. Expected values are independent recomputations from the closed forms."""

import math

import pytest
from pytest import approx

import batchopt
from tests.support import settings_of, shared, study, units_of

REACT = "products.B.tasks.react"


def check(result, cost, time, temperature=None, campaign=None):
    assert result.status == "feasible"
    assert result.cost.total == approx(cost, rel=1e-5)
    assert settings_of(result)["react.time"] == approx(time, abs=0.05)
    if temperature:
        assert settings_of(result)["react.temperature"] == approx(temperature, abs=0.05)
    if campaign:
        assert result.campaign_time == approx(campaign, rel=2e-3)


def fractions(result):
    outlet = result.balances.query("task == 'react'").set_index("component")["outlet"]
    return outlet / outlet.sum()


def column_cycle(result):
    return result.units.query("stage == 'distil'")["cycle_time"].item()


@pytest.mark.parametrize(
    ("values", "cost", "time", "cycle", "a", "b", "campaign"),
    [
        ({}, 5.679692, 1.65592, 0.945963, 0.190916, 0.492047, 915.113),
        ({f"{REACT}.time": f"{20 * math.log(2)} h"}, 5.762742, 1.38629, 1.013, 0.25, 0.5, 964.376),
        ({f"{REACT}.reactions.2.k": "0.025 1/h"}, 4.559304, 2.18475, 0.997702, 0.112505, 0.622197, 763.273),
        (
            {f"{REACT}.reactions.2.k": "0.075 1/h", "horizon": None},
            *(6.724810, 1.37894, 0.929498, 0.251844, 0.414654, 1067.013),
        ),
    ],
)
def test_example_1(values, cost, time, cycle, a, b, campaign):
    result = batchopt.optimise(study("example-1", values))
    assert result.cost.total / 95200 == approx(cost, rel=1e-5)
    assert result.settings.set_index("setting")["value"]["react.time"] / 10 == approx(time, abs=1e-3)
    assert column_cycle(result) / 20 == approx(cycle, abs=1e-3)
    assert list(fractions(result)[["A", "B"]]) == approx([a, b], abs=5e-4)
    assert result.campaign_time == approx(campaign, rel=2e-3)


def test_example_1_cost_terms():
    cost = batchopt.optimise(study("example-1")).cost
    terms = [cost.materials, cost.waste + cost.cleaning, cost.utilities, cost.rental + cost.storage]
    assert [term / 95200 for term in terms] == approx([2.032327, 0.971448, 0.624602, 2.051314], rel=2e-3)


def test_example_1_with_a_binding_horizon():
    result = batchopt.optimise(study("example-1", {"products.B.demand": "106000 mol"}))
    check(result, 5.700733 * 106000, 18.0395, campaign=1000)
    assert result.campaign_time <= 1000
    assert result.limits.set_index("limit")["binding"]["horizon"]


@pytest.mark.parametrize(
    ("values", "shortest"),
    [({"products.B.demand": "120000 mol"}, "1,103.6"), ({f"{REACT}.reactions.2.k": "0.075 1/h"}, "1,015.5")],
)
def test_example_1_past_its_capacity(values, shortest):
    result = batchopt.optimise(study("example-1", values))
    assert (result.status, result.cost, result.proved) == ("infeasible", None, False)
    assert shortest in result.reasons[0]


def test_example_1_at_the_edge_of_its_capacity():
    edge = 0.543673 * 200_000
    statuses = [
        batchopt.optimise(study("example-1", {"products.B.demand": f"{edge * factor} mol"})).status
        for factor in (0.9999, 1.0001)
    ]
    assert statuses == ["feasible", "infeasible"]


@pytest.mark.parametrize(("time", "bottleneck"), [(30.0, "distil"), (30.13, "react")])
def test_example_1_bottleneck_moves_at_30_07_hours(time, bottleneck):
    result = batchopt.evaluate(study("example-1", {f"{REACT}.time": f"{time} h", "horizon": None}))
    assert list(result.stages.query("bottleneck")["stage"]) == [bottleneck]


# The thesis takes the earlier of the two times that give this yield.
FIXED_YIELD = [
    {"quantity": "mole_fraction", "component": "B", "equal": 0.49998},
    {"quantity": "mole_fraction", "component": "A", "min": 0.25},
]
TABLES_4_4_AND_4_5 = [
    ("example-2", "NIS", FIXED_YIELD, 17.0630, 383.614, 21.0630, 0.253172, 0.49998, 87.7662),
    ("example-2", "UIS", FIXED_YIELD, 38.1261, 372.209, 21.0630, 0.253172, 0.49998, 87.7662),
    ("example-2", "NIS", [], 16.3316, 385.748, 20.3316, 0.218674, 0.497904, 85.0714),
    ("example-2", "UIS", [], 36.4529, 374.424, 20.2265, 0.214104, 0.497219, 84.7483),
    ("example-3", "NIS", [], 19.0836, 374.229, 23.0836, 0.137185, 0.716997, 67.0727),
    ("example-3", "UIS", [], 42.9220, 362.813, 23.4610, 0.093638, 0.779412, 62.7102),
]
# Materials, waste and cleaning, utilities, equipment, total.
THEIR_COSTS = [
    (2.00008, 0.52282, 1.51850, 1.00054, 5.041936),
    (2.00008, 0.46032, 1.45007, 1.15851, 5.068979),
    (2.00842, 0.55134, 1.48811, 0.96982, 5.017677),
    (2.01118, 0.49315, 1.41470, 1.11868, 5.037712),
    (1.39471, 0.26986, 1.11473, 0.76463, 3.543922),
    (1.28302, 0.18767, 0.99786, 0.82778, 3.296325),
]


@pytest.mark.parametrize(("row", "costs"), list(zip(TABLES_4_4_AND_4_5, THEIR_COSTS, strict=True)))
def test_examples_2_and_3(row, costs):
    name, policy, specifications, time, temperature, cycle, a, b, days = row
    values = {"storage.policy": policy, f"{REACT}.specifications": specifications}
    result = batchopt.optimise(study(name, values))
    check(result, costs[-1] * 200_000, time, temperature, days * 24)
    assert column_cycle(result) == approx(cycle, abs=0.05)
    assert list(fractions(result)[["A", "B"]]) == approx([a, b], abs=5e-4)
    cost = result.cost
    terms = [cost.materials, cost.waste + cost.cleaning, cost.utilities, cost.rental + cost.storage]
    assert [term / 200_000 for term in terms] == approx(costs[:-1], rel=2e-3)


@pytest.mark.parametrize(("policy", "cost"), [("NIS", 5.034072), ("UIS", 5.059970)])
def test_the_later_root_of_a_fixed_yield_is_found_when_allowed(policy, cost):
    values = {"storage.policy": policy, f"{REACT}.specifications": FIXED_YIELD[:1]}
    assert batchopt.optimise(study("example-2", values)).cost.total / 200_000 == approx(cost, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in ("auto", "sopi", "posi", "enumerate")]
    + [{"method": "posi", "ending": "ps-1"}, {"structure_method": "lb-ls-rs"}],
    ids=str,
)
def test_series_441(options):
    result = batchopt.optimise(study("series-441"), **options)
    assert units_of(result.design) == [["R-3"], ["C-4"]]
    assert result.cost.total == approx(638_690, rel=1e-5)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert result.effort.simulations > 0
    assert result.effort.costings > 0
    if options.get("method") == "enumerate":
        assert result.effort.structures == 441


def test_series_441_runners_up_have_their_own_conditions():
    result = batchopt.optimise(study("series-441"))
    check(result, 3.193450 * 200_000, 55.2771, 359.165, 929.39)
    expected = [
        ("3", "14", 3.206870, 38.5149, 364.142, 688.52),
        ("3", "34", 3.218201, 32.0602, 366.727, 594.50),
        ("23", "34", 3.228890, 50.5224, 360.462, 574.39),
        ("23", "134", 3.234796, 39.8917, 363.704, 472.35),
    ]
    assert len(result.runners_up) == 5
    for rank, (reactors, columns, cost, time, temperature, campaign) in enumerate(expected, 1):
        design, row = result.runners_up[rank - 1], result.alternatives.iloc[rank]
        assert units_of(design) == [[f"R-{n}" for n in reactors], [f"C-{n}" for n in columns]]
        assert row["cost"] / 200_000 == approx(cost, rel=1e-5)
        assert row["extra_cost"] == approx(row["cost"] - result.cost.total)
        assert row["campaign_time"] == approx(campaign, rel=2e-3)
        assert list(design.products["B"].settings.values()) == approx([time, temperature], abs=0.05)


@pytest.mark.parametrize(
    ("time", "temperature", "best", "cost", "second"),
    [
        (40, 345, [["R-3"], ["C-1", "C-4"]], 4.890946, 4.939315),
        (45, 345, [["R-3"], ["C-1", "C-4"]], 4.598009, 4.623271),
        (50, 345, [["R-3"], ["C-4"]], 4.389395, 4.406672),
        (75, 337, [["R-1", "R-3"], ["C-4"]], 4.907119, 4.941616),
    ],
)
def test_series_441_at_fixed_conditions(time, temperature, best, cost, second):
    values = {f"{REACT}.time": f"{time} h", f"{REACT}.temperature": f"{temperature} K"}
    result = batchopt.optimise(study("series-441", values))
    assert units_of(result.design) == best
    assert list(result.alternatives["cost"][:2] / 200_000) == approx([cost, second], rel=1e-5)
    assert (result.status, result.lower_bound) == ("optimal", result.cost.total)


RECOVERY_OF_B = "components.B.disposal"


@pytest.mark.parametrize(
    ("name", "values", "units", "cost", "time", "temperature", "ratio", "campaign", "next_two"),
    [
        ("one-stage", {}, ["45"], 9.732836, 40.4261, 453.775, 1.02908, 1476.82, [9.772734, 9.778560]),
        (
            *("one-stage", {RECOVERY_OF_B: "-0.36 USD/mol"}, ["45"]),
            *(9.730749, 40.4037, 453.680, 1.02995, 1476.44, []),
        ),
        (
            *("one-stage", {RECOVERY_OF_B: "-0.36 USD/mol", "horizon": None}, ["5"]),
            *(9.704437, 41.5411, 452.872, 1.03, 2845.27, []),
        ),
        ("two-stage", {}, ["2345", "3"], 16.657930, 19.0274, 480, 1.04002, 572.36, [16.678416, 16.683225]),
        (
            "two-stage",
            {RECOVERY_OF_B: "0.34 USD/mol", "products.C.tasks.distil.boilup_cost": "0.15 USD/mol"},
            *(["2345", "3"], 9.924535, 20.5128, 480, 1.00972, 594.94, [9.944668, 9.945898]),
        ),
    ],
)
def test_table_6_3(name, values, units, cost, time, temperature, ratio, campaign, next_two):
    result = batchopt.optimise(study(name, values))
    check(result, cost * 500_000, time, temperature, campaign)
    assert ["".join(unit[-1] for unit in stage) for stage in units_of(result.design)] == units
    assert settings_of(result)["react.charge.B"] == approx(ratio, abs=5e-4)
    assert list(result.alternatives["cost"][1 : 1 + len(next_two)] / 500_000) == approx(next_two, rel=1e-5)


@pytest.mark.parametrize(
    ("first", "second", "hours", "cost"),
    [("2", "34", 666.667, 80_000), ("3", "24", 400, 48_000), ("23", "4", 416.667, 50_000)],
)
def test_table_5_2(first, second, hours, cost):
    stages = [
        {"tasks": [task], "units": [f"V-{n}" for n in units]}
        for task, units in (("prepare", first), ("react", second))
    ]
    result = batchopt.evaluate(study("four-vessels"), {"products": {"P": {"stages": stages}}})
    assert (result.campaign_time, result.cost.total) == approx((hours, cost), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "units", "cost", "status"),
    [
        ("series-441", [["R-3"], ["C-4"]], 638_690, "feasible"),
        ("four-vessels", [["V-3"], ["V-4"]], 38_333.33, "optimal"),
    ],
)
def test_the_reference_files_solve_as_written(name, units, cost, status):
    result = batchopt.optimise(batchopt.load(shared(f"cases/{name}.toml")))
    assert (units_of(result.design), result.status) == (units, status)
    assert result.cost.total == approx(cost, rel=1e-5)
