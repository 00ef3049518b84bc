"""Slurries, emptying vessels, impossible batches, and the notes on what a model takes on trust."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import batchopt
from batchopt.certify.enclosure import Enclosure
from batchopt.process.recipe import Recipe
from tests.process.cases import LITRE, SOLUTE, case_of, flows, path, run, settings
from tests.process.column.stills import AROMATICS, UNIT, boiling_point, still, streams, until, volatile

SOLID = {"molar_volume": "0.5 L/mol", "phase": "solid"}
SLURRY = {"A": SOLUTE, "B": SOLUTE, "P": SOLUTE, "S": LITRE, "grit": SOLID}
CHARGE = {"A": "2 mol", "B": "2 mol", "S": "2 L", "grit": "3 L"}
PAIRING = {"charge": CHARGE, "time": "3 h", "reactions": [{"equation": "A + B -> P", "k": "1 L/mol/h"}]}


def summary_of(case, x=()):
    simulation = Recipe(case, case.products[0]).simulate(np.array(x))
    return simulation.summary, simulation.made


def least_litres(case):
    summary, made = summary_of(case)
    return summary[-1].least_size_factor * made


@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("law", [{"k": "1 L/mol/h"}, {"rate": {"formula": "A * B"}}])
def test_solids_fill_a_reactor_and_do_not_dilute_it(law, constant):
    """Second order from 1 mol/L for 3 h leaves a quarter, whether the product settles out or not."""
    task = PAIRING | {"reactions": [{"equation": "A + B -> P", **law}], "constant_volume": constant}
    for product, litres in ((SOLUTE, 5.0), (SOLID, 5.75)):
        result = run(task, components=SLURRY | {"P": product}, makes="P")
        assert path(result, "A [mol]")[-1] == pytest.approx(0.5)
        assert path(result, "liquid volume [L]") == pytest.approx(2.0)
        assert path(result, "volume [L]")[-1] == pytest.approx(litres)
        assert result.rows["units"][0]["batch"] == pytest.approx(1000 * 1.5 / litres)


def test_a_dosed_slurry_dilutes_by_its_liquid_alone():
    dose = {"composition": {"B": "2 mol", "S": "1 L", "grit": "1 L"}, "amount": "2 L"}
    result = run(PAIRING | {"doses": [dose]}, components=SLURRY, makes="P")

    def slopes(t, n):
        rate = n[0] * n[1] / (2 + t / 3)
        return [-rate, 2 / 3 - rate]

    left = solve_ivp(slopes, (0, 3), [2, 2], rtol=1e-10, atol=1e-12).y[0, -1]
    assert path(result, "A [mol]")[-1] == pytest.approx(left)
    assert path(result, "volume [L]")[-1] == pytest.approx(7)


def test_bounds_and_formulas_read_the_liquid():
    bound = [{"quantity": "concentration", "component": "A", "max": "2 mol/L"}]
    hours = {"formula": "inlet.A / inlet_liquid_volume"}
    tasks = PAIRING | {"limits": bound}, {"model": "mix", "time": hours, "specifications": bound}
    result = run(*tasks, components=SLURRY, makes="P")
    assert [row["value"] for row in result.rows["limits"]] == pytest.approx([1.0, 0.25])
    assert result.rows["units"][1]["cycle_time"] == pytest.approx(0.25)


def test_a_python_model_reads_the_liquid():
    def model(batch):
        return {"time": batch.volume + 10 * batch.liquid_volume}

    task = {"model": "python", "source": model, "charge": CHARGE}
    for black_box in (False, True):
        result = run(task | {"black_box": black_box}, components=SLURRY, makes="A")
        assert result.rows["units"][0]["cycle_time"] == pytest.approx(25)


def test_a_still_concentrates_its_liquid():
    components = volatile(S=1) | {"A": SOLUTE, "grit": SOLID}
    cut = until("still_concentration", "A", rises_to="0.5 mol/L")
    case = still(components, {"S": 50, "A": 5, "grit": 8}, cut, method="rayleigh")
    assert streams(case)["outlet"] == pytest.approx([10, 5, 8])


def test_dry_solids_react_only_by_first_order():
    components, task = {"A": SOLID, "P": SOLID}, {"charge": {"A": "1 mol"}, "time": "1 h"}
    first = task | {"reactions": [{"equation": "A -> P", "k": "1 1/h"}]}
    assert path(run(first, components=components, makes="P"), "A [mol]")[-1] == pytest.approx(math.exp(-1))
    second = task | {"reactions": [{"equation": "2 A -> P", "k": "1 L/mol/h"}]}
    assert (
        "share of liquid" in batchopt.evaluate(case_of(second, components=components, makes="P")).reasons[0]
    )


@pytest.mark.parametrize("constant", [False, True])
def test_the_traced_model_of_a_slurry(constant):
    task = PAIRING | {"time": {"min": "1 h", "max": "5 h"}, "constant_volume": constant}
    case = case_of(task, components=SLURRY | {"P": SOLID}, makes="P")
    with np.errstate(all="ignore"):
        found = Enclosure(Recipe(case, case.products[0])).over(np.array([[2.999]]), np.array([[3.001]]))
    for enclosed, exact in ((found.made, 1.5), (found.summary[0].size_factor, 5.75 / 1.5)):
        assert 0.98 * exact < enclosed.lo[0] <= exact <= enclosed.hi[0] < 1.02 * exact


@pytest.mark.parametrize("recycle", [{}, {"S": "40 %"}, {"S": "100 %"}])
def test_filtration_takes_as_long_wherever_the_filtrate_goes(recycle):
    task = {"model": "split", "charge": {"grit": "1 L", "S": "4 L"}, "keep": {"grit": 1}, "recycle": recycle}
    result = run(task | {"time": {"formula": "waste_volume / 100"}}, components=SLURRY, makes="grit")
    assert result.rows["units"][0]["cycle_time"] == pytest.approx(8)
    assert any("t1" in note and "recycling S" in note for note in result.notes) == bool(recycle)


def test_a_recycled_cut_is_waste_to_a_formula_and_gets_a_note():
    cut, setup = {"distilled": 0.3, "to": "recycle"}, {"formula": "waste_volume"}
    result = batchopt.evaluate(still(volatile(S=1), {"S": 100}, cut, method="rayleigh", setup_time=setup))
    assert result.rows["units"][0]["cycle_time"] == pytest.approx(30 + 30 / 10)
    assert "Impurities" in result.notes[0]


def test_a_sized_plant_keeps_the_notes():
    task = {"model": "split", "charge": CHARGE, "waste": {"S": 0.5}, "recycle": {"S": 1}, "time": "1 h"}
    keys = case_of(task, components=SLURRY, makes="A", horizon="100 h").to_dict()
    del keys["units"]
    offer = {"type": "t1", "volume": {"min": "1 L", "max": "100 L"}, "coefficient": "5 USD", "exponent": 0.6}
    assert any(
        "recycling S" in note for note in batchopt.size(batchopt.Case(**keys, catalogue=[offer])).notes
    )


def test_the_emptiest_moment_of_each_model():
    strip = {"model": "split", "charge": CHARGE, "waste": {"S": 0.75}}
    assert least_litres(case_of(strip, components=SLURRY, makes="A")) == pytest.approx(5)
    collected = strip | {"sized_by": "outlet"}
    assert least_litres(case_of(collected, components=SLURRY, makes="A")) == pytest.approx(3.5)
    fed = PAIRING | {"doses": [{"component": "S", "amount": "4 L"}]}
    assert least_litres(case_of(fed, components=SLURRY, makes="P")) == pytest.approx(5)
    pair, moles = volatile(L=3, H=1), {"L": 70, "H": 30}
    assert least_litres(still(pair, moles, {"through": "L"}, method="sharp", reflux=1)) == pytest.approx(30)
    trays = still(pair, moles, {"distilled": 0.6}, stages=4, reflux=2, holdup=0.05)
    assert least_litres(trays) == pytest.approx(35)


def test_a_still_is_not_stripped_below_its_least_fill():
    plant = {"units": [UNIT | {"min_fill": 0.2}]}
    components = volatile(S=1) | {"A": SOLUTE}

    def case(end):
        keys = still(components, {"S": 100, "A": 1}, end, method="rayleigh", case=plant).to_dict()
        return batchopt.Case(**keys).with_values({"products.P.component": "A"})

    result = batchopt.evaluate(case(until("still_amount", falls_to="10 L")))
    assert result.status == "infeasible" and re.search(r"fill of C .* 0\.1$", result.reasons[0])
    # A tax on what goes on would have it boil everything.
    free = case(until("still_amount", falls_to={"min": "1 L", "max": "90 L"}))
    taxed = free.with_values({"products.P.tasks.distil.utility_cost": {"formula": "outlet_volume"}})
    assert list(settings(batchopt.optimise(taxed)).values()) == pytest.approx([20], rel=1e-4)


@pytest.mark.parametrize("solve", [batchopt.evaluate, batchopt.optimise])
def test_an_empty_outlet_is_infeasible_by_name(solve):
    dry = still(volatile(L=2, H=1), {"L": 40, "H": 60}, {"distilled": 1}, method="rayleigh")
    anew = {"model": "charge", "charge": {"A": "1 mol", "S": "1 L"}, "time": "1 h"}
    drained = {"model": "split", "charge": {"S": "1 L"}, "waste": {"S": 1}}
    lost = {"model": "python", "charge": {"S": "1 L"}, "source": lambda batch: {"waste": batch.moles}}
    cases = [case_of(first, anew, components=SLURRY, makes="A") for first in (drained, lost)]
    for case in (dry, *cases):
        result = solve(case)
        assert result.status == "infeasible" and "left for its outlet" in " ".join(result.reasons)


def test_the_dregs_on_a_dry_salt_are_no_product():
    case = still(
        volatile(H=1) | {"salt": SOLID}, {"H": 75, "salt": 25}, {"distilled": 0.75}, method="rayleigh"
    )
    assert "no product" in batchopt.evaluate(case.with_values({"products.P.component": "H"})).reasons[0]


def test_a_trace_won_from_a_broth_is_not_an_empty_outlet():
    task = {
        "model": "split",
        "charge": {"grit": "1e-8 mol", "S": "1 mol"},
        "keep": {"grit": 1},
        "time": "1 h",
    }
    assert flows(run(task, components=SLURRY, makes="grit")).outlet["grit"] == pytest.approx(1)


def adiabatic(heat, time):
    """A -> P at 1/h. Each 1 kJ/mol moves the batch by 1 K in all."""
    task = {
        "charge": {"A": "1 mol", "S": "1 L"},
        "adiabatic": True,
        "feed_temperature": "300 K",
        "time": time,
    }
    task |= {"heat_capacity": "1 kJ/L/K", "reactions": [{"equation": "A -> P", "k": "1 1/h", "heat": heat}]}
    return case_of(task, components=SLURRY | {"A": SOLUTE | {"price": "1 USD/mol"}}, makes="P")


@pytest.mark.parametrize(("heat", "bound"), [(800, 100), (-5000, 2000)])
def test_an_energy_balance_stays_at_a_possible_temperature(heat, bound):
    (reason,) = batchopt.evaluate(adiabatic(f"{heat} kJ/mol", "2 h")).reasons
    reached = re.search(rf"temperature must be at \w+ {bound} K; it is (\S+) K", reason)
    assert float(reached[1]) == pytest.approx(300 + heat * math.expm1(-2), rel=1e-5)
    best = batchopt.optimise(adiabatic(f"{heat} kJ/mol", {"min": "0.1 h", "max": "5 h"}))
    assert settings(best)["t1.time"] == pytest.approx(-math.log(1 - (300 - bound) / heat), rel=1e-4)


@pytest.mark.parametrize(
    "task",
    [
        {"model": "cool", "temperature": {"formula": "inlet_temperature - 400"}},
        {"model": "python", "source": lambda batch: {"temperature": batch.temperature - 400}},
    ],
)
def test_a_worked_out_temperature_must_be_possible(task):
    result = batchopt.evaluate(
        case_of(task | {"charge": CHARGE, "time": "1 h"}, components=SLURRY, makes="A")
    )
    assert "must be at least 100 K; it is -101.85 K" in result.reasons[0]


def ranged(name, **ends):
    return AROMATICS[name] | {"vapour_pressure": AROMATICS[name]["vapour_pressure"] | ends}


@pytest.mark.parametrize(
    ("keys", "cut"),
    [({"method": "rayleigh"}, {"distilled": 0.5}), ({"method": "sharp", "reflux": 1}, {"through": "H"})],
)
@pytest.mark.parametrize(("key", "offset"), [("max_temperature", -4), ("min_temperature", 4)])
def test_boiling_outside_a_stated_range_gets_a_note(keys, cut, key, offset):
    def notes(kelvin):
        components = {"H": ranged("H", **{key: f"{kelvin} K"}), "L": ranged("L", max_temperature="300 K")}
        return batchopt.evaluate(still(components, {"H": 100}, cut | {"to": "next"}, **keys)).notes

    (note,) = notes(boiling_point("H") + offset)
    assert re.search(rf"Task distil .*: H at 383.8 K, 4.0 K \w+ its {key}\. ", note)
    assert not notes(boiling_point("H") - offset)


def test_reflux_outside_a_stated_range_gets_a_note():
    def notes(heat, **ends):
        task = adiabatic(heat, "5 h").to_dict()["products"][0]["tasks"][0]
        task |= {"reflux": True, "charge": {"A": "1 mol", "H": "1000 mol"}}
        return run(task, components={"A": SOLUTE, "P": SOLUTE, "H": ranged("H", **ends)}, makes="P").notes

    assert "H at 383.8 K, 3.8 K above" in notes("-2e5 kJ/mol", max_temperature="380 K")[0]
    assert not notes("-1 kJ/mol", min_temperature="350 K")


def test_a_gas_has_order_zero_both_ways():
    step = {"equation": "A + 2 G <=> P + V", "k": "2 1/h", "reverse": {"k": "1 1/h"}}
    task = {"charge": {"A": "3 mol", "S": "2 L"}, "time": "0.5 h", "reactions": [step]}
    result = run(task, components=SLURRY | {"G": {"phase": "gas"}, "V": {"phase": "Gas"}}, makes="P")
    assert path(result, "P [mol]")[-1] == pytest.approx(2 * (1 - math.exp(-1.5)))
