"""Sweeps of a rent: starts from neighbours, plans that are shared, and charts that read well."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import batchopt
from batchopt.report.differences import structure_labels
from batchopt.studies import designs
from tests.studies.plants import first_order, two_vessels

LONG = {
    "small": "the small vessel in the old north building",
    "large": "the large vessel in the old north building",
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def two_products(campaigns):
    """Two products of 400 kg: S alone costs 800 + 160 f, and L alone 200 + 320 f. They cross at 3.75."""
    case = two_vessels(costing="scheduled", campaigns=campaigns)
    (product,) = case.to_dict()["products"]
    return case.with_values({"products": [product | {"name": name, "demand": "400 kg"} for name in "PQ"]})


@pytest.mark.parametrize(("campaigns", "searched"), [("sequential", [2, 6]), ("mixed", [])])
def test_a_point_starts_from_its_neighbours_and_can_fall_back_on_their_plans(
    monkeypatch, campaigns, searched
):
    case = two_products(campaigns)
    solve, starts = designs.solve, {}

    def unsure(case, *arguments, start=None, **keys):
        """Proves nothing, and finds nothing at two of the rents."""
        factor = case.unit_named["S"].rental / 10
        starts[factor] = start and start.units
        if factor in (2, 6):
            return batchopt.Result(case, "infeasible", "auto")
        return replace(solve(case, *arguments, start=start, **keys), status="feasible", proved=False)

    monkeypatch.setattr(designs, "solve", unsure)
    sweep = batchopt.sweep(case, rental=[0.5, 2, 6, 8], breaks=not searched)
    assert list(sweep.table.cost) == approx([360, 840, 1760, 2080])
    assert list(sweep.table.rental) == approx([160, 640, 960, 1280])
    assert list(sweep.table.regret) == approx([0, 0, 2120 - 1760, 2760 - 2080])
    assert list(sweep.table.search) == ["full", "from neighbours", "from neighbours", "full"]
    # In a mixed plant, the points between the ends only mend a neighbour's plan.
    assert starts == {1: None, 0.5: ("L",), 8: ("L",)} | {at: ("L" if at < 3.75 else "S",) for at in searched}
    if not searched:
        assert list(sweep.breaks.value) == approx([3.75]) and sweep.best_range == approx((0.5, 3.75))


def test_structures_with_long_names_that_are_alike_get_labels_of_their_own():
    def design(*units, storage="UIS"):
        stages = [
            {"tasks": ["react"], "units": ["R"], "storage": storage},
            {"tasks": ["dry"], "units": list(units)},
        ]
        return {"P": {"stages": stages}}

    named = {
        "D1": design("D1"),
        "both": design("D1", "D2"),
        "D2": design("D2"),
        "joined": design("D1", storage="NIS"),
    }
    labels = structure_labels({f"{'x' * 40} {name} {'x' * 40}": keys for name, keys in named.items()}, None)
    assert [label.short for label in labels.values()] == [
        "A: 2 units",
        "B: +D2",
        "C: +D2 −D1",
        "D: NIS after react",
    ]


def test_lines_break_at_a_change_of_structure_and_today_is_marked():
    sweep = batchopt.sweep(two_vessels(**LONG), rental=[0.5, 2, 6, 8])
    cost, structures, time, _ = sweep.plot().axes
    assert list(cost.lines[0].get_ydata()) == approx([450, 650, 1050, 2200, 2600])
    assert list(time.lines[0].get_ydata()) == approx([5, 5, 5, np.nan, 20, 20], nan_ok=True)
    assert time.lines[1].get_xydata().tolist() == [[1, approx(5)]]
    assert [label.get_text()[:7] for label in structures.get_yticklabels()] == ["A: toda", "B: +the"]


def test_only_the_settings_that_move_are_drawn():
    def titles(sweep):
        return [ax.get_title("left") for ax in sweep.plot().axes]

    assert "react.time [h]" in titles(batchopt.sweep(first_order(), rental=[0.5, 4], breaks=False))
    held = batchopt.sweep(first_order(0.999), rental=[0.5, 4], breaks=False)
    assert "react.time [h]" not in titles(held) and "do not move: react.time [h]" in str(held)


def test_a_plan_from_another_point_that_is_better_today_becomes_todays(monkeypatch):
    case, solve = two_products("mixed"), designs.solve

    def blind_today(case, *arguments, **keys):
        today = case.unit_named["S"].rental == 10
        return batchopt.Result(case, "infeasible", "auto") if today else solve(case, *arguments, **keys)

    monkeypatch.setattr(designs, "solve", blind_today)
    sweep = batchopt.sweep(case, rental=[0.5, 1])
    assert sweep.result.cost.total == approx(520) and sweep.result.schedule.now is None
    assert list(sweep.table.regret) == [0, 0] and sweep.best_range == (0.5, 1)
