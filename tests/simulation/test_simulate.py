"""A recipe with no plant, against closed forms."""

import json
import math

import numpy as np
import pytest

import batchopt
from batchopt.cli import main
from tests.support import shared

RECIPE = """
[components]
A = { molar_mass = "100 g/mol", phase = "dissolved" }
B = { molar_mass = "100 g/mol", phase = "dissolved" }
W = { molar_mass = "20 g/mol", density = "1 kg/L" }

[[products]]
name = "B"

[[products.tasks]]
name = "react"
model = "reactor"
charge = { A = "400 g", W = "5 vol" }
reactions = [{ equation = "A -> B", k = "0.5 1/h" }]
periods = [{ time = "1 h" }, { time = { min = "1 h", max = "9 h", start = "2 h" }, charge.W = "2 L" }]
specifications = [{ quantity = "conversion", component = "A", min = "99 %" }]

[[products.tasks]]
name = "strip"
model = "split"
waste = { W = "75 %" }
specifications = [{ quantity = "mass_fraction", component = "W", max = "80 %" }]
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "recipe.toml").write_text(RECIPE, "utf-8")
    return tmp_path / "recipe.toml"


def test_a_broken_limit_is_marked_and_hides_nothing(file, tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["simulate", str(file), "--out", str(tmp_path / "out")])
    printed = " ".join(capsys.readouterr().out.split())
    assert "conversion of A 77.687 % at least 99 % BROKEN" in printed
    assert "mass fraction of W 71.429 % at most 80 % met" in printed
    result = batchopt.load_result(tmp_path / "out")
    assert result.status == json.loads((tmp_path / "out/result.json").read_text())["status"] == "infeasible"
    streams = result.streams.set_index(["task", "stream", "component"])
    assert tuple(streams.loc["strip", "wasted", "W"][["kg", "mol"]]) == pytest.approx((3, 150))
    assert streams.kg["strip", "outlet", "A"] == pytest.approx(0.4 * math.exp(-1.5))
    assert " ".join(str(result).split()) in printed


def test_trajectories_at_any_times(file):
    """A sample at the moment of a charge comes before it."""
    design = {"products": {"B": {"settings": {"react.periods.2.time": "5 h"}}}}
    result = batchopt.simulate(batchopt.load(file), design, times="7 h, 1 s, 0 h:2 h:3, 333 min")
    hours = np.array([0, 1 / 3600, 1, 2, 5.55])
    assert list(result.trajectories["time [h]"]) == pytest.approx(hours)
    assert list(result.trajectories["A [mol/L]"]) == pytest.approx(
        4 * np.exp(-hours / 2) / [2, 2, 2, 4, 4], rel=1e-8
    )
    assert "7 h" in result.notes[0]


def test_only_what_needs_a_plant_asks_for_one(file):
    with pytest.raises(batchopt.InputError, match="units: is missing"):
        batchopt.optimise(batchopt.load(file))
    with pytest.raises(batchopt.InputError, match="unit_type: is missing"):
        batchopt.load(
            file, values={"units": [{"name": "R", "type": "reactor", "volume": "1 L", "rental": "1 USD/h"}]}
        )
    with pytest.raises(batchopt.InputError, match="needs a unit"):
        batchopt.simulate(batchopt.load(file), times=[1])
    assert "Product B: react -> strip" in str(batchopt.check(batchopt.load(file)))


@pytest.mark.parametrize("name", ["two-branches", "recycle", "work-up/crystal-size", "work-up/solvent-swap"])
def test_every_task_balances_by_mass(name):
    case = batchopt.load(shared(f"cases/{name}.toml"))
    free = {key: (one.min + one.max) / 2 for key, one in case.products[0].settings.items() if one.free}
    result = batchopt.simulate(case, {"products": {case.products[0].name: {"settings": free}}}, times="0.5 h")
    streams = result.streams[result.streams.stream != "formed"]
    arriving = streams.stream.isin(["inlet", "added"])
    entering, leaving = (streams[side].groupby("task").kg.sum() for side in (arriving, ~arriving))
    assert len(entering) == len(case.products[0].tasks)
    assert list(leaving) == pytest.approx(list(entering), rel=2e-3)
