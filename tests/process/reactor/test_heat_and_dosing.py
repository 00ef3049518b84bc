"""Doses, energy balances, periods and path limits, against sums done by hand."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import batchopt
from tests.process.cases import LITRE, SOLUTE, case_of, flows, path, run, settings

PRICED = SOLUTE | {"price": "1 USD/mol"}
SOLUTION = {"components": {"A": PRICED, "B": SOLUTE, "C": SOLUTE, "S": LITRE}, "makes": "B"}
FIRST_ORDER = {"equation": "A -> B", "k": "2 1/h", "heat": "-100 kJ/mol"}
BATCH = {"charge": {"A": "1 mol", "S": "1 L"}, "heat_capacity": "2 kJ/L/K", "feed_temperature": "300 K"}
EXOTHERM = FIRST_ORDER | {"reference_temperature": "300 K", "activation_temperature": "9000 K"}


@pytest.mark.parametrize(("fed_at", "expected"), [("350 K", 350), ("290 K", (8 * 350 + 3 * 290) / 11)])
def test_an_inert_dose_gives_the_mixing_temperature(fed_at, expected):
    components = {"S": LITRE | {"heat_capacity": "4 kJ/L/K"}, "W": LITRE | {"heat_capacity": "1 kJ/mol/K"}}
    task = {"charge": {"S": "2 L"}, "feed_temperature": "350 K", "time": "1 h", "adiabatic": True}
    task["doses"] = [{"component": "W", "amount": "3 L", "temperature": fed_at}]
    result = run(task, components=components, makes="S")
    assert path(result, "temperature [K]")[-1] == approx(expected, abs=1e-6)
    assert path(result, "volume [L]") == approx(2 + 3 * path(result, "time [h]"))


def test_a_reactant_that_is_only_dosed_is_counted_and_paid_for():
    task = {"charge": {"S": "1 L"}, "time": "1 h", "reactions": [FIRST_ORDER]}
    task["doses"] = [{"component": "A", "composition": {"A": "4 mol", "S": "1 L"}, "amount": "2 mol"}]
    task["specifications"] = [{"quantity": "conversion", "component": "A", "min": 0.1}]
    result = run(task, **SOLUTION)
    conversion = 1 - (1 - math.exp(-2)) / 2
    assert result.limits.value[0] == approx(conversion, rel=1e-8)
    assert result.cost.materials == approx(1 / conversion, rel=1e-8)
    assert path(result, "volume [L]")[-1] == approx(1.5)


def test_adiabatic_rise():
    result = run(BATCH | {"time": "3 h", "adiabatic": True, "reactions": [EXOTHERM]}, **SOLUTION)
    assert path(result, "temperature [K]") == approx(300 + 50 * path(result, "B [mol]"), abs=1e-6)
    assert path(result, "temperature [K]")[-1] == approx(350)


@pytest.mark.parametrize(
    ("control", "expected"),
    [
        ({"jacket_temperature": "280 K", "jacket_ua": "3 kJ/h/K/L"}, 280 + 20 * math.exp(-1.5)),
        ({"jacket_temperature": "280 K", "jacket_ua": "15 kJ/h/K"}, 280 + 20 * math.exp(-1.5)),
        ({"cooling_duty": ["100 kJ/h", "-40 kJ/h"]}, 300 - 30 / 10),
        ({"cooling_duty": "8 kJ/h/L"}, 300 - 4),
    ],
)
def test_jacket(control, expected):
    task = BATCH | {"charge": {"S": "5 L", "B": "1 mol"}, "time": "1 h"} | control
    assert path(run(task, **SOLUTION), "temperature [K]")[-1] == approx(expected, abs=1e-6)


def test_a_unit_with_too_little_jacket_takes_a_smaller_batch():
    task = BATCH | {
        "time": "1 h",
        "jacket_temperature": "280 K",
        "jacket_ua": "3 kJ/h/K/L",
        "reactions": [FIRST_ORDER],
    }
    assert run(task, unit={"ua": "1200 kJ/h/K"}, **SOLUTION).units.batch_volume[0] == approx(400)


def test_heating_and_cooling_take_longer_in_a_larger_vessel():
    task = BATCH | {"heating_medium": "420 K", "cooling_medium": "280 K"}
    task |= {"heating_cost": "0.01 USD/kJ", "cooling_cost": "0.5 USD/L/K"}
    task["reactions"] = [{"equation": "A -> B", "k": "100 1/h"}]
    task["periods"] = [{"temperature": "360 K", "time": "1 h"}, {"temperature": "290 K"}]
    for litres in (1000, 3000):
        result = run(task, unit={"volume": f"{litres} L", "ua": "4000 kJ/h/K"}, **SOLUTION)
        lag = 2 * litres / 4000 * (math.log(120 / 60) + math.log(80 / 10))
        assert result.units.cycle_time[0] == approx(1 + lag)
        assert result.cost.utilities == approx(0.01 * 2 * 60 + 0.5 * 70)


def test_a_temperature_beyond_the_medium_is_infeasible():
    task = BATCH | {"model": "heat", "temperature": "430 K", "heating_medium": "420 K"}
    result = batchopt.evaluate(case_of(task, unit={"ua": "1 kW/K"}, **SOLUTION | {"makes": "A"}))
    assert "heating medium can reach" in result.reasons[0]


def test_cooling_caps_the_batch():
    task = BATCH | {"time": "1 h", "temperature": "300 K", "cooling_medium": "280 K"}
    task |= {"reactions": [FIRST_ORDER], "cooling_cost": "0.01 USD/kJ"}
    task["utility_cost"] = {"formula": "0.02 * heat_removed"}
    result = run(task, unit={"ua": "4000 kJ/h/K"}, **SOLUTION)
    # The start gives 200 kJ/h a litre, and the jacket takes 4000 × 20.
    assert result.units.batch_volume[0] == approx(400)
    assert result.units.sized_by[0] == "t1: cooling"
    assert result.cost.utilities == approx(0.03 * 100)


def test_periods_with_a_ramp_and_a_later_charge():
    task = BATCH | {"reactions": [FIRST_ORDER], "heating_cost": "1 USD/kJ"}
    task["doses"] = [{"component": "C", "amount": "6 mol", "during": ["warm", "hold"]}]
    task["periods"] = [
        {"name": "warm", "time": "1 h", "temperature": "340 K", "ramp": True},
        {"name": "hold", "time": "2 h"},
        {"charge": {"S": {"ratio": "1 L/L"}}},
    ]
    result = run(task | {"reactions": [FIRST_ORDER | {"heat": "0 kJ/mol"}]}, **SOLUTION)
    hours = path(result, "time [h]")
    assert path(result, "temperature [K]")[:-1] == approx(np.minimum(300 + 40 * hours[:-1], 340))
    assert path(result, "C [mol]") == approx(2 * hours, abs=1e-9)
    assert (path(result, "temperature [K]")[-1], path(result, "volume [L]")[-1]) == approx((320, 2))
    assert result.cost.utilities * path(result, "B [mol]")[-1] == approx(80)
    assert result.units.cycle_time[0] == approx(3)


def test_profiles_with_different_steps_share_a_period():
    step = FIRST_ORDER | {"reference_temperature": "300 K", "activation_temperature": "3000 K"}
    task = BATCH | {"time": "1 h", "temperature": ["300 K", "320 K"], "reactions": [step]}
    task["doses"] = [{"component": "C", "amount": "8 mol", "profile": [1, 0, 3]}]
    result = run(task, **SOLUTION)
    assert path(result, "A [mol]")[-1] == approx(math.exp(-1 - math.exp(3000 / 300 - 3000 / 320)))
    assert np.interp([0.5, 1], path(result, "time [h]"), path(result, "C [mol]")) == approx([2, 8])


def test_a_boiling_batch_stays_at_its_bubble_point():
    antoine = {"equation": "antoine", "coefficients": [8.07131, 1730.63, 233.426]}
    water = LITRE | {"vapour_pressure": antoine | {"pressure_unit": "mmHg", "temperature_unit": "degC"}}
    task = BATCH | {"charge": {"S": "1 L"}, "time": "2 h", "cooling_duty": "-100 kJ/h", "reflux": True}
    result = run(task | {"condenser_cost": "1 USD/kJ"}, components={"S": water}, makes="S")
    assert path(result, "temperature [K]").max() == approx(373.15, abs=0.02)
    assert result.cost.utilities == approx(200 - 2 * 73.15, abs=0.05)


def _reference_course(jackets, hours):
    """The exotherm by SciPy, on a grid far finer than the optimiser's."""
    state, temperatures = [1.0, 300.0], []
    for jacket in jackets:

        def slopes(_, y, jacket=jacket):
            rate = 2 * math.exp(9000 * (1 / 300 - 1 / y[1])) * y[0]
            return -rate, (100 * rate - 20 * (y[1] - jacket)) / 2

        span = hours / len(jackets)
        grid = np.linspace(0, span, 20_001)
        course = solve_ivp(slopes, (0, span), state, "LSODA", t_eval=grid, rtol=1e-11, atol=1e-13).y
        state = course[:, -1]
        temperatures.append(course[1])
    return np.array(temperatures)


def test_an_exotherm_stays_under_its_limit_between_grid_points():
    task = BATCH | {"time": "0.8 h", "jacket_ua": "20 kJ/h/K", "reactions": [EXOTHERM]}
    task["jacket_temperature"] = {"min": "270 K", "max": "312 K", "steps": 2}
    task["limits"] = [{"quantity": "temperature", "max": "315 K"}]
    result = batchopt.optimise(case_of(task, **SOLUTION))
    course = _reference_course(settings(result)["t1.jacket_temperature"], 0.8)
    assert 315 - 1e-3 < course.max() <= 315 * (1 + 1e-6)
    assert course[0].max() > course[0, [0, -1]].max() + 0.5  # the peak is inside the step


def test_a_runaway_too_brief_for_any_grid_is_seen():
    task = BATCH | {
        "time": "500 h",
        "jacket_ua": "20 kJ/h/K",
        "jacket_temperature": "310 K",
        "reactions": [EXOTHERM],
    }
    task["limits"] = [{"quantity": "temperature", "max": "400 K"}]
    assert run(task, **SOLUTION).limits.value[0] == approx(_reference_course([310], 0.5).max(), abs=2e-3)


def test_a_runaway_region_within_the_bounds_does_not_stall_the_search():
    violent = EXOTHERM | {"heat": "-3000 kJ/mol", "activation_temperature": "30000 K", "k": "0.01 1/h"}
    task = BATCH | {"time": "5 h", "jacket_ua": "200 kJ/h/K", "reactions": [violent]}
    task["jacket_temperature"] = {"min": "280 K", "max": "400 K"}
    task["limits"] = [{"quantity": "temperature", "max": "306 K"}]
    result = batchopt.optimise(case_of(task, **SOLUTION), time_limit=120)
    assert not any("time limit" in note for note in result.notes)
    assert path(result, "temperature [K]").max() == approx(306, abs=0.01)


@pytest.mark.parametrize(
    ("limit", "moles"),
    [
        ({"quantity": "amount", "component": "A", "max": "0.1 mol"}, 0.1),
        ({"quantity": "cooling_duty", "max": "30 kJ/h"}, 30 / 100 / 2),
        ({"quantity": "adiabatic_temperature", "max": "310 K"}, 10 / 50),
    ],
)
def test_a_path_limit_sets_the_dose(limit, moles):
    """A at its limit accumulates to rate × (1 − exp(−kt))/k."""
    task = BATCH | {"charge": {"S": "1 L"}, "time": "1 h", "reactions": [FIRST_ORDER], "limits": [limit]}
    task["doses"] = [{"name": "A", "component": "A", "rate": {"min": "0 mol/h", "max": "5 mol/h"}}]
    components = SOLUTION["components"] | {"A": SOLUTE, "S": LITRE | {"price": "1 USD/L"}}
    result = batchopt.optimise(case_of(task, components=components, makes="B"))
    assert settings(result)["t1.doses.A.rate"] == approx(2 * moles / (1 - math.exp(-2)), rel=1e-5)
    assert flows(result).added["A"] > 1


def test_a_formula_limit_on_duty_is_for_the_real_batch_in_each_unit():
    task = BATCH | {"time": "1 h", "temperature": "300 K", "reactions": [FIRST_ORDER]}
    task["limits"] = [{"quantity": "cooling_duty", "max": {"formula": "1000 * area * (temperature - 280)"}}]
    result = run(task, unit={"area": "3 m2"}, **SOLUTION)
    assert result.units.batch_volume[0] == approx(60_000 / 200)
    assert result.units.sized_by[0] == "t1: cooling duty"


def test_a_bound_and_a_cap_may_be_formulas():
    task = BATCH | {"time": {"min": "0.1 h", "max": "9 h"}, "reactions": [FIRST_ORDER]}
    task["specifications"] = [{"quantity": "conversion", "component": "A", "max": {"formula": "1 - loss"}}]
    task |= {"parameters": {"loss": "10 %"}, "max_batch_volume": {"formula": "loss * volume"}}
    result = batchopt.optimise(case_of(task, **SOLUTION))
    assert settings(result)["t1.time"] == approx(math.log(10) / 2, rel=1e-5)
    assert result.units.batch_volume[0] == approx(100)


def test_an_instant_reaction_stops_when_its_charge_is_spent():
    """Large steps once ran on into negative amounts, and gave the heat of the whole dose."""
    step = {"equation": "A + C -> B", "k": "1e13 L/mol/h", "heat": "-100 kJ/mol"}
    task = BATCH | {
        "time": "2 h",
        "jacket_temperature": "300 K",
        "jacket_ua": "2 kJ/h/K",
        "reactions": [step],
    }
    task["doses"] = [{"component": "C", "amount": "1.2 mol"}]
    task["limits"] = [{"quantity": "temperature", "max": "400 K"}]
    assert run(task, **SOLUTION).limits.value[0] == approx(300 + 30 * (1 - math.exp(-1 / 0.6)), abs=1e-4)
