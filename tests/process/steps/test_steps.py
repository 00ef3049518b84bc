"""Plain steps and the user's own models, on sums done by hand."""

import math
import pickle

import pytest
from pytest import approx

import batchopt
from tests.process.cases import LITRE, case_of, flows, run, settings
from tests.support import ROOT

COMPONENTS = {
    "A": {"molar_mass": "100 g/mol", "density": "1 kg/L", "price": "10 USD/kg"},
    "B": {"molar_mass": "200 g/mol", "density": "2 kg/L"},
    "W": {"molar_mass": "20 g/mol", "density": "0.8 kg/L", "price": "1 USD/L", "disposal": "0.5 USD/kg"},
}
KEYS = {"components": COMPONENTS, "makes": "B", "demand": "1 kg"}
SLURRY = {"model": "charge", "charge": {"B": "10 kg", "W": "50 L"}}


def test_charges_by_mass_volume_ratio_and_formula():
    first = {"model": "charge", "charge": {"B": "10 kg", "W": {"ratio": "3 L/kg", "per": "B"}}}
    second = {"model": "mix", "parameters": {"q": 2}, "charge": {"A": {"formula": "q * inlet.B"}}}
    result = run(first, second | {"time": {"formula": "outlet_mass / 100"}}, **KEYS)
    assert result.cost.materials == approx(3 + 10)
    # A kg of B comes with 2.4 kg of W and 1 kg of A, in 4.5 L.
    assert result.units.cycle_time[1] == approx(1000 / 4.5 * 4.4 / 100)


def test_mixing_and_cooling():
    first = SLURRY | {"feed_temperature": "350 K", "time": "1 h"}
    second = {"model": "cool", "charge": {"W": "55 L"}, "feed_temperature": "310 K", "temperature": "290 K"}
    second |= {"heat_capacity": "3 kJ/L/K", "cooling_medium": "280 K", "cooling_cost": "1 USD/MJ"}
    result = run(first, second | {"time": "0.5 h"}, unit={"ua": "1500 kJ/h/K"}, **KEYS)
    assert result.units.cycle_time[1] == approx(0.5 + 2 * math.log((330 - 280) / 10))
    assert result.cost.utilities == approx(11 * 3 * 40 / 1000)


@pytest.mark.parametrize(("key", "left"), [("conversion", 0.2 * 0.9), ("yield", 0.1)])
def test_conversion(key, left):
    steps = [{"equation": "2 A -> B", key: "80 %"}, {"equation": "A -> 5 W", key: 0.1}]
    task = {"model": "conversion", "charge": {"A": "1 kg"}, "reactions": steps, "time": "1 h"}
    table = flows(run(task, **KEYS))
    assert table.added["A"] == approx(12.5)
    assert table.outlet["A"] == approx(12.5 * left)


def test_a_conversion_cannot_use_more_than_there_is():
    step = {"equation": "A + 5 W -> B", "conversion": {"min": 0, "max": 1}}
    task = {"model": "conversion", "charge": {"A": "1 mol", "W": "3 mol"}, "reactions": [step], "time": "1 h"}
    assert settings(batchopt.optimise(case_of(task, **KEYS)))["t1.reactions.1.conversion"] == approx(0.6)


@pytest.mark.parametrize("shares", [{"waste": {"B": 0.2, "W": 0.9}}, {"keep": {"B": "80 %", "W": 0.1}}])
def test_split(shares):
    task = {"model": "split", "recycle": {"W": 0.5}, "recycle_credit": 0.4, "sized_by": "outlet"} | shares
    result = run(SLURRY | {"time": "1 h"}, task, **KEYS)
    litres = 50 / 8 * 0.9 / 2  # of W to waste, and as many recovered
    assert result.cost.waste == approx(litres * (0.8 * 0.5 - 0.4))
    assert result.units.batch[1] == approx(1000 / (4 + 5) * 8)


def test_a_share_outside_0_and_1_is_infeasible():
    task = {"model": "split", "time": "1 h", "waste": {"W": {"formula": "temperature / 200"}}}
    assert (
        "share of W wasted must be at most 1" in batchopt.evaluate(case_of(SLURRY, task, **KEYS)).reasons[0]
    )


def series(batch):
    k1, k2 = 2.0, 1.0
    end = batch.integrate(
        lambda _, n: {"A": -k1 * n["A"], "B": k1 * n["A"] - k2 * n["B"]},
        {"A": batch.moles["A"], "B": batch.moles["B"]},
        batch.parameters["hours"],
    )
    return {"outlet": end, "time": batch.parameters["hours"]}


OWN = {"model": "python", "charge": {"A": "1 mol"}, "parameters": {"hours": {"min": "0.1 h", "max": "5 h"}}}
SERIES = {"components": {"A": LITRE | {"price": "1 USD/mol"}, "B": LITRE}, "makes": "B"}


@pytest.mark.parametrize("black_box", [False, True])
def test_a_python_model_is_optimised(black_box):
    case = case_of(OWN | {"source": series, "black_box": black_box}, **SERIES)
    result = batchopt.optimise(pickle.loads(pickle.dumps(case)))
    assert result.cost.total == approx(2, rel=1e-6)
    assert result.units.cycle_time[0] == approx(math.log(2), rel=1e-3)


def test_a_file_runs_only_when_the_user_allows_it(tmp_path):
    mark = tmp_path / "ran"
    (tmp_path / "m.py").write_text(f"open({str(mark)!r}, 'w').close()\ndef f(batch): return {{'time': 2}}")
    task = {"model": "python", "charge": {"B": "1 mol"}, "source": f"{tmp_path / 'm.py'}:f"}
    with pytest.raises(batchopt.InputError, match="--allow-python"):
        case_of(task, **SERIES)
    assert not mark.exists()
    run(task, allow_python=True, **SERIES).save(tmp_path / "out")
    mark.unlink()
    saved = batchopt.load_result(tmp_path / "out")
    with pytest.raises(batchopt.InputError, match="does not run Python"):
        batchopt.evaluate(saved.case)
    assert not mark.exists()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda b: {"time": math.exp(b.parameters["hours"])}, "black_box = true"),
        (lambda b: {"time": max(b.parameters["hours"], 1)}, "black_box = true"),
        (lambda b: {"time": b.parameters["hour"]}, "KeyError at line .* of test_steps.py: 'hour'"),
        (lambda b: {"outlets": {}}, "did you mean 'outlet'"),
        (lambda b: {"outlet": {"b": 1}}, "did you mean 'B'"),
        (lambda b: {"time": "1 h"}, "one number"),
        (lambda b: None, "must return a dict"),
    ],
)
def test_a_faulty_model_is_named(model, message):
    with pytest.raises(batchopt.InputError, match=f"tasks.t1.source: .*{message}"):
        batchopt.optimise(case_of(OWN | {"source": model}, **SERIES))


def test_a_black_box_may_fail_in_part_of_its_range():
    def model(batch):
        hours = batch.parameters["hours"]
        return {"outlet": {"B": math.sqrt(1 - (hours - 1) ** 2)}, "time": hours}

    result = batchopt.optimise(case_of(OWN | {"source": model, "black_box": True}, **SERIES))
    assert result.cost.total == approx(1, rel=1e-6)


def test_a_black_box_that_always_fails_says_why():
    task = OWN | {"source": lambda batch: 1 / 0, "black_box": True}
    assert "ZeroDivisionError" in " ".join(batchopt.optimise(case_of(task, **SERIES)).reasons)


def test_a_slip_in_a_black_box_is_bad_input():
    task = OWN | {"source": lambda batch: batch.moles["Z"], "black_box": True}
    with pytest.raises(batchopt.InputError, match="KeyError"):
        batchopt.optimise(case_of(task, **SERIES))


def test_the_shipped_model():
    parameters = {"solubility": "0.1 kg/L", "steepness": "0.04 1/K", "growth": "5 1/h", "rest": "0.2 h"}
    task = {"model": "python", "source": f"{ROOT / 'models' / 'crystalliser.py'}:crystallise"}
    task["parameters"] = parameters | {"molar_mass": "200 g/mol", "cold": "25 degC", "cooling_time": "1 h"}
    components = {"product": COMPONENTS["B"], "solvent": COMPONENTS["W"]}
    task |= {"charge": {"product": "10 kg", "solvent": "45 L"}}
    result = run(task, components=components, makes="product", allow_python=True)
    # Held at 25 °C, the 5 kg above saturation come out at 5/h.
    table = flows(result)
    assert table.outlet["product"] / table.added["product"] == approx(0.5 * (1 - math.exp(-6)), rel=1e-6)
