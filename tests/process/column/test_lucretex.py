"""Barrera's four designs of the Lucretex process, and the stored optimum."""

import math
import re
from functools import cache

import numpy as np
import pytest

import batchopt
from batchopt.case.reading.design_file import read_design
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.process.column.equations import equations_for
from batchopt.process.column.profile import ProfileSolver
from batchopt.process.column.stage_model import ColumnForm
from batchopt.process.recipe import Recipe
from batchopt.process.thermodynamics import PhaseEquilibrium
from tests.process.column.stills import chemistry_of
from tests.support import ROOT, STUDIES, study

DESIGNS = STUDIES / "lucretex" / "designs"
# Barrera (1990), Tables 7-5, 7-6 and 7-15: the total in USD, and how closely a model should follow it.
PRINTED = {
    "base": (6_312_500, 0.03),
    "base-storage": (6_615_300, 0.03),
    "improved": (5_255_300, 0.03),
    "final": (2_460_200, 0.10),
}


@cache
def evaluated(name):
    result = batchopt.evaluate(study("lucretex"), DESIGNS / f"{name}.toml")
    assert result.status == "feasible", result.reasons
    return result


def outlet(result, task):
    return {row["component"]: row["outlet"] for row in result.rows["balances"] if row["task"] == task}


@pytest.mark.parametrize("name", PRINTED)
def test_the_printed_totals(name):
    total, tolerance = PRINTED[name]
    assert evaluated(name).cost.total == pytest.approx(total, rel=tolerance)
    assert (evaluated(name).campaign_time > 150 * 24) == name.startswith("base")


def test_the_base_design_in_detail():
    result = evaluated("base")
    cycles = {row["stage"]: row["cycle_time"] for row in result.rows["units"]}
    assert [cycles[task] - 1 for task in ("r2", "r3", "d3")] == pytest.approx([3.24, 3.25, 29.8], rel=0.025)
    assert result.rows["units"][0]["batch"] == pytest.approx(769, rel=0.01)
    made = outlet(result, "r1")
    assert made["A"] / made["C"] == pytest.approx(1.083, rel=0.05)


def test_the_optimum_beats_the_final_design_and_meets_the_specifications():
    result = evaluated("optimum")
    # The final design pays for its own few tanks, which is less than the case's rule would charge.
    assert result.cost.total < min(evaluated("final").cost.total, PRINTED["final"][0])
    assert result.campaign_time < 150 * 24
    product = outlet(result, "d3")
    masses = {name: moles * result.case.components[name].molar_mass for name, moles in product.items()}
    assert masses["A"] + masses["D"] == pytest.approx(136_080)
    assert masses["A"] + masses["D"] >= (0.99 - 1e-6) * sum(masses.values())
    paths = result.paths["AD"]
    assert max(max(paths[task]["still temperature [K]"]) for task in ("d1", "d2")) < 413.15 + 1e-3
    assert min(paths["r1"]["temperature [K]"]) > 333.15 - 1e-3


def test_the_optimum_is_as_safe_as_the_final_design_and_pays_for_its_overheads():
    def hottest(name):
        return max(row["value"] for row in evaluated(name).rows["limits"] if "adiabatic" in row["limit"])

    assert hottest("optimum") <= 395 and hottest("final") == pytest.approx(395, abs=0.5)
    assert hottest("unsafe") > 550
    (lost,) = (r for r in evaluated("optimum").rows["balances"] if (r["task"], r["component"]) == ("d1", "E"))
    assert lost["wasted"] == pytest.approx(lost["inlet"] - lost["outlet"])


@pytest.mark.parametrize("name", [*PRINTED, "unsafe", "optimum"])
def test_the_manual_gives_these_costs(name):
    row = re.search(
        rf"^\| `{name}` \| batchopt \|(.*)\|$", (ROOT / "docs/lucretex.md").read_text("utf-8"), re.M
    )
    cost = evaluated(name).cost
    lines = cost.materials, cost.waste, cost.utilities, cost.rental, cost.storage, cost.total
    stated = [float(re.sub("[,*]", "", cell).replace("−", "-")) for cell in row[1].split("|")[:6]]
    assert stated == pytest.approx([line / 1000 for line in lines], abs=0.1)


def test_the_fast_model_sees_the_condensers_spike():
    """The duty leaps when the runaway reaches the boil. Sampled on a grid, its peak was a sawtooth."""
    whole, design = read_design(study("lucretex"), DESIGNS / "base.toml")
    keys = whole.to_dict()
    del keys["products"][0]["tasks"][1:]
    case = batchopt.Case(**keys)
    recipe = Recipe(case, case.products[0])
    x = recipe.vector(design.products["AD"].settings)
    fast, varied = FastRecipe(recipe, 0), list(recipe.decisions).index("r1.parameters.R2_first")

    def peak(summary):
        return max(max(limit.values) for limit in summary[0].limits if "condenser" in limit.label)

    step = 0.02 * x * np.eye(len(x))[varied]
    low, high = (peak(recipe.simulate(x + sign * step).summary) for sign in (-1, 1))
    assert math.isclose(peak(fast.summary(x)), (low + high) / 2, rel_tol=0.003)
    row = np.flatnonzero(fast.values(x) == peak(fast.summary(x)))[0]
    assert fast.jacobian(x)[row] @ step == pytest.approx((high - low) / 2, rel=0.05)


def test_trays_are_solved_where_the_bubble_point_iteration_circles():
    names = ["R1", "R2", "R3", "S", "I1", "C", "E", "A", "I2"]
    moles = np.array(
        [4.7111e-3, 1.9762e-5, 8.82e-6, 4.2142e-2, 1.8898e-5, 6.1224e-5, 2.0232e-2, 0.25636, 2.0653e-4]
    )
    equations = equations_for(
        PhaseEquilibrium(chemistry_of(study("lucretex")), "uniquac", names), ColumnForm(9, holdup=5e-4)
    )
    profile = ProfileSolver(equations)
    profile.conditions[-3:] = 0.0, 0.5, 86801.0
    profile.solve(np.log(moles), jacobian=False)
    assert float(equations.relax(profile.unknowns, profile.conditions)[1]) < 1e-6
