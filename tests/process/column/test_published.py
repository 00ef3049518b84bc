"""Columns against published and independently recomputed problems."""

import math

import pytest

import batchopt
from tests.process.column.problems import most_distillate, shortcut
from tests.process.column.stills import antoine, benchmark, course, still, until, volatile
from tests.support import settings_of, study


def test_binary_simple_still():
    problem = benchmark("b1_rayleigh")
    components = volatile(L=problem["data"]["binary"]["relative_volatility"], H=1)
    for row in problem["recomputed"]["binary"]:
        end = until("still_mole_fraction", "L", falls_to=row["still_x"])
        result = batchopt.evaluate(still(components, {"L": 50, "H": 50}, end, method="rayleigh"))
        (unit,) = result.rows["units"]
        assert unit["batch"] == pytest.approx(row["still_kmol"], abs=2e-5)
        assert unit["cycle_time"] == pytest.approx(row["time_h"], abs=1e-5)
        wasted = {row["component"]: row["wasted"] for row in result.rows["balances"]}
        assert wasted["L"] / sum(wasted.values()) == pytest.approx(row["mean_distillate_x"], abs=1e-6)


def test_ternary_simple_still():
    problem = benchmark("b1_rayleigh")
    data = problem["data"]["ternary"]
    heavier = {name: 1 / ratio for name, ratio in data["volatility_of_benzene_relative_to"].items()}
    end = until("still_amount", "benzene", falls_to=f"{data['stop_at_benzene_left_mol']} mol")
    path = course(still(volatile(benzene=1, **heavier), data["charge_mol"], end, method="rayleigh"))
    for name, left in problem["recomputed"]["ternary"]["left_mol"].items():
        assert path[f"{name} [mol]"][-1] == pytest.approx(left, abs=1e-4)


def test_simple_still_with_antoine_equations():
    problem = benchmark("b2_rayleigh_antoine")
    data, expected = problem["data"], problem["recomputed"]
    components = {name: antoine(*numbers) for name, numbers in data["antoine_A_B_C"].items()}
    end = until("still_mole_fraction", "toluene", rises_to=data["toluene_x_end"])
    keys = {"method": "rayleigh", "pressure": f"{data['pressure_mmHg']} mmHg"}
    path = course(still(components, {"benzene": 60, "toluene": 40}, end, **keys))
    assert 100 - path["distilled [mol]"][-1] == pytest.approx(expected["liquid_left_mol"], abs=2e-5)
    celsius = path["still temperature [K]"][[0, -1]] - 273.15
    assert celsius == pytest.approx([expected["T_start_C"], expected["T_end_C"]], abs=1e-4)


def test_constant_reflux():
    expected = benchmark("b3_constant_reflux")["recomputed"]
    path = course(
        still(volatile(L=2.9, H=1), {"L": 50, "H": 50}, {"distilled": 0.522}, stages=4, reflux=1.64)
    )
    assert (50 - path["L [mol]"][-1]) / 52.2 == pytest.approx(expected["mean_purity"], abs=2e-7)
    assert path["L in distillate [mol/mol]"][0] == pytest.approx(expected["first_drop_purity"], abs=1e-6)
    assert path["vapour [mol]"][-1] == pytest.approx(expected["vapour_mol"], abs=1e-6)


@pytest.mark.parametrize("steps", [1, 10])
def test_best_reflux_profile(steps):
    expected = benchmark("b4_max_distillate")["recomputed"]["by_number_of_equal_steps"][str(steps)]
    distillate, reflux = most_distillate(steps)
    assert distillate == pytest.approx(expected["distillate_mol"], abs=1e-4)
    assert reflux == pytest.approx(expected["reflux_ratio"], abs=0.02)


# Barrera's Example 3 with a finite column, recomputed by collocation and IPOPT.
@pytest.mark.parametrize(
    ("values", "expected"),
    [({}, (0.695545, 0.927393, 3.458182)), (shortcut("A"), (0.681531, 0.908708, 3.510634))],
)
def test_example_3_at_given_settings(values, expected):
    settings = {"react.time": "40 h", "react.temperature": "363 K", "distil.reflux": 4}
    settings |= {"distil.cuts.forerun.distilled": 0.1, "distil.cuts.product.distilled": 0.85}
    result = batchopt.evaluate(study("finite-column", values), {"products": {"B": {"settings": settings}}})
    purity = next(row["value"] for row in result.rows["limits"] if "mole fraction" in row["limit"])
    found = 200_000 / result.cost.materials, purity, result.cost.total / 200_000
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("values", "cost", "expected"),
    [
        ({}, 3.20060, (32.336, 366.55, 3.2024, 0.09017, 0.86866)),
        (shortcut("A"), 3.19666, (31.782, 362.11, 2.7407, 0.19319, 0.95364)),
        (shortcut("B"), 3.02384, (28.931, 365.80, 2.4473, 0.12996, 0.91079)),
    ],
    ids=["trays", "shortcut", "shortcut with a change of key"],
)
def test_example_3_optimised(values, cost, expected):
    result = batchopt.optimise(study("finite-column", values))
    assert result.cost.total / 200_000 == pytest.approx(cost, rel=1e-3)
    tolerances = 0.5, 0.5, 0.05, 0.005, 0.005
    for found, wanted, tolerance in zip(settings_of(result).values(), expected, tolerances, strict=True):
        assert math.isclose(found, wanted, abs_tol=tolerance)
