"""Published reactor problems, one with local optima, and the case studies."""

import itertools
import math

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx
from scipy.linalg import expm

import batchopt
from tests.process import cases
from tests.support import STUDIES, shared, study


def test_the_best_temperature_profile():
    result = batchopt.optimise(batchopt.load(shared("cases/temperature-profile.toml")))
    assert 1000 / result.cost.total == approx(0.6104538, abs=1e-7)


def test_the_study_at_one_temperature():
    case = study("temperature-profile", {"products.B.tasks.react.temperature.steps": 1})
    assert 1000 / batchopt.optimise(case).cost.total == approx(0.6059466, abs=1e-7)


def test_the_best_stopping_time():
    result = batchopt.optimise(cases.best_stopping_time())
    assert 1 / result.cost.total == approx(1.33748061, rel=1e-8)
    assert 60 * cases.settings(result)["t1.time"] == approx(4.023594781, rel=1e-4)


@pytest.mark.parametrize(("name", "steps"), [("a5_diketene", 1), ("a5_diketene", 10), ("a4_park_ramirez", 1)])
def test_fed_batch_optima(name, steps):
    case, objective = cases.profile_problem(name, steps)
    assert 1 / batchopt.optimise(case).cost.total == approx(objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_multistart_finds_the_best_of_many_profiles(seed):
    """Each step of A -> B -> C is fast in its own window, so every mix of hot and cold is a local optimum."""
    hot, cold = (f"exp(-((T - {peak}) / 14)^2)" for peak in (385, 315))
    steps = [
        {"equation": "A -> B", "rate": {"formula": f"(3 * {hot} + 0.6 * {cold}) * A"}},
        {"equation": "B -> C", "rate": {"formula": f"(0.6 * {hot} + 5 * {cold}) * B"}},
    ]
    task = {"charge": {"A": "1 mol"}, "time": "1 h", "reactions": steps}
    task["temperature"] = {"min": "300 K", "max": "400 K", "steps": 4, "start": "320 K"}
    components = {"A": cases.LITRE | {"price": "1 USD/mol"}, "B": cases.LITRE, "C": cases.LITRE}
    result = batchopt.optimise(cases.case_of(task, components=components, makes="C"), seed=seed)

    moves = [expm(np.array([[-a, 0, 0], [a, -b, 0], [0, b, 0]]) / 4) for a, b in ((3, 0.6), (0.6, 5))]
    yields = sorted(np.linalg.multi_dot(order)[2, 0] for order in itertools.product(moves, repeat=4))
    assert yields[-1] > 1.02 * yields[-2]
    assert 1 / result.cost.total == approx(yields[-1], rel=1e-6)


@pytest.fixture(scope="module")
def as_written():
    return batchopt.evaluate(study("tech-transfer"), STUDIES / "tech-transfer" / "as-written.toml")


def test_the_transferred_recipe_keeps_its_mass(as_written):
    table = as_written.balances
    kg = table.component.map({name: data.molar_mass for name, data in as_written.case.components.items()})
    product = table.outlet * (table.task == "dry")
    assert (kg * (table.wasted + table.removed + product)).sum() == approx((kg * table.added).sum())
    assert (kg * product)[table.component == "amide"].sum() == approx(10_000)


def test_the_chart_draws_the_table(as_written):
    table = as_written.trajectories.query("task == 'acylate'")
    figure = as_written.plot_trajectories("acylate").figure
    pyplot.close(figure)
    lines = {line.get_label(): line for ax in figure.axes for line in ax.lines}
    assert list(lines["amide"].get_ydata()) == list(table["amide [mol]"])
    assert list(lines["cooling duty"].get_xdata()) == list(table["time [h]"])
    # 1.3 equivalents for 100 kg of amine at 150 g/mol, in 4 h.
    assert max(lines["dose anhydride"].get_ydata()) == approx(1.3 * 100 / 0.15 / 4)
    assert "toluene" not in lines


def test_names_in_a_chart_stay_text():
    names = ["_A", r"$\B$"]
    task = {"charge": {"_A": "1 mol"}, "time": "1 h"}
    task["reactions"] = [{"equation": " -> ".join(names), "k": "1 1/h"}]
    result = cases.run(task, components=dict.fromkeys(names, cases.LITRE), makes=names[1])
    figure, ax = pyplot.subplots()
    result.plot_trajectories(ax=ax)
    figure.canvas.draw()
    pyplot.close(figure)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [*names, "temperature"]
    assert ax.lines[0].get_ydata()[-1] == approx(math.exp(-1))
    with pytest.raises(ValueError, match="did you mean 't1'"):
        result.plot_trajectories("t11")
