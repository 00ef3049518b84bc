"""What a result promises: its status, its tables and its files."""

import csv
import json
import pickle
from collections import defaultdict

import pytest
from pytest import approx

import batchopt
from tests.support import settings_of, study, units_of

REACT = "products.B.tasks.react"


@pytest.fixture(scope="module", params=["steady", "scheduled"])
def saved(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    result = batchopt.optimise(study("example-3", {"costing": request.param}))
    result.save(folder)
    return result, folder


def test_result_json_has_the_promised_keys(saved):
    result, folder = saved
    keys = json.loads((folder / "result.json").read_text())
    assert (keys["format"], keys["status"], keys["lower_bound"]) == (1, "feasible", None)
    lines = ["total", "materials", "waste", "utilities", "cleaning", "rental", "storage", "lateness"]
    assert list(keys["cost"]) == lines
    assert keys["campaign_time"] == result.campaign_time
    assert keys["seconds"] > 0
    product = keys["products"]["B"]
    assert [(s["tasks"], s["units"]) for s in product["stages"]] == [(["react"], ["R"]), (["distil"], ["C"])]
    assert product["free"] == ["react.time", "react.temperature"]
    assert product["settings"]["distil.reflux"] == 5
    operation = keys["schedule"]["operations"][0]
    assert {"product", "batch", "task", "unit", "activity", "start", "end"} <= set(operation)


def test_tables_add_up_to_the_total_after_saving_and_loading(saved):
    result = batchopt.load_result(saved[1])
    cost, units, hours = result.cost, result.units, result.campaign_time
    assert cost == saved[0].cost
    moles = result.balances.groupby("component")[["added", "wasted"]].sum()
    heated = result.settings.set_index("setting")["value"]["react.temperature"] - 300
    distilled = result.balances.query("task == 'distil' and component != 'C'")["inlet"].sum()
    by_hand = {
        "materials": moles["added"]["A"],
        "waste": 0.15 * moles["wasted"]["A"] + 0.5 * moles["wasted"]["C"],
        "utilities": 0.012 * heated * moles["added"]["A"] / 4 + 0.1125 * 6 * distilled,
        "cleaning": (units["batches"] * units["cleaning_cost"]).sum(),
        "rental": units["rental"].sum() * hours,
        "storage": 0.005 * units["volume"].sum() * hours,
    }
    assert by_hand == approx({line: cost[line] for line in by_hand}, rel=1e-7)
    assert sum(by_hand.values()) == approx(result.costs["total"].sum(), rel=1e-7)


def test_a_result_loads_and_pickles_whole(saved):
    result, folder = saved
    for twin in batchopt.load_result(folder / "result.json"), pickle.loads(pickle.dumps(result)):
        assert (twin.case, twin.design, twin.schedule) == (result.case, result.design, result.schedule)
        assert str(twin) == str(result)
        assert twin.trajectories.equals(result.trajectories)


def test_schedule_csv_makes_the_demand(saved):
    result, folder = saved
    made = defaultdict(float)
    with (folder / "schedule.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["activity"] == "process"]
    for row in rows:
        made[row["task"]] += float(row["amount"])
    assert made == approx({"react": 200_000, "distil": 200_000})
    assert max(float(row["end"]) for row in rows) == approx(result.schedule.makespan)


def test_a_saved_result_evaluates_to_its_own_cost(saved):
    result, folder = saved
    assert batchopt.evaluate(result.case, folder / "result.json").cost.total == approx(result.cost.total)


@pytest.mark.parametrize(
    "text", ["{}", '{"format": 2}', '{"format": 1, "status": "feasible"}', "[1]", "cost"]
)
def test_a_file_that_is_no_result_is_refused(tmp_path, text):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(batchopt.InputError, match=r"result\.json"):
        batchopt.load_result(tmp_path)


@pytest.mark.parametrize("costing", ["steady", "scheduled"])
@pytest.mark.parametrize(("name", "product"), [("series-441", "B"), ("four-vessels", "P")])
def test_demand_past_capacity_is_infeasible(name, product, costing, tmp_path):
    values = {"horizon": "100 h", "costing": costing}
    result = batchopt.optimise(study(name, values))
    assert (result.status, result.cost, result.design, result.lower_bound) == ("infeasible", None, None, None)
    assert "horizon" in result.reasons[0]
    assert result.proved == (name == "four-vessels")
    assert "gantt.png" in [path.name for path in result.save(tmp_path)]
    loaded = batchopt.load_result(tmp_path)
    assert (loaded.reasons, loaded.nearest.cost) == (result.reasons, result.nearest.cost)
    (broken,) = loaded.nearest.rows["broken"]
    assert (broken["kind"], broken["by"]) == ("horizon", pytest.approx(result.nearest.campaign_time - 100))


def test_an_unreachable_specification_names_the_best_value():
    # With k2 = k1 / 2, B peaks at exactly a half: 2 mol/L.
    specification = {"quantity": "concentration", "component": "B", "min": "3 mol/L"}
    result = batchopt.optimise(study("example-1", {f"{REACT}.specifications": [specification]}))
    (reason,) = result.reasons
    for words in ("task react", "concentration of B", "at least 3 mol/L", "the best reached is 2 mol/L"):
        assert words in reason


def test_a_design_outside_its_range_is_not_feasible():
    result = batchopt.evaluate(study("example-1"), {"products": {"B": {"settings": {"react.time": "0.5 h"}}}})
    assert result.status == "infeasible"
    assert "react.time" in result.reasons[0]


def test_other_units_of_measure_give_the_same_design():
    other = {
        "units.R.volume": "2 m3",
        "units.C.boilup": "20 mol/min",
        "units.C.rental": "1200 USD/day",
        "storage.rental_per_volume": "5 USD/h/m3",
        f"{REACT}.time": {"min": "30 min", "max": "24000 min"},
        f"{REACT}.temperature": {"min": "26.85 °C", "max": "176.85 °C"},
        f"{REACT}.heating_cost": "12 USD/m3/K",
        f"{REACT}.charge.A": "3 kmol",
        f"{REACT}.reactions.wanted.k0": "1e6 1/min",
    }
    one, two = (batchopt.optimise(study("example-3", values)) for values in ({}, other))
    assert two.cost.total == approx(one.cost.total, rel=1e-8)
    assert settings_of(two) == approx(settings_of(one), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "sopy"}, "did you mean 'sopi'"),
        ({"method": None}, "method"),
        ({"structure_method": "exakt"}, "did you mean 'exact'"),
        ({"ending": "ps-1"}, "only the method posi"),
        ({"method": "enumerate", "structure_method": "lb"}, "leave it out"),
        ({"time_limit": 0}, "above zero"),
        ({"time_limit": float("nan")}, "above zero"),
        ({"jobs": 0}, "jobs"),
        ({"seed": 1.5}, "seed"),
    ],
)
def test_an_option_that_would_not_work_is_refused(options, words):
    with pytest.raises(batchopt.InputError, match=words):
        batchopt.optimise(study("example-1"), **options)


def test_jobs_do_not_change_the_result():
    one, two = (batchopt.optimise(study("series-441"), jobs=jobs, seed=3) for jobs in (1, 2))
    assert (two.design, two.runners_up, two.cost) == (one.design, one.runners_up, one.cost)


@pytest.mark.parametrize("method", ["auto", "sopi", "posi", "enumerate"])
@pytest.mark.parametrize("costing", ["steady", "scheduled"])
def test_no_time_at_all_still_gives_a_checked_design(method, costing):
    case = study("series-441", {"horizon": None, "costing": costing})
    result = batchopt.optimise(case, method=method, time_limit=1e-6)
    assert result.status == "feasible"
    assert "time limit stopped" in result.notes[0]
    assert batchopt.evaluate(case, result.design).cost.total == approx(result.cost.total)


def test_ctrl_c_returns_the_best_so_far():
    import signal

    seen = []

    def interrupt(step):
        seen.append(step)
        if step.structures == 20 and seen[-2].structures < 20:
            signal.raise_signal(signal.SIGINT)

    result = batchopt.optimise(study("series-441"), method="enumerate", progress=interrupt)
    assert result.effort.structures < 50
    assert result.cost.total == approx(min(step.best_cost for step in seen if step.best_cost), rel=1e-3)
    assert "Ctrl-C" in result.notes[0]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_start_is_tried_first():
    case = study("series-441")
    best = batchopt.optimise(case)
    result = batchopt.optimise(case, start=best.design, time_limit=1e-6)
    assert units_of(result.design) == units_of(best.design)


def steep(steepness, **task):
    """One vessel, with a cost that grows e-fold for each 1/steepness that a setting rises from 1."""
    step = {"name": "hold", "model": "mix", "unit_type": "tank", "charge": {"P": "1 kg"}, "time": "1 h"}
    step["parameters"] = {"p": {"min": 1, "max": 2}}
    step["utility_cost"] = {"formula": f"1000 * exp({steepness} * (p - 1))"}
    return batchopt.Case(
        costing="steady",
        units=[{"name": "T", "type": "tank", "volume": "1 m3", "rental": "1 USD/h"}],
        components={"P": {"molar_mass": "100 g/mol", "density": "1 kg/L"}},
        products=[{"name": "P", "component": "P", "demand": "5 t", "tasks": [step | task]}],
    )


def test_a_knife_edge_is_noted():
    (note,) = batchopt.optimise(steep(50)).notes
    assert "hold.parameters.p moves the cost by about 5 %" in note
    assert not batchopt.optimise(steep(10)).notes


def test_binding_limits_are_shown_as_the_case_writes_them():
    result = batchopt.optimise(study("series-441", {f"{REACT}.temperature.max": "176 °F"}))
    assert "at most 176 °F" in str(result)
    assert result.limits.query("stated == '176 °F'")["bound"].item() == approx(353.15)
