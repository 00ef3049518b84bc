"""A design carries its plan: `evaluate` replays it, or plans again and says why."""

import copy
import json
import math
import pickle
from dataclasses import asdict
from pathlib import Path

import pytest
from pytest import approx
from typer.testing import CliRunner

import batchopt
from batchopt.cli import app
from batchopt.evaluation import verification
from tests.evaluation.test_scheduled import one_reactor
from tests.support import STUDIES, study

CASE = one_reactor(2900)
DESIGN = {"products": {"B": {"settings": {"react.time": 10}}}}


def cost(time=10, wait=0, rent=10):
    feed = 2900 / (1 - math.exp(-0.2 * time))
    batches = math.ceil(feed / 1000)
    return approx(0.1 * feed + 100 * batches + rent * (batches * (time + 2) + wait))


@pytest.fixture
def saved():
    """A result whose last batch waits 5 h, as no planner would have it."""
    keys = batchopt.evaluate(CASE, DESIGN).to_dict()
    for row in keys["schedule"]["operations"]:
        if row["batch"] == 4:
            row["start"], row["end"] = row["start"] + 5, row["end"] + 5
    keys["schedule"]["campaigns"]["B"][1] += 5
    return keys


def written(keys, folder):
    (folder / "result.json").write_text(json.dumps(keys))
    return folder / "result.json"


def cause(result):
    (note,) = [note for note in result.notes if "planned again" in note]
    return note


def test_every_form_of_a_result_is_replayed(saved, tmp_path):
    file = written(saved, tmp_path)
    loaded = batchopt.load_result(file)
    again = batchopt.evaluate(CASE, saved)
    for source in saved, file, str(tmp_path), loaded, loaded.design, pickle.loads(pickle.dumps(again.design)):
        result = batchopt.evaluate(CASE, source)
        assert (result.cost.total, result.campaign_time, result.notes) == (cost(wait=5), approx(53), ())
        assert result.schedule.operations == loaded.schedule.operations


def test_no_stored_figure_is_trusted(saved):
    saved["schedule"] |= {"lower_bound": 53.0, "gap": 0.0, "proved": True, "start_date": "2020-01-01"}
    saved |= {"status": "optimal", "lower_bound": 1.0, "cost": dict.fromkeys(saved["cost"], 1.0)}
    result = batchopt.evaluate(CASE, saved)
    assert (result.status, result.lower_bound, result.cost.total) == ("feasible", None, cost(wait=5))
    plan = result.schedule
    assert (plan.lower_bound, plan.gap, plan.proved, plan.start_date) == (None, None, False, None)


def test_a_changed_case_is_planned_again(saved):
    result = batchopt.evaluate(CASE.with_values({"units.R.rental": "20 USD/h"}), saved)
    assert result.cost.total == cost(rent=20)
    assert "the case has changed (units)" in cause(result)
    late = batchopt.evaluate(one_reactor(2900, horizon=40), saved)
    assert late.status == "infeasible"
    assert "(horizon)" in cause(late)


def test_the_checker_judges_edited_settings(saved):
    saved["products"]["B"]["settings"]["react.time"] = 9.0
    result = batchopt.evaluate(CASE, saved)
    assert result.cost.total == cost(time=9)
    assert "fails its check" in cause(result)


def test_the_checker_judges_edited_stages():
    case = CASE.with_values({"units": [*CASE.to_dict()["units"], CASE.to_dict()["units"][0] | {"name": "S"}]})
    stages = [{"tasks": ["react"], "units": ["R"]}]
    keys = batchopt.evaluate(
        case, {"products": {"B": DESIGN["products"]["B"] | {"stages": stages}}}
    ).to_dict()
    for units, hours in (["S"], 48), (["R", "S"], 24):
        keys["products"]["B"]["stages"][0]["units"] = units
        result = batchopt.evaluate(case, keys)
        assert (result.campaign_time, result.cost.total) == (approx(hours), cost())
        assert "fails its check" in cause(result)


def test_a_saved_plan_is_held_to_the_horizon(saved):
    case = one_reactor(2900, horizon=50)
    result = batchopt.evaluate(case, saved | {"case": case.to_dict()})
    assert result.cost.total == cost()
    assert "horizon" in cause(result)


def places(value, path=()):
    """The path of everything in nested data, of a list's ends only."""
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else {0, len(value) - 1} if value else ():
            yield from places(value[key], (*path, key))


@pytest.mark.parametrize("junk", [None, math.nan, -1, 10**12, [], {"x": [0, 99]}])
def test_damage_never_gives_a_wrong_cost(saved, junk):
    for *parents, last in places(saved["schedule"], ("schedule",)):
        holder = keys = copy.deepcopy(saved)
        for key in parents:
            holder = holder[key]
        holder[last] = junk
        result = batchopt.evaluate(CASE, keys)
        assert result.cost.total == cost(wait=0 if result.notes and cause(result) else 5), (parents, last)


def test_runners_up_carry_their_plans_in_memory_only(monkeypatch, tmp_path):
    case = study("four-vessels", {"costing": "scheduled", "horizon": None})
    result = batchopt.optimise(case, runners_up=2)
    loaded = batchopt.load_result(written(result.to_dict(), tmp_path))
    assert "holds no schedule" in cause(batchopt.evaluate(case, loaded.runners_up[0]))
    monkeypatch.delattr(verification, "arrange")
    costs = [batchopt.evaluate(case, design).cost.total for design in (result.design, *result.runners_up)]
    assert costs == approx(list(result.alternatives["cost"]), rel=1e-12)


def test_the_plan_is_no_part_of_a_design_s_value():
    design = batchopt.evaluate(CASE, DESIGN).design
    bare = batchopt.Design(design.products)
    assert (design, repr(design), asdict(design)) == (bare, repr(bare), asdict(bare))
    assert batchopt.evaluate(CASE, bare).notes == ()


def test_a_result_of_the_first_release_keeps_its_cost():
    file = Path(__file__).parents[1] / "results/stored/format-1/optimise.json"
    stored = batchopt.load_result(file)
    result = batchopt.evaluate(stored.case, file)
    assert result.cost.total == approx(stored.cost.total)
    assert not any("planned again" in note for note in result.notes)


def test_a_result_with_no_design_is_refused():
    with pytest.raises(batchopt.InputError, match="holds no design"):
        batchopt.evaluate(CASE, batchopt.evaluate(one_reactor(2900, horizon=40), DESIGN))


def test_rounding_compares_with_the_saved_cost(saved):
    result = batchopt.round_settings(CASE, {"react.time": "1 h"}, design=saved)
    assert result.cost.total == cost(time=result.design.products["B"].settings["react.time"])
    (note,) = result.notes
    assert "against 1,265" in note  # 335 of feed, 400 of cleaning and 530 of rent


@pytest.mark.parametrize("costing", ["steady", "scheduled"])
def test_the_seed_and_time_limit_reach_the_scheduler(costing, monkeypatch, tmp_path):
    file, seen, real = STUDIES / "four-vessels/case.toml", [], verification.arrange
    written({"products": batchopt.optimise(batchopt.load(file)).to_dict()["products"]}, tmp_path)

    def spy(problem, budget, start):
        seen.append((budget.seed, 400 < budget.deadline.remaining <= 500))
        return real(problem, budget, start)

    monkeypatch.setattr(verification, "arrange", spy)
    options = ["--design", str(tmp_path), "--set", f"costing={costing}", "--seed", "7", "--time-limit", "500"]
    CliRunner().invoke(app, ["evaluate", str(file), *options], catch_exceptions=False)
    assert seen == [(7, True)]


@pytest.mark.parametrize("option", [{"seed": -1}, {"time_limit": 0}])
def test_bad_options_are_refused(option):
    with pytest.raises(batchopt.InputError, match=next(iter(option))):
        batchopt.evaluate(CASE, DESIGN, **option)
