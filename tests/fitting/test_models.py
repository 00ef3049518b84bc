"""Constants of every kind, on several task models, against models written for the tests."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import batchopt
from tests.fitting.laboratory import (
    COMPONENTS,
    SOLUTE,
    TRUTH,
    WATER,
    R,
    by_scipy,
    errors,
    lab_case,
    series,
    series_case,
    series_runs,
    values,
)

HOURS = np.array([0.1, 0.3, 0.6, 1.0, 1.5, 2.5])
DECAY = {
    "charge": {"A": "1 mol", "W": "1 L"},
    "time": "1 h",
    "reactions": [{"equation": "A -> B", "k": "9 1/h"}],
}


def noise(size, scale):
    return scale * np.random.default_rng(1).standard_normal(size)


def agrees(fit, residuals, start, rel=1e-4):
    estimates, deviations, squares = by_scipy(residuals, start)
    assert values(fit) == pytest.approx(estimates, rel=rel)
    assert errors(fit) == pytest.approx(deviations, rel=30 * rel)
    assert fit.sum_of_squares == pytest.approx(squares, rel=rel)


@pytest.mark.parametrize("guesses", [(1e-6, 20, 1e4, 150), (3e5, 120, 1e-4, 10)])
def test_poor_guesses_and_stated_errors(guesses):
    table = series_runs()
    table.loc[[2, 7], "B [mol/L]"] = np.nan
    measured, stated = table[["A [mol/L]", "B [mol/L]"]].to_numpy().T, {"absolute": "5 mM", "relative": "4 %"}
    fit = batchopt.fit(series_case(guesses, errors={"A": "0.01 mol/L", "B": stated}), table)
    deviations = np.array([0.01 + 0 * measured[0], np.hypot(0.005, 0.04 * measured[1])])

    def residuals(constants):
        found = (
            series(constants, table["temperature [K]"].to_numpy(), table["Time [h]"].to_numpy()) - measured
        )
        return (found / deviations)[~np.isnan(measured)]

    agrees(fit, residuals, list(TRUTH.values()))


def test_an_order_and_its_rate_constant():
    """The unit of k follows the order."""

    def left(k, order):
        return (2 ** (1 - order) + (order - 1) * k * HOURS) ** (1 / (1 - order))

    measured = left(1.3, 1.6) + noise(6, 0.01)
    task = DECAY | {"charge": {"A": "2 mol", "W": "1 L"}}
    task["reactions"] = [{"equation": "A -> B", "k": "0.01 1/min", "orders": {"A": 1}}]
    table = pd.DataFrame({"t [h]": HOURS, "A [g/L]": 100 * measured})
    fit = batchopt.fit(lab_case(task, ["reactions.1.k", "reactions.1.orders.A"]), table)
    agrees(fit, lambda p: 100 * (left(*p) - measured), [1.3, 1.6])


def test_heat_flow_through_a_dose_and_after_it():
    """A dosed at F for an hour gives off -ΔH F (1 - exp(-kt)), which then dies away."""

    def watts(k, heat):
        dosed = -heat * 2 * (1 - np.exp(-k * np.minimum(HOURS, 1))) / 3.6
        return dosed * np.exp(-k * np.maximum(HOURS - 1, 0))

    task = {
        "charge": {"W": "1 L"},
        "heat_capacity": "4 kJ/L/K",
        "reactions": [{"equation": "A -> B", "k": "0.1 1/h", "heat": "10 kJ/mol"}],
        "doses": [{"component": "A", "amount": "2 mol", "during": "dose"}],
        "periods": [
            {"name": "dose", "time": "1 h"},
            {"until": {"quantity": "conversion", "component": "A", "rises_to": 0.9}},
        ],
    }
    measured = watts(3, -80) + noise(6, 0.3)
    table = pd.DataFrame({"Time (min)": 60 * HOURS, "Heat flow (W)": measured})
    fit = batchopt.fit(lab_case(task, ["reactions.1.k", "reactions.1.heat"]), table)
    agrees(fit, lambda p: watts(*p) - measured, [3, -80])


def test_temperatures_fix_a_jacket_and_a_heat_capacity():
    def kelvins(ua, capacity):
        def slopes(_, state):
            rate = 2 * np.exp(-50 / R * (1 / state[1] - 1 / 300)) * state[0]
            return -rate, (60 * rate - ua * (state[1] - 298.15)) / capacity

        return solve_ivp(slopes, (0, 2.5), [1, 298.15], "DOP853", HOURS, rtol=1e-11, atol=1e-12).y[1]

    reaction = {"equation": "A -> B", "k": "2 1/h", "reference_temperature": "300 K"}
    task = DECAY | {"jacket_temperature": "25 °C", "jacket_ua": "10 W/K", "heat_capacity": "2 kJ/L/K"}
    task["reactions"] = [reaction | {"activation_energy": "50 kJ/mol", "heat": "-60 kJ/mol"}]
    measured = kelvins(7, 3.5) + noise(6, 0.05)
    table = pd.DataFrame({"time [h]": HOURS, "temperature [°C]": measured - 273.15})
    fit = batchopt.fit(lab_case(task, ["jacket_ua", "heat_capacity"]), table)
    agrees(fit, lambda p: kelvins(*p) - measured, [7, 3.5])


def test_a_formula_whose_constant_has_the_wrong_sign():
    """The rate is exp(a t), so A = exp((1 - exp(a t)) / a)."""
    task = DECAY | {
        "parameters": {"a": 0.3},
        "reactions": [{"equation": "A -> B", "rate": {"formula": "exp(a * t) * A"}}],
    }
    table = pd.DataFrame(
        {"time [h]": HOURS, "conversion of A [%]": 100 - 100 * np.exp((1 - np.exp(-0.8 * HOURS)) / -0.8)}
    )
    assert values(batchopt.fit(lab_case(task, ["a"]), table)) == pytest.approx([-0.8], rel=1e-6)


def test_an_extraction_is_fitted_on_what_leaves_it():
    """Two stages leave (1 + K V)^-2 of the solute in a litre of water."""
    litres = np.array([0.2, 0.5, 1.0, 2.0])
    measured = 100 / (1 + 3 * litres) ** 2 + noise(4, 0.2)
    task = {"model": "extract", "charge": {"A": "100 g", "W": "1 L"}, "solvent": {"T": "1 L"}, "stages": 2}
    case = lab_case(task | {"partition": {"A": 50}}, ["partition.A"], {"A": SOLUTE, "W": WATER, "T": WATER})
    table = pd.DataFrame({"solvent.T [mL]": 1000 * litres, "A in waste [g/L]": measured})
    agrees(batchopt.fit(case, table), lambda p: 100 / (1 + p[0] * litres) ** 2 - measured, [3])


def test_a_column_is_fitted_on_what_is_left_in_its_still():
    """Rayleigh's equation: A / A0 = (B / B0)^α."""
    heavy = np.array([0.95, 0.85, 0.7, 0.55])
    light = heavy**2.4
    components = {
        "A": {"molar_volume": "0.1 L/mol", "volatility": 4},
        "B": {"molar_volume": "0.1 L/mol", "volatility": 1},
    }
    task = {"model": "column", "charge": {"A": "1 mol", "B": "1 mol"}, "method": "rayleigh"}
    task |= {"cuts": [{"name": "top", "distilled": "70 %", "to": "next"}], "residue": {"to": "waste"}}
    table = pd.DataFrame(
        {
            "cuts.top.distilled [%]": 50 * (2 - light - heavy),
            "A in waste [mol%]": 100 * light / (light + heavy),
        }
    )
    fit = batchopt.fit(lab_case(task, ["components.A.volatility"], components), table)
    assert values(fit) == pytest.approx([2.4], rel=1e-4)


def test_a_run_gets_no_recycle_and_needs_no_later_task():
    split = {
        "name": "part",
        "model": "split",
        "keep": {"B": {"min": 0.5, "max": 1}},
        "rest_to": {"task": "t", "share": 0.5},
    }
    table = pd.DataFrame({"time [h]": HOURS, "A [mol]": np.exp(-0.7 * HOURS)})
    assert values(batchopt.fit(lab_case([DECAY, split], ["reactions.1.k"]), table)) == pytest.approx([0.7])


def test_tasks_that_share_a_network_share_its_constants():
    case = lab_case([DECAY | {"name": "first"}, DECAY | {"charge": {}}], ["reactions.1.k"], COMPONENTS)
    fit = batchopt.fit(case, pd.DataFrame({"time [h]": HOURS, "A [mol]": np.exp(-0.7 * (1 + HOURS))}))
    assert [task.reactions[0].k for task in fit.case.products[0].tasks] == pytest.approx([0.7, 0.7])


def test_one_temperature_cannot_fix_an_activation_energy():
    fit = batchopt.fit(series_case(), series_runs(kelvins=[320]))
    assert [error is None for error in errors(fit)] == [False, True, False, True]
    assert values(fit)[1::2] == [40, 40]
    assert "cannot fix reactions.1.activation_energy" in fit.warnings[0]
    fit = batchopt.fit(series_case(), series_runs(kelvins=[335]))
    assert errors(fit) == [None] * 4
    assert "add runs at another temperature" in fit.warnings[0]
    assert "could not fix" in batchopt.simulate(fit.case).notes[-1]


def test_constants_that_can_change_places_are_pointed_out():
    """C alone is the same function of both."""
    measured = 1 - series(list(TRUTH.values()), 320, HOURS).sum(axis=0) + noise(6, 1e-3)
    case = series_case().with_values({"fit.parameters": ["reactions.1.k", "reactions.2.k"]})
    fit = batchopt.fit(case, pd.DataFrame({"time [h]": HOURS, "C [mol/L]": measured}))
    assert any("fit about as well" in warning for warning in fit.warnings)


def test_a_wrong_model_and_a_wild_point_are_pointed_out():
    hours = np.linspace(0.1, 4, 30)
    table = pd.DataFrame({"time [h]": hours, "A [mol/L]": 1 / (1 + 2 * hours)})
    assert "follow a trend" in batchopt.fit(lab_case(DECAY, ["reactions.1.k"]), table).warnings[-1]
    table["A [mol/L]"] = np.exp(-hours) + noise(30, 0.003) + 0.1 * (hours == hours[9])
    assert "row 11, column B" in batchopt.fit(lab_case(DECAY, ["reactions.1.k"]), table).warnings[0]


def test_a_filter_is_fitted_on_its_times():
    """Ruth's equation with no medium: t = μ α m V / (2 A² ΔP), for 100 g of solid and 0.9 L of filtrate."""
    bars, areas = np.array([0.5, 1, 2]), np.array([20, 20, 50])
    seconds = 1e-3 * 3e10 * 0.1 * 0.9e-3 / (2 * (areas / 1e4) ** 2 * bars * 1e5)
    task = {
        "model": "filter",
        "charge": {"X": "100 g", "W": "1 L"},
        "pressure_drop": "1 bar",
        "viscosity": "1 cP",
    }
    task |= {"cake_resistance": "1e8 m/kg", "porosity": 0.5}
    case = lab_case(task, ["cake_resistance"], {"X": WATER | {"phase": "solid"}, "W": WATER})
    table = pd.DataFrame({"Pressure drop [bar]": bars, "Area [cm2]": areas, "Duration [s]": seconds})
    assert values(batchopt.fit(case, table)) == pytest.approx([3e10])


def test_the_range_that_was_tried_is_kept_in_proportion():
    """The runs are of 10 g in 100 or 200 mL, and the recipe is of 1 mol, which is 100 g."""
    table = series_runs().assign(
        **{"charge.A [g]": 10, "charge.W [mL]": lambda t: np.where(t.Run > 1, 100, 200)}
    )
    for name in ("A [mol/L]", "B [mol/L]"):
        table[name] *= 100 / table["charge.W [mL]"]
    case, task = batchopt.fit(series_case(), table).case, "products.P.tasks.t"
    assert not batchopt.simulate(case.with_values({f"{task}.charge": {"A": "50 mol", "W": "90 L"}})).notes
    changes = {f"{task}.charge.W": "3 L", f"{task}.time": "5 h", f"{task}.temperature": "300 K"}
    (note,) = batchopt.simulate(case.with_values(changes)).notes
    for part in (
        "W is 3 L, where the runs tried 1 to 2 L",
        "5 h, where the runs tried 0 to 4 h",
        "305 to 335 K",
    ):
        assert part in note


def test_a_second_fit_keeps_what_is_left_of_the_first():
    first = batchopt.fit(series_case(), series_runs())
    again = first.case.with_values({"fit": {"task": "t", "parameters": ["reactions.2.k"]}})
    earlier, later = batchopt.fit(again, series_runs(seed=1)).case.fitted
    assert (len(earlier.parameters), len(later.parameters)) == (3, 1)
    assert earlier.covariance[2][2] == first.covariance[3][3]
