"""What a result says of its limits must agree with optimising again."""

import pytest
from pytest import approx

import batchopt
from tests.studies.plants import REACT, first_order, two_vessels
from tests.support import STUDIES

_FORCED = {f"{REACT}.pin": ["R-3"], "products.B.tasks.distil.pin": ["C-4"]}
_FORCED |= {f"{REACT}.max_units": 1, "products.B.tasks.distil.max_units": 1}


def series(values):
    return batchopt.load(STUDIES / "rental-study" / "case.toml", values=_FORCED | values)


@pytest.mark.parametrize(
    ("build", "path", "value", "unit", "easier", "limit"),
    [
        (series, "horizon", 927, "h", +1, "horizon"),
        (series, "horizon", 38.6, "day", +1, "horizon"),
        (series, f"{REACT}.temperature.max", 80, "°C", +1, "react.temperature"),
        (series, f"{REACT}.time.min", 4200, "min", -1, "react.time"),
        (series, "units.R-3.max_temperature", 355, "K", +1, "R-3"),
        (first_order(0.99).with_values, f"{REACT}.specifications.1.min", 0.99, "", -1, "conversion"),
    ],
)
def test_marginal_values_agree_with_finite_differences(build, path, value, unit, easier, limit):
    def optimum(at):
        return batchopt.optimise(build({path: f"{at!r} {unit}".strip()}), runners_up=0)

    step = 5e-5 * value
    limits = optimum(value).limits
    (row,) = limits[limits.binding & limits.limit.str.contains(limit)].itertuples()
    saved = optimum(value - easier * step).cost.total - optimum(value + easier * step).cost.total
    assert row.marginal_per == unit
    assert row.marginal == approx(saved / (2 * step), rel=5e-3)


def test_bottleneck_utilisation_and_one_more():
    # S makes 50 kg/h and L 200 kg/h, at 90 USD/h for 20 h. A second S halves the time, at 100 USD/h.
    tasks = [
        {"name": name, "model": "fixed", "unit_type": kind, "time": "2 h", "size_factor": "1 L/kg"}
        for name, kind in (("a", "small"), ("b", "large"))
    ]
    result = batchopt.optimise(two_vessels(products=[{"name": "P", "demand": "1000 kg", "tasks": tasks}]))
    assert result.stages[["bottleneck", "limited_by"]].values.tolist() == [[True, "size"], [False, ""]]
    assert list(result.units.utilisation) == approx([1, 0.25])
    assert dict(zip(result.one_more.unit, result.one_more.saving, strict=True)) == approx({"S": 800, "L": 0})
