"""Sizing against published optima, closed forms and brute force."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
from pytest import approx

import batchopt
from batchopt.cli import main
from tests.sizing.plants import between, multiproduct, published, random_plant
from tests.support import shared, study


def bought(result):
    return [(purchase.number, approx(purchase.volume, abs=1e-2)) for purchase in result.purchases]


def one_stage(volume=None, most=3, task=None, entry=None, **keys):
    """120 t in 6000 h, at 10 h and 5 L/kg, needs 1000 L in all."""
    case = multiproduct([120_000], [[5]], [[10]], [100], volume or between(100, 5000), most, **keys)
    values = {f"products.P0.tasks.t0.{key}": value for key, value in (task or {}).items()}
    return case.with_values(values | {f"catalogue.1.{key}": value for key, value in (entry or {}).items()})


@pytest.mark.parametrize("name", ["c1_batchdes", "c2_batch"])
def test_published_plants(name):
    case, expected = published(name)
    result = batchopt.size(case)
    assert (result.status, result.cost.total) == ("optimal", approx(expected["cost"], abs=0.01))
    assert result.lower_bound == approx(expected["cost"], rel=2e-6)
    assert bought(result) == list(zip(expected["units_out_of_phase"], expected["volume_L"], strict=True))


def test_published_plant_with_standard_sizes():
    case, expected = published("c2_batch", standard=True)
    result = batchopt.size(case)
    assert (result.status, result.cost.total) == ("optimal", approx(expected["cost"], abs=0.01))


@pytest.mark.parametrize("policy", ["NIS", "UIS"])
@pytest.mark.parametrize("seed", range(2))
def test_standard_sizes_equal_brute_force(seed, policy):
    sizes = [1500, 2500, 4000]
    case = random_plant(seed, 2, 3, [f"{size} L" for size in sizes], 3, storage={"policy": policy})
    factors, times = (
        np.array([[float(read(task)) for task in product.tasks] for product in case.products])
        for read in (lambda task: task.size_factor, lambda task: task.time.values[0])
    )
    demands = np.array([float(product.demand) for product in case.products])
    prices = np.array([float(entry.coefficient) for entry in case.catalogue])
    least = math.inf
    for plant in itertools.product(itertools.product(sizes, (1, 2, 3)), repeat=3):
        volumes, numbers = np.array(plant).T
        per_kg, cycles = factors / volumes, times / numbers
        hours = (per_kg * cycles).max(1) if policy == "UIS" else per_kg.max(1) * cycles.max(1)
        if demands @ hours <= 6000:
            least = min(least, prices @ (numbers * volumes**0.6))
    result = batchopt.size(case)
    assert (result.status, result.cost.total) == ("optimal", approx(least))


def test_one_large_unit_beats_two_small_ones():
    assert bought(batchopt.size(one_stage())) == [(1, 1000)]
    assert bought(batchopt.size(one_stage(between(100, 600)))) == [(2, 500)]
    assert bought(batchopt.size(one_stage(entry={"max_fill": 0.8}))) == [(1, 1250)]


def test_cleaning_is_traded_against_capital():
    result = batchopt.size(one_stage(task={"cleaning_cost": "20 USD"}))
    volume = (20 * 600_000 / (0.6 * 100)) ** (1 / 1.6)  # where 100 V^0.6 + 20 × 600,000 / V is least
    assert (result.status, result.purchases[0].volume) == ("optimal", approx(volume, rel=1e-3))
    assert result.cost.total == approx(100 * volume**0.6 + 20 * 600_000 / volume)


def test_units_in_phase_serve_a_batch_too_large_for_one():
    case = multiproduct([120_000], [[5, 15]], [[10, 1]], [1000, 100], between(100, 1600), 2, in_phase=True)
    result = batchopt.size(case)
    assert [(p.out_of_phase, p.in_phase) for p in result.purchases] == [(1, 1), (1, 2)]
    assert bought(result) == [(1, 1000), (2, 1500)]


def test_a_reaction_time_is_chosen_with_the_size():
    task = {"name": "react", "model": "reactor", "unit_type": "s0", "charge": {"A": "1 mol"}}
    task |= {"time": {"min": "0.1 h", "max": "50 h"}, "temperature": "300 K", "setup_time": "2 h"}
    task |= {"reactions": [{"equation": "A -> B", "k": "0.5 1/h"}]}
    components = {"A": {"molar_volume": "1 L/mol", "price": "0.01 USD/mol"}, "B": {"molar_volume": "1 L/mol"}}
    product = {"name": "B", "component": "B", "demand": "600000 mol", "tasks": [task]}
    result = batchopt.size(one_stage().with_values({"components": components, "products": [product]}))
    hours = np.linspace(0.1, 50, 500_000)
    feed = 600_000 / -np.expm1(-0.5 * hours)
    costs = 100 * (feed * (hours + 2) / 6000) ** 0.6 + 0.01 * feed
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert result.cost.total == approx(costs.min(), rel=1e-6)
    assert result.design.products["B"].settings["react.time"] == approx(hours[costs.argmin()], rel=2e-3)


def test_too_much_demand_is_proved_infeasible(tmp_path):
    batchopt.size(one_stage()).save(tmp_path)
    result = batchopt.size(one_stage(between(100, 300)))
    assert (result.status, result.proved, result.cost) == ("infeasible", True, None)
    assert "6,666.67 h" in result.reasons[1]
    result.save(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["result.json"]


@pytest.mark.parametrize(
    ("values", "place"),
    [
        ({"costing": "scheduled"}, "costing"),
        ({"horizon": None}, "horizon"),
        ({"merge_tasks": True}, "merge_tasks"),
        ({"storage.policy": "choose"}, "storage.policy"),
        ({"products.P0.tasks.t0.requires": {"material": "glass"}}, "requires"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(values, place):
    case = multiproduct([1000], [[1, 1]], [[1, 1]], [1, 1], between(1, 9), 1)
    with pytest.raises(batchopt.InputError, match=place):
        batchopt.size(case.with_values(values))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("objective", "makespan"),
        ("share_units", True),
        ("products.P0.batches", "equal"),
        ("products.P0.batches", "free"),
        ("products.P0.max_batches", 5),
    ],
)
def test_a_key_of_the_scheduler_is_refused_without_advice_to_schedule(path, value):
    case = multiproduct([1000], [[1, 1]], [[1, 1]], [1, 1], between(1, 9), 1)
    with pytest.raises(batchopt.InputError) as error:
        batchopt.size(case.with_values({"costing": None, path: value}))
    (problem,) = error.value.problems
    assert problem.place == path and "remove" in problem.message and "scheduled" not in problem.message


def test_steady_costing_is_assumed_and_said():
    result = batchopt.size(one_stage().with_values({"costing": None}))
    assert (bought(result), result.plant.costing) == ([(1, 1000)], "steady")
    assert "steady" in result.notes[0]


def test_the_command_saves_a_plant_that_optimise_takes(tmp_path, capsys):
    with pytest.raises(SystemExit) as ended:
        main(["size", str(shared("cases/new-plant.toml")), "--out", str(tmp_path)])
    assert not ended.value.code and "167,427.66" in capsys.readouterr().out
    saved = json.loads((tmp_path / "result.json").read_text("utf-8"))
    assert (saved["status"], saved["cost"]["total"]) == ("optimal", approx(167_427.66, abs=0.01))
    run = batchopt.optimise(batchopt.load(tmp_path / "sized-plant.toml"))
    idle = 250 * 1285.714**0.6 * 3200 / 6000  # P1 needs only one of the first stage's units
    assert (run.cost.rental, run.campaign_time) == approx((167_427.66 - idle, 6000), rel=1e-6)
    run.save(tmp_path)
    assert (tmp_path / "sized-plant.toml").exists()


def test_a_result_loads_back_and_pickles(tmp_path):
    result = batchopt.size(study("new-plant"))
    assert result.status == "optimal"
    result.save(tmp_path)
    assert batchopt.load_result(tmp_path) == pickle.loads(pickle.dumps(result)) == result


def test_saving_spares_the_users_files(tmp_path):
    result = batchopt.size(one_stage())
    (tmp_path / "units.csv").write_text("mine")
    result.save(tmp_path)
    result.save(tmp_path)
    (plant,) = tmp_path.glob("*.toml")
    edited = plant.read_text() + "# checked\n"
    plant.write_text(edited)
    assert tmp_path / "sized-plant-2.toml" in result.save(tmp_path)
    assert (plant.read_text(), (tmp_path / "units.csv").read_text()) == (edited, "mine")
