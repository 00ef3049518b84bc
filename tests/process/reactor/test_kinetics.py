"""Rate laws against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx

import batchopt
from batchopt.process.recipe import Recipe
from tests.process.cases import LITRE, SOLUTE, case_of, flows, path, run

SOLUTION = {"components": dict.fromkeys(["A", "B", "C", "cat"], SOLUTE) | {"S": LITRE}, "makes": "B"}


def reactor(*reactions, **keys):
    return {"charge": {"A": "2 mol", "S": "1 L"}, "time": "1 h", "reactions": list(reactions)} | keys


def test_second_order_with_unequal_charges():
    step = {"equation": "A + C -> B", "k": "0.7 L/mol/h"}
    result = run(reactor(step, charge={"A": "2 mol", "C": "6 mol", "S": "2 L"}), **SOLUTION)
    growth = math.exp(0.7 * (3 - 1))  # C/A grows as exp(k (C0 - A0) t)
    assert path(result, "A [mol]")[-1] / 2 == approx(2 / (3 * growth - 1), rel=1e-8)


@pytest.mark.parametrize("back", [{"reverse": {"k": "0.5 1/h"}}, {"equilibrium_constant": 4}])
def test_reversible_step(back):
    result = run(reactor({"equation": "A <=> B", "k": "2 1/h"} | back), **SOLUTION)
    assert path(result, "B [mol]")[-1] == approx(2 * 0.8 * (1 - math.exp(-2.5)), rel=1e-8)


def test_equilibrium_follows_van_t_hoff():
    step = {"equation": "2 A <=> B", "k": "1e3 L/mol/h", "equilibrium_constant": "4 L/mol"}
    step |= {"heat": "-30 kJ/mol", "equilibrium_temperature": "300 K"}
    result = run(reactor(step, temperature="350 K"), **SOLUTION)
    a, b = (path(result, f"{name} [mol]")[-1] for name in "AB")
    assert b / a**2 == approx(4 * math.exp(30_000 / 8.314462618 * (1 / 350 - 1 / 300)), rel=1e-7)


def test_formula_rate_law():
    step = {"equation": "A -> B", "k": "0.025 mol/L/min", "rate": {"formula": "k * A / (Km + A)"}}
    left = path(run(reactor(step, parameters={"Km": "400 mmol/L"}), **SOLUTION), "A [mol]")[-1]
    assert 0.4 * math.log(2 / left) + 2 - left == approx(1.5, rel=1e-7)  # Michaelis-Menten, integrated


@pytest.mark.parametrize(
    "steps",
    [
        [{"equation": "A + cat -> B + cat", "k": "30 L/mol/h"}, {"equation": "cat ->", "k": "2 1/h"}],
        [{"equation": "A -> B", "rate": {"formula": "30 * A * cat * exp(-2 * t)"}}],
    ],
)
def test_catalyst_decay(steps):
    result = run(reactor(*steps, charge={"A": "2 mol", "cat": "0.1 mol", "S": "1 L"}), **SOLUTION)
    assert path(result, "A [mol]")[-1] == approx(2 * math.exp(-1.5 * (1 - math.exp(-2))), rel=1e-7)


@pytest.mark.parametrize(
    "step",
    [
        {"orders": {"A": 0}, "k": "5 mol/L/h"},
        {"orders": {"A": 0.5}, "k": "5 (mol/L)^0.5/h"},
        {"rate": {"formula": "5"}},
        {"rate": {"formula": "5 * sqrt(A)"}},
    ],
)
def test_a_reactant_runs_out_and_stays_out(step):
    decay = {"equation": "B -> C", "k": "0.1 1/h"}
    task = reactor({"equation": "A -> B"} | step, decay, time={"min": "0.1 h", "max": "9 h", "start": "3 h"})
    result = run(task, **SOLUTION)
    assert flows(result).outlet.min() >= 0
    assert path(result, "A [mol]").min() >= 0
    assert path(result, "B [mol]")[-1] + path(result, "C [mol]")[-1] == approx(2, rel=1e-8)

    # Once A is gone only the decay of B is left, so the volume for a mole of B grows at 0.1/h.
    compiled = Recipe(result.case, result.case.products[0]).compiled(0)
    found = compiled.function([3.0])
    size, slope = (compiled.summary(part)[0].size_factor for part in (found.values, found.jacobian[:, 0]))
    assert slope / size == approx(0.1, rel=1e-4)


def test_stiff_kinetics_need_no_choice_of_method():
    """Robertson's problem; the values at t = 40 are those of the SUNDIALS example."""
    steps = [
        {"equation": "A -> C", "k": "0.04 1/h"},
        {"equation": "2 C -> C + B", "k": "3e7 L/mol/h"},
        {"equation": "C + B -> A + B", "k": "1e4 L/mol/h"},
    ]
    task = reactor(*steps, charge={"A": "1 mol", "S": "1 L"}, time={"min": "1 h", "max": "40 h"})
    components = SOLUTION["components"] | {"A": SOLUTE | {"price": "1 USD/mol"}}
    result = batchopt.optimise(case_of(task, components=components, makes="B"))
    ends = [path(result, f"{name} [mol]")[-1] for name in "ACB"]
    assert ends == approx([0.71583, 9.1855e-6, 0.28416], rel=2e-5)


def test_gas_leaves_and_is_bought():
    components = {
        "A": LITRE,
        "B": LITRE,
        "H2": {"phase": "gas", "price": "3 USD/mol"},
        "CO2": {"phase": "gas", "disposal": "1 USD/mol"},
        "N2": {"phase": "gas"},
    }
    step = {"equation": "A + 2 H2 -> B + CO2 + N2", "orders": {"H2": 0}, "k": "1 1/h"}
    task = reactor(step, charge={"A": "1 mol"}, limits=[{"quantity": "gas_rate", "max": "9 mol/h"}])
    result = run(task, components=components, makes="B")
    table = flows(result)
    assert (result.cost.materials, result.cost.waste) == approx((6, 1))
    assert (table.added["H2"], table.wasted["CO2"], table.removed["N2"]) == approx((2, 1, 1))
    assert not table.outlet[["H2", "CO2", "N2"]].any()
    assert path(result, "volume [L]") == approx(1)
    assert result.limits.value.max() == approx(2)  # only what leaves counts


def test_volumes_add_unless_the_volume_is_held():
    components = {"A": LITRE, "B": {"molar_volume": "3 L/mol"}, "C": LITRE}
    steps = [{"equation": "A -> B", "k": "2 1/h"}, {"equation": "B -> C", "k": "1 1/h"}]
    task = reactor(*steps, charge={"A": "1 mol"}, time="5 h")
    swelling = run(task, components=components, makes="C")
    made = path(swelling, "C [mol]")[-1]
    # B peaks at 0.5 mol, between the points of any grid, so the batch swells to 2 L.
    assert swelling.units.batch[0] == approx(1000 / 2 * made, rel=1e-7)

    again = {"time": "1 h", "reactions": [{"equation": "2 C -> A", "k": "1 L/mol/h"}]}
    held = run(task | {"time": "1 h", "constant_volume": True}, again, components=components, makes="C")
    assert path(held, "volume [L]") == approx(1)
    assert path(held, "volume [L]", "t2")[0] == approx(1)


@pytest.mark.parametrize("seed", range(8))
def test_mass_is_conserved_on_a_random_balanced_network(seed):
    rng = np.random.default_rng(seed)
    masses = dict(zip("ABC", rng.uniform(20, 90, 3), strict=True))
    steps = []
    for name in "DEFG":
        one, other = rng.choice(list(masses), 2)
        masses[name] = masses[one] + masses[other] - 2 * (name == "G")
        step = {"equation": f"{one} + {other} -> {name}" + " + H" * (name == "G")}
        step["k"] = f"{10 ** rng.uniform(-1, 4)} L/mol/h"
        if name != "G" and rng.random() < 0.5:
            step |= {"equation": step["equation"].replace("->", "<=>"), "reverse": {"k": "3 1/h"}}
        steps.append(step)
    components = {
        name: {"molar_mass": f"{mass} g/mol", "density": f"{rng.uniform(0.7, 1.5)} kg/L"}
        for name, mass in masses.items()
    }
    components["H"], masses["H"] = {"phase": "gas", "molar_mass": "2 g/mol"}, 2
    task = reactor(*steps, charge={"A": "1 kg", "B": "1 L"}, doses=[{"component": "C", "rate": "9 mol/h"}])
    wash = {"model": "split", "waste": dict(zip("ABD", rng.random(3), strict=True)), "recycle": {"A": 0.5}}
    result = run(task, wash, components=components, makes=list("ABCDEFG"))
    table = result.balances
    weights = table.component.map(masses)
    left = table.wasted + table.removed + table.outlet * (table.task == "t2")
    assert (left * weights).sum() == approx((table.added * weights).sum(), rel=1e-9)
    assert table.formed[table.task == "t1"].abs().max() > 1e-3
    assert not table.formed[table.task == "t2"].any()
    assert table.outlet.min() >= 0
