"""The flow diagram, the batch sheet of a network, and limits on the trajectories."""

import re
from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import batchopt
from batchopt.report.curves import build_up_curves, trajectory_curves
from batchopt.report.flow_diagram import flow_diagrams
from tests.report.test_batch_sheet import COMPONENTS, DOSED, case_of

TASKS = [
    {
        "name": "make-up",
        "model": "mix",
        "charge": {"A": "2 kg", "S": "3 L"},
        "to": {"task": "react", "dose": "feed"},
    },
    {"name": "dissolve", "model": "mix", "charge": {"B": "1 kg", "S": {"up_to": "7 L"}}},
    {
        "name": "react",
        "model": "reactor",
        "time": "2 h",
        "doses": [{"name": "feed"}],
        "reactions": DOSED["reactions"],
    },
    {
        "name": "filter",
        "model": "split",
        "keep": {"P": 1},
        "rest_to": {"task": "recover"},
        "to": {"task": "dry"},
    },
    {"name": "recover", "model": "split", "keep": {"S": 1}, "to": {"task": "dissolve", "share": 0.5}},
    {"name": "dry", "model": "mix", "time": "1 h"},
]


@pytest.fixture(scope="module")
def network():
    """The stated batch fills the reactor with 13 L, and half of its 10 L of solvent returns."""
    return batchopt.Case(
        costing="steady",
        storage={"policy": "NIS"},
        components=COMPONENTS,
        units=[
            {"name": t["name"].upper(), "type": t["name"], "volume": "1300 L", "rental": "1 USD/h"}
            for t in TASKS
        ],
        products=[
            {
                "name": "P",
                "component": "P",
                "demand": "3 t",
                "tasks": [t | {"unit_type": t["name"]} for t in TASKS],
            }
        ],
    )


@pytest.fixture(scope="module")
def result(network):
    return batchopt.evaluate(network)


def test_check_draws_the_streams(network):
    text = str(batchopt.check(network))
    assert re.search(r"make-up -+\+ +outlet: to react, dosed", text)
    assert re.search(r"dissolve [-|]+<\+", text) and "outlet: to dissolve, in the next batch" in text


def test_each_stream_joins_its_tasks_and_crosses_no_box(network, result):
    (diagram,) = flow_diagrams(result)
    (width, height), found = diagram.box, set()

    def boxes_at(x, y, margin):
        return [
            n
            for left, top, n, _ in diagram.boxes
            if left < x < left + width and top - margin < y < top + height + margin
        ]

    for path, kind in (arrow for arrow in diagram.arrows if arrow[1] != "side"):
        points = [tuple(map(float, re.match(r"M([\d.]+),([\d.]+)", path).groups()))]
        for way, to in re.findall(r"([HV])([\d.]+)", path):
            points.append((float(to), points[-1][1]) if way == "H" else (points[-1][0], float(to)))
        found.add((*boxes_at(*points[0], 1), *boxes_at(*points[-1], 1), kind))
        for (x0, y0), (x1, y1) in pairwise(points):
            assert not any(boxes_at(x0 + (x1 - x0) * n / 50, y0 + (y1 - y0) * n / 50, -1) for n in range(51))
    graph = network.products[0].graph
    assert found == {(one.source, one.target, one.fate) for one in (*graph.links, *graph.recycles)}


def test_the_first_batch_of_a_recycle_has_its_own_charges(result):
    def litres(stage, item):
        rows = result.rows["batch_sheet"]
        return [r["values"][0] for r in rows if (r["stage"], r["item"], r["unit"]) == (stage, item, "L")]

    assert litres("dissolve, nothing returned", "S") == approx([700])
    assert litres("dissolve, nothing returned", "the outlet of recover") == []
    assert litres("dissolve", "the outlet of recover") + litres("dissolve", "S") == approx([500, 200])
    assert litres("react", "dose feed, in all") == approx([500])
    rates = [r["values"][0] for r in result.rows["batch_sheet"] if r["item"] == "rate of dose feed"]
    assert rates == approx([250] * 4)


def test_a_path_limit_is_drawn_over_its_own_period_beside_its_curve():
    limit = {"quantity": "concentration", "component": "A", "max": "0.5 mol/L"}
    periods = [DOSED["periods"][0], DOSED["periods"][1] | {"limits": [limit]}]
    result = batchopt.evaluate(case_of([DOSED | {"periods": periods}]))
    lines = {line.get_label(): line for ax in result.plot_trajectories().figure.axes for line in ax.lines}
    pyplot.close("all")
    drawn = lines["concentration of A at most 0.5"]
    assert list(drawn.get_xdata()) == approx([4, 5]) and list(drawn.get_ydata()) == [0.5, 0.5]
    path = result.paths["P"]["react"]
    assert drawn.axes is lines["concentration of A"].axes
    assert lines["concentration of A"].get_ydata()[-1] == approx(path["A [mol]"][-1] / path["volume [L]"][-1])
    (chart,) = (chart for chart in trajectory_curves(result) if chart.guides)
    assert (chart.title, chart.guides[0][0]) == ("react [mol/L]", "at most 0.5")


@pytest.mark.parametrize(
    ("stated", "unit", "limit"), [("25 degC", "°C", 40), ("77 °F", "°F", 104), ("298.15 K", "K", 313.15)]
)
def test_the_page_draws_temperatures_and_their_limits_as_the_recipe_writes_them(stated, unit, limit):
    task = DOSED | {"temperature": stated, "limits": [{"quantity": "temperature", "max": "313.15 K"}]}
    charts = trajectory_curves(batchopt.evaluate(case_of([task])))
    (chart,) = (chart for chart in charts if chart.guides)
    assert (chart.title, chart.guides[0][0]) == (f"react [{unit}]", f"at most {limit}")
    (low, first), (high, last) = chart.y_ticks[0], chart.y_ticks[-1]
    drawn = float(chart.lines[0][2].split()[0].split(",")[1])
    shown = np.interp(drawn, [high, low], [float(last), float(first)])
    assert shown == approx(float(stated.split()[0]), abs=0.05)


def test_a_recycles_build_up_is_drawn_up_to_its_steady_state():
    """Half of the liquor returns, so its B is 1, 1.5, 1.75 ... 2 times the excess of one batch."""
    charge = {"A": "2 kg", "B": "1.1 kg", "S": {"up_to": "10 kg"}}
    react = {"name": "react", "model": "conversion", "unit_type": "reactor", "time": "1 h", "charge": charge}
    react["reactions"] = [{"equation": "A + B -> P", "conversion": 1}]
    split = {"name": "filter", "model": "split", "unit_type": "filter", "keep": {"P": 1}}
    split["rest_to"] = {"task": "react", "share": 0.5}
    units = [{"name": kind, "type": kind, "volume": "1000 L"} for kind in ("reactor", "filter")]
    (chart,) = build_up_curves(
        batchopt.evaluate(case_of([react, split], units).with_values({"costing": "steady"}))
    )
    assert chart.title == "Build-up in the rest of filter [mol %]"
    assert [line[0] for line in chart.lines] == ["B"] and chart.guides[0][0] == f"steady at {400 / 104:.4g}"
    assert float(chart.lines[0][2].split(",")[-1]) == approx(float(chart.guides[0][2].split(",")[-1]), abs=1)


def test_stock_is_on_the_sheet_in_the_diagram_and_under_the_gantt_chart():
    def product(name, hours, **keys):
        task = {
            "name": "run",
            "model": "fixed",
            "unit_type": name,
            "time": f"{hours} h",
            "size_factor": "1 L/kg",
        }
        return {"name": name, "tasks": [task | keys]}

    case = batchopt.Case(
        units=[{"name": name, "type": name, "volume": "100 L", "rental": "1 USD/h"} for name in "MP"],
        stock=[{"name": "I", "initial": "10 kg"}],
        products=[product("M", 3, gives={"I": 1}), product("P", 2, takes={"I": 0.5}) | {"demand": "100 kg"}],
    )
    assert "takes I" in str(batchopt.check(case))
    result = batchopt.evaluate(case)
    moves = {r["instruction"]: r["values"][0] for r in result.rows["batch_sheet"] if r["item"] == "I"}
    assert moves == approx({"Book into stock": 40, "Take from stock": 50})
    assert [[text.text for text in own.texts] for own in flow_diagrams(result)] == [
        ["stock\xa0I"],
        ["stock\xa0I", "P"],
    ]
    _, stock = result.plot_gantt().figure.axes
    pyplot.close("all")
    assert np.interp([1, 4], *stock.lines[0].get_data()).tolist() == [10, 0]


def test_every_batch_that_starts_before_a_return_is_charged_afresh():
    """Two reactors start at once, and the first liquor is back at 5 h."""
    react = {"name": "react", "model": "mix", "unit_type": "reactor", "time": "4 h", "pin": ["R1", "R2"]}
    react["charge"] = {"P": "1 kg", "S": {"up_to": "9 kg"}}
    split = {"name": "filter", "model": "split", "unit_type": "filter", "time": "1 h", "keep": {"P": 1}}
    split["rest_to"] = {"task": "react", "share": 0.5}
    kinds = {"R1": "reactor", "R2": "reactor", "F": "filter"}
    units = [{"name": name, "type": kind, "volume": "1000 L"} for name, kind in kinds.items()]
    result = batchopt.evaluate(
        case_of([react, split], units, batches="full").with_values({"storage.policy": "NIS"})
    )
    starts = {
        row.batch: row.start
        for row in result.schedule.operations
        if row.task == "react" and row.activity == "process"
    }
    fresh = [
        n
        for size in result.rows["batch_sizes"]
        if size["stage"] == "react, nothing returned"
        for n in size["batches"]
    ]
    assert sorted(fresh) == [n for n, start in sorted(starts.items()) if start < 5] and len(fresh) >= 2


def test_simulate_draws_a_limit_that_is_broken():
    limit = {"quantity": "concentration", "component": "A", "max": "0.001 mol/L"}
    _, ax = batchopt.simulate(case_of([DOSED | {"limits": [limit]}])).plot().axes[::2]
    pyplot.close("all")
    curve, *bounds = ax.lines
    assert max(curve.get_ydata()) > 0.001 and {line.get_ydata()[0] for line in bounds} == {0.001}
