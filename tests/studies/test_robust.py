"""The tornado chart, scenarios and rounding."""

import math
from itertools import product

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import batchopt
from tests.studies.plants import REACT, first_order, first_order_cost, two_vessels
from tests.support import STUDIES

K = f"{REACT}.reactions.1.k"


def hours_of(result):
    return result.design.products["B"].settings["react.time"]


def test_a_tornado_ranks_the_usual_inputs():
    # L costs 250 for cleaning and 400 for rent.
    study = batchopt.tornado(two_vessels(), by=0.1)
    swings = dict(zip(study.table.input.str.rpartition(".")[2], study.table.swing, strict=True))
    assert swings == approx(
        {"demand": 130, "size_factor": 130, "rental": 80, "time": 80, "cleaning_cost": 50}
    )
    assert list(study.table.swing) == sorted(study.table.swing, reverse=True)
    bars = study.plot().axes[0].patches
    assert sorted(bar.get_width() for bar in bars) == approx([-65, -65, -40, -40, -25, 25, 40, 40, 65, 65])
    pyplot.close("all")


def test_a_tornado_optimises_again_and_puts_an_infeasible_end_first():
    table = batchopt.tornado(two_vessels(), {"rental": [1, 8], "horizon": "1 h,9 h"}).table
    assert list(table.input) == ["horizon", "rental"]
    assert "infeasible at 1 h" in table.message[0]
    assert table.loc[1, ["cost_high", "kept_high", "units_high"]].tolist() == [
        approx(2600),
        approx(3450),
        "S",
    ]


@pytest.mark.parametrize("costing", ["steady", "scheduled"])
def test_one_setting_meets_the_specification_in_the_slowest_scenario(costing):
    # Alone, the case would stop at 99 % in 9.2 h.
    study = batchopt.optimise_scenarios(first_order(0.99, costing=costing), {"slow": {K: "0.8x"}})
    assert hours_of(study) == approx(math.log(100) / 0.4, rel=1e-4)
    assert "fails in: slow" in str(study)


def test_the_expected_cost_is_least():
    scenarios = {"slow": {K: "0.2 1/h"}, "dear": {"rental": 5}}
    study = batchopt.optimise_scenarios(first_order(), scenarios, weights={"as stated": 0, "slow": 3})
    expected = [
        0.75 * first_order_cost(t, k=0.2) + 0.25 * first_order_cost(t, rent=500)
        for t in np.linspace(1, 20, 20_000)
    ]
    assert study.expected_cost == approx(min(expected), rel=1e-7)


def test_scenarios_may_need_a_structure_that_none_prefers(tmp_path):
    # With 5.5 h, half of L takes 10 h alone and 6.7 h with S. M is dear, and makes up the difference.
    units = two_vessels().to_dict()["units"]
    units += [{"name": "M", "type": "vessel", "volume": "400 L", "rental": "85 USD/h"}]
    case = two_vessels(units=units, horizon="5.5 h")
    scenarios = {"L fouls": {"units.L.volume": "0.5x"}, "M fouls": {"units.M.volume": "0.5x"}}
    study = batchopt.optimise_scenarios(case, scenarios)
    assert list(study.table.own_units) == ["L", "M", "L"]
    assert set(study.design.units) == {"L", "M"}
    # Together they take 2.5 h and 2.5 batches as stated, and 10/3 of each when one fouls.
    assert list(study.table.cost) == approx([265 * 2.5, 265 * 10 / 3, 265 * 10 / 3])
    study.save(tmp_path)
    assert batchopt.evaluate(case, tmp_path / "scenarios-design.toml").cost.total == approx(662.5)


def test_scenarios_that_no_design_meets(tmp_path):
    conflicting = {"slow": {K: "0.5x"}, "rushed": {"horizon": "80 h"}}
    study = batchopt.optimise_scenarios(first_order(0.9), conflicting)
    assert study.table.own_best.notna().all()
    assert (study.status, study.design, study.expected_cost) == ("infeasible", None, None)
    assert tmp_path / "report.html" in study.save(tmp_path)


@pytest.mark.parametrize(
    ("scenarios", "weights", "words"),
    [
        ({}, None, "one or more"),
        ({"a": {"horizn": "1 h"}}, None, "scenario a: horizn"),
        ({"a": {f"{REACT}.time": "1 h"}}, None, "changes what is free"),
        ({"dear": {"rental": 2}}, {"deer": 1}, "did you mean 'dear'"),
        ({"a": {"rental": 2}}, {"a": -1}, "zero or more"),
        ({"a": {"rental": 2}}, {"a": 0, "as stated": 0}, "all are zero"),
    ],
)
def test_bad_scenarios_are_refused(scenarios, weights, words):
    with pytest.raises(batchopt.InputError, match=words):
        batchopt.optimise_scenarios(first_order(), scenarios, weights=weights)


def test_rounding_keeps_the_specification_and_says_its_cost():
    # 99 % needs 9.21 h, so the nearest step, 9 h, would miss it.
    result = batchopt.round_settings(first_order(0.99), {"time": "30 min"})
    assert hours_of(result) == 9.5
    extra = first_order_cost(9.5) - first_order_cost(math.log(100) / 0.5)
    assert f"costs {extra:.2f} USD" in str(result)
    assert hours_of(batchopt.round_settings(first_order(0.99))) == 9.3


def test_rounding_equals_brute_force_along_a_binding_horizon():
    pins = {f"{REACT}.pin": ["R-3"], "products.B.tasks.distil.pin": ["C-4"], "horizon": "930 h"}
    case = batchopt.load(STUDIES / "rental-study" / "case.toml", values=pins)
    stages = [{"tasks": ["react"], "units": ["R-3"]}, {"tasks": ["distil"], "units": ["C-4"]}]

    def design(hours, kelvin):
        return {
            "products": {
                "B": {"stages": stages, "settings": {"react.time": hours, "react.temperature": kelvin}}
            }
        }

    def cost(hours, celsius):
        """Barrera's equations for this plant."""
        kelvin = celsius + 273.15
        k1, k2 = 6e7 * math.exp(-7549.0689 / kelvin), 6e12 * math.exp(-12581.7816 / kelvin)
        a = math.exp(-k1 * hours)
        b = k1 / (k2 - k1) * (a - math.exp(-k2 * hours))
        feed = 200_000 / b
        time = max(feed / 16_000 * (hours + 4), feed / 4000 * (6 + 10 * (a + b)))
        each = (
            1
            + 0.15 * a
            + 0.5 * (1 - a - b)
            + 0.003 * (kelvin - 300)
            + 0.675 * (a + b)
            + 250 / 16_000
            + 150 / 4000
        )
        return feed * each + 175 * time if time <= 930 else math.inf

    best = min(product(range(8, 100, 4), range(60, 120, 5)), key=lambda point: cost(*point))
    result = batchopt.round_settings(
        case, {"react.time": "4 h", "temperature": "5 °C"}, design(55.277, 359.165)
    )
    assert list(result.design.products["B"].settings.values()) == approx([best[0], best[1] + 273.15])
    assert result.cost.total == approx(cost(*best))


def test_rounding_that_cannot_meet_the_limits_says_so():
    result = batchopt.round_settings(first_order(0.99, horizon="115 h"), {"time": "2 h"})
    assert (result.status, result.proved) == ("infeasible", False)
    assert "finer steps" in result.reasons[0]


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ({"react.tme": "1 h"}, "did you mean 'react.time'"),
        ({"time": "1"}, "needs a unit"),
        ({"time": "0 h"}, "above zero"),
        ({"time": "2 day"}, "no multiple"),
    ],
)
def test_bad_steps_are_refused(steps, words):
    with pytest.raises(batchopt.InputError, match=words):
        batchopt.round_settings(first_order(), steps)
