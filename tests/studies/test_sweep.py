import csv
import pickle
import runpy

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import batchopt
from tests.studies.plants import REACT, first_order, first_order_cost, two_vessels
from tests.support import STUDIES


def test_costs_break_points_range_and_regret_match_the_hand_calculation():
    # L and S cost the same at f = 750 / 200.
    sweep = batchopt.sweep(two_vessels(), rental=[8, 0.5, 1, 2])
    assert list(sweep.table.value) == [8, 0.5, 1, 2]
    assert list(sweep.table.cost) == approx([2600, 450, 650, 1050])
    assert list(sweep.table.units) == ["S", "L", "L", "L"]
    assert list(sweep.table.campaign_time) == approx([20, 5, 5, 5])
    assert list(sweep.table.regret) == approx([3450 - 2600, 0, 0, 0])
    assert set(sweep.table.status) == {"optimal"}
    assert sweep.breaks.values.tolist() == [[approx(3.75, rel=1e-5), "L", "S", True]]
    assert sweep.best_range == approx((0.5, 3.75), rel=1e-5)
    assert "from 0.5x (where the sweep ends) to 3.75x" in str(sweep)


def test_a_structure_that_wins_only_between_two_points_is_found():
    # S takes 20 h, L 5 h and both 4 h, and at this rent the slower is the cheaper.
    case = two_vessels(horizon="30 h").with_values(
        {"units.S.rental": "1 USD/h", "units.L.rental": "400 USD/h"}
    )
    sweep = batchopt.sweep(case, {"horizon": ["3 h", "1 day"]})
    assert list(sweep.table.status) == ["infeasible", "optimal"]
    assert list(sweep.table.value) == [3, 24]
    assert "horizon" in sweep.table.message[0]
    # Both cost 400 + 1604 and L 250 + 2000, so L never wins.
    assert list(sweep.breaks.value) == approx([4, 20], rel=1e-4)
    assert [set(name.split(", ")) for name in sweep.breaks.above] == [{"S", "L"}, {"S"}]
    assert sweep.breaks.below[0] == "no design"
    assert sweep.best_range == approx((20, 30), rel=1e-4)


@pytest.mark.parametrize(
    ("scope", "cost"), [("L", 1000 + 200), ("LARGE", 1000 + 200), ("vessel", 1000 + 800)]
)
def test_charges_scale_for_one_unit_or_type(scope, cost):
    assert batchopt.sweep(two_vessels(), {f"rental.{scope}": [4]}, breaks=False).table.cost[0] == approx(cost)


def test_rental_scales_every_storage_charge():
    tasks = [
        {"name": name, "model": "fixed", "unit_type": kind, "time": "2 h", "size_factor": "1 L/kg"}
        for name, kind in (("a", "small"), ("b", "large"))
    ]
    tank = {"name": "T", "volume": "900 L", "rental": "3 USD/h"}
    boundary = {"after": "a", "policy": "FIS", "rental": "$2/h", "tanks": [tank]}
    storage = {"rental_per_volume": "0.01 USD/h/L", "boundaries": [boundary]}
    case = two_vessels(storage=storage, products=[{"name": "P", "demand": "1000 kg", "tasks": tasks}])
    # 20 h at 90 USD/h for the units, and 5 + 2 + 3 USD/h for storage.
    assert batchopt.sweep(case, rental=[3]).table.loc[0, ["rental", "storage"]].tolist() == approx(
        [5400, 600]
    )
    only = batchopt.sweep(case, {"rental.storage": [3]})
    assert only.table.loc[0, ["rental", "storage"]].tolist() == approx([1800, 600])


def test_regret_with_settings_kept_and_retuned():
    hours = np.linspace(0.5, 20, 40_001)

    def best(rent):
        return min(first_order_cost(t, rent=rent) for t in hours)

    sweep = batchopt.sweep(first_order(), rental=[10])
    today = sweep.result.design.products["B"].settings["react.time"]
    row = sweep.table.iloc[0]
    assert row.cost == approx(best(1000), rel=1e-6)
    assert row.regret == approx(first_order_cost(today, rent=1000) - best(1000), rel=1e-4)
    assert row.regret_retuned == 0


def test_a_swept_setting_overrides_the_design_that_is_kept():
    row = batchopt.sweep(first_order(), {f"{REACT}.time": "90 min,2 h"}).table.iloc[1]
    assert (row.value, row.input) == (120, f"{REACT}.time [min]")
    assert [row.cost, row.kept_cost] == approx([first_order_cost(2)] * 2)


def test_a_design_that_breaks_a_limit_has_no_regret():
    row = batchopt.sweep(two_vessels(), {"horizon": ["4.5 h"]}).table.iloc[0]
    assert row.cost == approx(760)
    assert row.regret is None and "horizon" in row.kept_fails


@pytest.mark.parametrize(
    ("path", "values", "shown"),
    [
        ("costing", "steady,scheduled", ["steady", "scheduled"]),
        ("products.P.tasks.make.max_units", "1:2:2", [1, 2]),
    ],
)
def test_choices_and_counts_have_no_break_points(path, values, shown, tmp_path):
    sweep = batchopt.sweep(two_vessels(), {path: values})
    assert list(sweep.table.value) == shown
    assert sweep.breaks.empty and sweep.best_range is None
    assert tmp_path / "sweep.png" in sweep.save(tmp_path)


def test_a_map_has_a_row_for_each_pair(tmp_path):
    sweep = batchopt.sweep(two_vessels(), {"products.P.tasks.make.cleaning_cost": "0.1x,1x"}, rental="1:9:3")
    for row in sweep.table.itertuples():
        f, c = row.value, row.value_2
        assert row.cost == approx(min(1000 * c + 200 * f, 250 * c + 400 * f))
    assert list(sweep.table.units) == ["S", "L", "S", "S", "S", "S"]
    ax = sweep.plot().axes[0]
    assert ax.images[0].get_array().tolist() == [[0, 0, 0], [1, 0, 0]]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["1: S", "2: L"]
    pyplot.close("all")
    assert pickle.loads(pickle.dumps(sweep)).rows == sweep.rows


def test_a_pair_that_makes_no_case_is_a_labelled_row():
    vary = {"units.L.min_fill": [0.1, 0.7], "units.L.max_fill": [0.5, 1]}
    table = batchopt.sweep(two_vessels(), vary).table
    assert list(table.status) == ["optimal", "optimal", "failed", "optimal"]
    assert "min_fill" in table.message[2]


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"rental": "1,abc"}, "not a factor"),
        ({"rental": "1,,2"}, "empty value"),
        ({"rental": [-1]}, "zero or more"),
        ({"rental": [float("nan")]}, "not a factor"),
        ({"rental": []}, "has 0 values"),
        ({"rental": 2}, "list of values"),
        ({"rental": "0:4:5:log"}, "above zero"),
        ({"rental": "1:4:1"}, "not a range"),
        ({"rental.reactr": "2"}, "did you mean 'reactor'"),
        ({"units.R.rentl": ["1 USD/h"]}, "did you mean 'rental'"),
        ({"units.R.rentl": ["2x"]}, "did you mean 'rental'"),
        ({"units.R.rentl": ["1x"]}, "did you mean 'rental'"),
        ({"horizon": "800,900 h"}, "needs a unit"),
        ({"units.R.volume": "1 L,2 h"}, "wrong dimension"),
        ({f"{REACT}.time": "2x"}, "min, max"),
        ({"a": [1], "b": [1], "c": [1]}, "two different"),
        ({}, "give one input"),
    ],
)
def test_bad_input_is_refused_with_its_mend(vary, words):
    with pytest.raises(batchopt.InputError, match=words):
        batchopt.sweep(first_order(), vary)


def test_a_factor_on_celsius_is_refused():
    with pytest.raises(batchopt.InputError, match="no clear meaning"):
        batchopt.sweep(
            first_order().with_values({f"{REACT}.temperature": "30 °C"}), {f"{REACT}.temperature": "2x"}
        )


def test_the_rental_study_equals_fresh_optimisations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = runpy.run_path(str(STUDIES / "rental-study" / "run.py"))
    case, sweep = study["case"], study["sweep"]
    with (tmp_path / "out" / "sweep.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 17

    def fresh(factor):
        charges = {f"units.{unit.name}.rental": f"{unit.rental * factor!r} USD/h" for unit in case.units}
        storage = {"storage.rental_per_volume": f"{0.005 * factor!r} USD/h/L"}
        return batchopt.optimise(case.with_values(charges | storage))

    # A point for every other structure, among those that had no full search. The benchmark compares them all.
    followed = {row["units"]: row for row in rows if row["search"] == "from neighbours"}
    assert len(followed) == 5
    for units, row in list(followed.items())[::2]:
        result = fresh(float(row["value"]))
        assert units == result.alternatives.units[0]
        assert float(row["cost"]) == approx(result.cost.total, rel=1e-7)
        assert float(row["campaign_time"]) == approx(result.campaign_time, rel=1e-4)
    low, high = sweep.best_range
    assert (round(low, 2), round(high, 2)) == (0.44, 1.14)  # as its README says
    tied = fresh(high).alternatives
    assert set(tied.units[:2]) == {"R-3 | C-4", "R-3 | C-1, C-4"}
    assert tied.extra_cost[1] < 1

    total = sweep.plot().axes[0].lines[0]
    assert list(total.get_ydata()) == approx([float(row["cost"]) for row in rows])
    pyplot.close("all")
