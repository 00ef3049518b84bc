import math

import numpy as np
import pytest

from batchopt import synthesise
from batchopt.numerics import intervals as iv
from batchopt.synthesis import Stream, read_problem
from batchopt.synthesis.sequence.space import Space
from tests.synthesis.problems import CHECK_TRAIN, study

BROTH = {
    "synthesis": "sequence",
    "solvent": "water",
    "hours": "1000 h",
    "components": {"water": {}, "cells": {"size": "5 µm"}, "salt": {"size": "0.001 µm"}},
    "feed": {"flows": {"water": "945 kg/h", "cells": "35 kg/h", "salt": "20 kg/h"}},
    "units": [{"model": "drum-filter"}],
    "products": [{"name": "any"}],
}


def space_of(keys, **values):
    return Space(read_problem(keys, values), {})


def test_the_column_meets_the_worked_check():
    space = space_of(study("hydrocarbons"))
    settings = {"pressure": 8 * 101325.0, "recovery": 0.98, "reflux_factor": 1.2}
    made = space.models["column"].design(space.feed, "n-butane / i-pentane", settings)
    assert made.sizes["minimum reflux ratio"] == pytest.approx(0.97300, abs=1e-5)
    assert made.sizes["stages"] == pytest.approx(23.0405, abs=1e-4)
    assert made.sizes["diameter (m)"] == pytest.approx(1.9833, abs=1e-4)
    assert (made.capital, made.operating) == pytest.approx((422_245, 114_032), abs=1)
    for name, flow in space.feed.flows.items():
        assert sum(outlet.flows[name] for outlet in made.outlets.values()) == pytest.approx(flow)


def test_an_antoine_equation_may_be_in_any_units():
    keys, other = study("benzene"), study("benzene")
    for part in other["components"].values():
        a, b, c = part["vapour_pressure"]["coefficients"]
        part["vapour_pressure"] |= {"logarithm": "ln", "pressure_unit": "bar", "temperature_unit": "degC"}
        part["vapour_pressure"]["coefficients"] = [(a - 5) * math.log(10), b * math.log(10), c + 273.15]
    fixed = {"units.column.recovery": 0.97, "units.column.min_reflux": 0, "search.best": 1}
    costs = [synthesise(case, values=fixed).cost.total for case in (keys, other)]
    assert costs == pytest.approx([1_302_257] * 2, abs=1)


def test_the_bst_check_train():
    result = synthesise(study("bst"), values=CHECK_TRAIN)
    (product,) = (pipe for pipe in result.flowsheets[0].pipes if pipe.target == "product")
    bst, solutes = product.flows["BST"], sum(product.flows.values()) - product.flows["water"]
    assert bst == pytest.approx(12 * 650 / 1270 * 0.8 * 0.98**2, rel=1e-6)
    assert 1000 * bst / product.state["volume (L/h)"] == pytest.approx(349.8, abs=0.05)
    assert 100 * (1 - bst / solutes) == pytest.approx(0.055, abs=5e-4)
    assert result.cost.capital - 5 * 100_000 == pytest.approx(12_289_340, abs=2)  # less five waste tanks
    assert result.cost.operating == pytest.approx(2_095_914, abs=2)
    assert result.cost.charges == pytest.approx((bst / 0.98**2 - bst) * 500 * 1e5)
    assert result.units()["cost"].sum() == pytest.approx(result.cost.total)


def test_a_tank_is_sized_on_its_outlet_unless_told_otherwise():
    space = space_of(study("bst"), **{"units.tank.sized_on": None})
    made = space.models["tank"].design(space.feed, "", {"protein_concentration": 0.05})
    litres = (12 + 31.05) / 0.05
    assert made.sizes["volume (L)"] == pytest.approx(44 * litres)
    assert made.operating == pytest.approx(2.15 * 500 * made.outlets["outlet"].flows["guanidine"])


def test_the_drum_filter_by_hand():
    space = space_of(BROTH)
    model = space.models["drum-filter"]
    assert list(model.options(space.feed)) == ["retains 5 µm"]
    made = model.design(space.feed, "retains 5 µm", {"wash_ratio": 1.0})
    filtrate = 0.9 / 3600  # m³/s, as the cake takes 35 / 350 m³/h
    area = filtrate / math.sqrt(0.4 * 68e3 / (0.0011 * 5e11 * 35 / 0.9 * 180))
    assert made.sizes["area (m2)"] == pytest.approx(area)
    assert made.capital == pytest.approx((9528 * area + 22787) * 388 / 325)
    assert made.operating == pytest.approx(1000 * (5 * 0.33 * 0.9 + 0.12))
    cake, liquor = made.outlets.values()
    assert (cake.volume, liquor.volume) == pytest.approx((100, 1900))
    assert cake.flows == pytest.approx({"cells": 35, "salt": 2 * 1.092 * math.exp(-1.1945)})


def test_filters_cut_only_between_sizes_that_differ_enough():
    space = space_of(study("bst"))
    offered = {name: list(model.options(space.feed)) for name, model in space.models.items()}
    assert offered["ultrafilter"] == ["retains 0.4 µm", "retains 0.01 µm"]
    assert offered["microfilter"] == ["retains 0.4 µm"]
    assert offered["drum-filter"] == offered["gel"] == []


def test_a_partly_infeasible_box_bounds_its_feasible_part():
    space = space_of(study("bst"))
    model, option = space.models["microfilter"], "retains 0.4 µm"
    with iv.clipping() as doubts:
        box = model.design(space.feed, option, {"concentration": iv.Interval(0.4, 1.1)})
    assert doubts == ["the retentate is above `max_solids`"]
    assert box.outlets["retentate"].volume.lo == pytest.approx(12 / 0.5)
    with pytest.raises(iv.OutsideDomain):
        model.design(space.feed, option, {"concentration": iv.Interval(0.7, 1.1)})


def figures(made):
    outlets = [x for s in made.outlets.values() for x in (*s.flows.values(), s.volume) if x is not None]
    return [made.capital, made.operating, *made.sizes.values(), *outlets]


def boxed_feeds():
    hydrocarbons = space_of(
        study("hydrocarbons"),
        **{"units.column.recovery": {"min": 0.8, "max": 0.9999}},
        **{"units.column.reflux_factor": {"min": 1.05, "max": 2}},
    )
    bst, benzene = space_of(study("bst")), space_of(study("benzene"))
    dissolved = Stream({**bst.feed.flows, "inclusion-bodies": 0.0, "BST": 5.0}, volume=900.0)
    yield hydrocarbons, Stream(hydrocarbons.feed.flows, pressure=8e5), ["column"]
    yield benzene, benzene.feed, ["column"]
    yield (
        benzene,
        Stream({**benzene.feed.flows, "benzene": 4000.0, "chlorobenzene": 3700.0}, None, 1e5),
        ["column"],
    )
    yield bst, bst.feed, ["microfilter", "ultrafilter", "diafilter", "tank"]
    yield bst, dissolved, ["gel", "hydrophobic"]
    yield (broth := space_of(BROTH)), broth.feed, ["drum-filter"]


@pytest.mark.parametrize(
    ("space", "feed", "unit"), [(space, feed, unit) for space, feed, units in boxed_feeds() for unit in units]
)
def test_a_box_encloses_every_design_in_it(space, feed, unit):
    rng, model, checked = np.random.default_rng(0), space.models[unit], 0

    def around(x, width):
        return iv.Interval(x * (1 - width * rng.random()), x * (1 + width * rng.random())) if x else x

    def within(x):
        return x.lo + x.wid * float(rng.choice([0, 1, rng.random()])) if isinstance(x, iv.Interval) else x

    def mapped(change, stream):
        flows = {name: change(flow) for name, flow in stream.flows.items()}
        return Stream(flows, stream.temperature, change(stream.pressure), change(stream.volume))

    for width in [1e-4, 0.01, 0.1, 0.5, 1.0] * 4:
        stream = mapped(lambda x, width=width: around(x, width), feed)
        centres = {key: rng.uniform(*ends) for key, ends in model.ranges.items()}
        box = {
            key: iv.intersect(around(x, width), iv.Interval(*model.ranges[key])) for key, x in centres.items()
        }
        bounds = {}
        for option in model.options(stream):
            with iv.clipping():
                try:
                    bounds[option] = figures(model.design(stream, option, box))
                except iv.OutsideDomain:
                    continue
        for _ in range(4):
            point, settings = mapped(within, stream), {key: within(x) for key, x in box.items()}
            for option in model.options(point):
                try:
                    values = figures(model.design(point, option, settings))
                except iv.OutsideDomain:
                    continue
                checked += 1
                for value, bound in zip(values, bounds[option], strict=True):
                    assert iv.lower(bound) - 1e-9 * abs(value) <= value <= iv.upper(bound) + 1e-9 * abs(value)
    assert checked >= 10


def test_bst_by_the_costing_of_the_thesis_is_near_its_printed_cost():
    values = {"products.waste.charge": {}}
    values["search.order"] = ["microfilter", "tank", "diafilter", "gel", "hydrophobic", "ultrafilter"]
    for column in ("gel", "hydrophobic"):
        values |= {f"units.{column}.packing_price": "0 USD/L", f"units.{column}.max_diameter": "100 m"}
    assert 0.89 < synthesise(study("bst"), values=values).cost.total / 1_333_231 < 1
