"""Enclosures against values computed to fifty digits."""

import mpmath as mp
import numpy as np
import pytest

from batchopt.case.quantities.formula import Formula
from batchopt.certify.affine import FUNCTIONS, Affine, least_subject_to
from batchopt.certify.drift import Drift
from batchopt.certify.enclosure import Enclosure
from batchopt.certify.listing import references
from batchopt.plant.line import Line
from batchopt.process.recipe import Compiled, Recipe
from batchopt.process.summary import scalars_of
from batchopt.structure.space import StructureSpace
from tests.certify.plants import REACT, SECOND_ORDER, VARIATIONS, plant, reaction

PRECISE = {"/": lambda x, y: x / y, "^": mp.power, "ln": mp.log, "abs": abs, "min": min, "max": max}
PRECISE |= {name: getattr(mp, name) for name in ("exp", "log10", "sqrt", "tanh")}


@pytest.fixture(autouse=True)
def _precise_and_quiet():
    with mp.workdps(50), np.errstate(all="ignore"):
        yield


def boxes(rng, lower, upper, count, widths=(-9, 0)):
    """Corners, and a point of each box with its ε. Some points are corners."""
    span = np.subtract(upper, lower)
    width = span * 10 ** rng.uniform(*widths, (count, 1)) * rng.uniform(0.3, 1, (count, len(span)))
    low = lower + rng.random(width.shape) * (span - width)
    high = low + width
    points = np.clip(low + rng.uniform(-0.3, 1.3, width.shape) * width, low, high)
    return low, high, points


def holds(form, box, value, low, high, point, allowance=0):
    """Both the range and the affine form hold the value."""
    ends = zip(*([mp.mpf(v) for v in row[box]] for row in (low, high, point)), strict=True)
    lean = sum(
        s * (2 * x - a - b) / (b - a)
        for s, (a, b, x) in zip(form.partials[:, box].tolist(), ends, strict=True)
    )
    near = abs(value - float(form.centre[box]) - lean) <= float(form.error[box]) + allowance
    return near and float(form.lo[box]) - allowance <= value <= float(form.hi[box]) + allowance


@pytest.mark.parametrize(
    "text",
    [
        "x * y - x * x + 0.1 * y",
        "x / y + 1 / (x - y)",
        "exp(3 * x - y) * tanh(x * y)",
        "ln(x) + log10(y + 1) - sqrt(x * y)",
        "x ^ 2 - y ^ 3 + x ^ -2 + y ^ 0.6 + x ^ -1.5",
        "abs(x) ^ y + 2 ^ x",
        "min(x, y, 1) * max(x * y, 0.5) - abs(x - y)",
        "exp(-400 * x) + exp(400 * y)",
    ],
)
def test_formulas_are_enclosed(text):
    formula, corners = Formula(text), boxes(np.random.default_rng(1), [-2, -2], [3, 3], 300)
    form = formula(dict(zip("xy", Affine.settings(*corners[:2]), strict=True)), FUNCTIONS)
    values = [formula(dict(zip("xy", map(mp.mpf, point), strict=True)), PRECISE) for point in corners[2]]
    inside = [(box, value) for box, value in enumerate(values) if isinstance(value, mp.mpf)]
    inside = [(box, value) for box, value in inside if "ln" not in text or corners[2][box].min() > 0]
    assert len(inside) > 50
    assert all(holds(form, box, value, *corners) for box, value in inside)


def test_the_error_falls_with_the_square_of_the_width():
    x, y = Affine.settings(np.array([[1.0, 2.0]] * 2), np.array([[1.1, 2.1], [1.01, 2.01]]))
    wide, narrow = (FUNCTIONS["exp"](x / y) * x).error
    assert 70 < wide / narrow < 130


def test_a_limit_that_binds_raises_the_bound():
    x, y = Affine.settings(np.zeros((1, 2)), np.ones((1, 2)))
    assert least_subject_to(x + 2 * y, [x + y - 1.5]) == pytest.approx([2.0])
    assert least_subject_to(x, [y - 1.5]) == [np.inf]


def constants(temperature, *laws):
    return [mp.mpf(k) * mp.exp(-e * (1 / mp.mpf(temperature) - 1 / mp.mpf(350))) for k, e in laws]


def series(time, temperature):
    one, two = constants(temperature, (0.05, 7000), (0.004, 11000))
    return one / (two - one) * (mp.exp(-one * time) - mp.exp(-two * time))


def reversible(time, temperature):
    there, back = constants(temperature, (0.05, 7000), (0.02, 9000))
    return there / (there + back) * -mp.expm1(-(there + back) * time)


def second_order(time, temperature):
    one, two = constants(temperature, (0.03 * 4, 7000), (0.004, 11000))
    # ∫ one / (1 + one s)² × exp(-two (time - s)) ds, by the exponential integral.
    a, b = two / one, two / one + two * time
    return mp.exp(-two * time) - 1 / (1 + one * time) + a * mp.exp(-b) * (mp.ei(b) - mp.ei(a))


BACK = {"reverse": {k: v for k, v in reaction("", 0.02, 9000).items() if k != "equation"}}
CHEMISTRY = {
    "series": ({REACT + "temperature.max": "450 K"}, series),
    "reversible": ({REACT + "reactions": [reaction("A <=> B", 0.05, 7000, **BACK)]}, reversible),
    "second order": (SECOND_ORDER, second_order),
    "swelling": ({"components.B.molar_volume": "0.3 L/mol"}, series),
}


def enclosed(values, count, widths, steps=48):
    case = plant(values=values)
    recipe = Recipe(case, case.products[0])
    ranges = [(s.min, s.max) for s in recipe.decisions.values() for _ in range(s.steps or 1)]
    corners = boxes(np.random.default_rng(2), *np.array(ranges, float).T, count, widths)
    return recipe, corners, Enclosure(recipe).over(*corners[:2], steps)


@pytest.mark.parametrize("name", CHEMISTRY)
def test_yields_are_enclosed_and_tightly(name):
    values, exact = CHEMISTRY[name]
    _, corners, found = enclosed(values, 80, (-7, 0))
    truths = [exact(mp.mpf(time), temperature) for time, temperature in corners[2]]
    # The model adds 1e-12 h to each period, and rounds its constants.
    assert all(holds(found.made, box, truth, *corners, 1e-11) for box, truth in enumerate(truths))
    assert np.median(found.made.error) < (1e-5 if name in ("series", "reversible") else 2e-3)


@pytest.mark.parametrize(
    "values",
    [
        {},
        SECOND_ORDER,
        {
            REACT + "reactions": [{"equation": "A + C -> 2 B", "rate": {"formula": "T / 40000 * A * C"}}],
            REACT + "charge.C": "1.2 mol",
        },
        {"components.B.molar_volume": "0.3 L/mol"},
        {"components.A.molar_volume": "0.3 L/mol", REACT + "temperature.steps": 3},
        {
            REACT + "reactions": [reaction("A + C -> B + C", 0.1, 6000, "L/mol/h")],
            REACT + "charge.C": "0.2 mol",
        },
        {
            REACT + "reactions": [
                {"equation": "A -> B", "rate": {"formula": "T / 2000 * A / (1 + max(B, 1))"}}
            ]
        },
    ],
)
def test_the_whole_summary_is_enclosed(values):
    recipe, corners, found = enclosed(values, 12, (-3.5, -1.8))
    assert np.isfinite(found.made.error).mean() > 0.5
    for box, point in enumerate(corners[2]):
        for got, task in zip(found.summary, recipe.simulate(point).summary, strict=True):
            parts = [(t.size_factor, t.materials, t.waste, t.utilities, t.extensive) for t in (got, task)]
            for form, value in zip(*map(scalars_of, parts), strict=True):
                assert holds(found.made.like(form), box, value, *corners, 1e-7 * (1 + abs(value)))


@pytest.mark.parametrize("values", [VARIATIONS["no storage"], {"in_phase": True, "storage.policy": "choose"}])
def test_no_structure_falls_further_than_the_drift(values):
    expensive = {REACT + "utility_cost": {"formula": "0.01 * batch_volume ^ 1.3 * time / volume ^ 0.5"}}
    recipe, (_, _, points), found = enclosed(values | expensive, 10, (-2, -0.7))
    case, product = recipe.case, recipe.product
    space, typical = StructureSpace(case, product, found.summary), references(found.summary, found.made)
    drift = Drift(space)
    (cost, time, _), (rent, hours) = (
        drift.ratios(typical, found.summary),
        drift.lower_bounds(found.summary, found.made),
    )
    assert cost.max() > 0.8
    for box, point in enumerate(points):
        summaries = Compiled(None, found.summary).summary(typical[:, box]), recipe.simulate(point).summary
        for structure in space:
            then, now = (Line(case, product, summary, structure) for summary in summaries)
            before, after = (line.cost.total - line.recipe_cost.total for line in (then, now))
            assert after >= max(cost[box] * before, rent[box] * product.demand)
            assert now.campaign_time >= max(time[box] * then.campaign_time, hours[box] * product.demand)
