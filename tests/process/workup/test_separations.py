"""Extraction, crystallisation, filtering and drying, against sums done by hand."""

import math

import pytest
from pytest import approx

import batchopt
from tests.process.workup.recipes import (
    COMPONENTS,
    COOL,
    DRY,
    FILTER,
    GROW,
    SOLUBILITY,
    Batch,
    case_of,
    liquid,
    reasons,
    saturated_at,
    solubility,
)

LAYERS = {"charge": {"P": "100 kg", "heavy": "500 L"}, "solvent": {"light": "100 L"}, "stages": 3}
LAYERS |= {"partition": {"P": 5}, "time": "0.5 h"}


@pytest.mark.parametrize(("model", "kept"), [("extract", 87.5), ("wash", 12.5)])
def test_each_stage_takes_half_where_the_extraction_factor_is_one(model, kept):
    batch = Batch(LAYERS | {"model": model})
    assert batch.kg("outlet")["P"] == approx(kept)
    assert batch.kg("outlet")["light"] == approx(240 * (model == "extract"))
    assert batch.hours() == approx(1.5)


def test_recovered_solvent_is_shared_between_the_stages():
    arrives = {"model": "charge", "charge": LAYERS["charge"] | {"light": "120 L"}}
    task = LAYERS | {"model": "extract", "charge": {}}
    batch = Batch(arrives, task | {"solvent": {"light": {"up_to": "100 L"}}})
    assert (batch.kg("outlet")["P"], batch.kg("added")["light"]) == approx((87.5, 0.8 * 180))
    assert not batch.notes
    assert "counts the light that arrives in the batch's layer" in Batch(arrives, task).notes


def test_a_filter_follows_darcys_law_and_frees_its_feeder_before_the_last_wash():
    """90 kg of crystals are 72 L, with as much in their pores. The liquor is 500 + 5 + 8 L."""
    wash = {"wash": {"light": "144 L"}, "displacement": 0.5, "loads": 2, "time": "1 h", "moisture": 0.2}
    batch = Batch(COOL, FILTER | wash)
    filtration = 1e-3 * 0.2205 * (1e9 * 45 / 2) / 1e5 / 3600
    washing = 1e-3 * 0.072 * 1e9 * 45 / 1e5 / 3600
    assert batch.hours() == approx(2 * (filtration + washing + 1))
    assert batch.hours(formula=batch.run.summary[1].phases[0]) == approx(2 * filtration + washing + 1)
    left = 0.5 * math.exp(-3)
    pores = 72 * (left * 515 / 513 + (1 - left) * 0.8)
    assert batch.kg("outlet")["I"] == approx(left * 72 * 5 / 513 * 22.5 / pores)
    assert sum(batch.kg("outlet").values()) == approx(112.5)


def test_a_dryer_has_a_constant_and_then_a_falling_rate():
    batch = Batch(DRY | {"charge": {"P": "90 kg", "heavy": "30 kg"}})
    rate = 3600 * 40 / 800 / 90  # kg of solvent for each kg of solid, in an hour
    warming = 240 / 3600 * math.log((360 - 298.15) / 40)
    assert batch.hours() == approx(warming + (1 / 3 - 1 / 9) / rate + math.log(99 / 9) / 9 / rate)
    assert batch.kg("outlet")["heavy"] == approx(90 / 99)


def test_an_antisolvent_lowers_the_solubility():
    """At 20 % of light, ln S is halfway between the two curves."""
    mixed = {"antisolvent": "light", "mixtures": [{"fraction": 0.4, "value": ["5 g/kg", "100 g/kg"]}]}
    components = COMPONENTS | {"P": liquid(200, 1.25, solubility=SOLUBILITY | mixed)}
    hot = {"model": "heat", "charge": COOL["charge"], "temperature": "350 K"}
    drown = {"model": "crystallise", "charge": {"light": "125 kg"}, "temperature": "280 K"}
    dosed = {key: GROW[key] for key in ("model", "seed", "shape_factor", "growth")}
    dosed["periods"] = [{"time": "2 h", "dose": drown["charge"]}, {"temperature": "280 K", "time": "50 h"}]
    for task, seed in ((drown, 0), (dosed, 1)):
        batch = Batch(hot, task, FILTER | {"moisture": 0}, components=components)
        assert batch.kg("outlet")["P"] == approx(100 + seed - 0.01 * 625)


def test_crystals_dissolve_when_they_are_heated_and_can_be_grown_again():
    again = {"model": "heat", "charge": {"heavy": "300 kg"}}
    first = COOL, FILTER | {"moisture": 0}
    batch = Batch(*first, again | {"temperature": "320 K"}, first[1])
    assert batch.kg("outlet")["P"] == approx(90 - 300 * solubility(320))
    cool = {"model": "crystallise", "temperature": "280 K"}
    assert Batch(*first, again | {"temperature": "350 K"}, cool, first[1]).kg("outlet")["P"] == approx(84)
    assert "can dissolve" in reasons(*first, again | {"temperature": "320 K"}, cool)


def test_a_concentration_counts_neither_crystals_nor_their_volume():
    bound = {"quantity": "concentration", "component": "P", "max": "1 kg/L"}
    limit = Batch(COOL | {"specifications": [bound]}).run.summary[0].limits[-1]
    assert limit.values == approx((10 / 513,))


def test_without_nucleation_the_seed_takes_up_all_the_solute():
    batch = Batch(GROW)
    assert batch.path("crystals [kg]")[-1] == approx(91)
    assert batch.path("mean size [µm]")[-1] == approx(50 * 91 ** (1 / 3))
    assert "undersaturated" in batch.notes


def test_growth_from_exact_saturation_optimises():
    """A faster ramp breeds more fines, so the best one just meets the size."""

    def case(time):
        task = GROW | {"feed_temperature": f"{saturated_at(0.2)!r} K"}
        task |= {"growth": {"k": "300 µm/h", "order": 1.3}, "nucleation": {"k": "1e11 1/kg/h", "order": 2.5}}
        task["periods"] = [{"name": "cool", "temperature": "280 K", "time": time, "ramp": True}]
        return task | {"specifications": [{"quantity": "mean_size", "component": "P", "min": "150 µm"}]}

    result = batchopt.optimise(case_of(case({"min": "0.5 h", "max": "30 h"})))
    (hours,) = result.design.products["P"].settings.values()
    assert 1 < hours < 29
    assert Batch(case(f"{hours!r} h")).path("mean size [µm]")[-1] == approx(150, rel=1e-5)


@pytest.mark.parametrize(
    ("tasks", "words"),
    [
        ([COOL | {"feed_temperature": "320 K"}], "P over the amount that can dissolve in the heavy"),
        ([GROW | {"charge": {"P": "100 kg", "heavy": "200 kg"}}], "can dissolve in the heavy at up to 350 K"),
        ([COOL | {"temperature": "345 K"}, FILTER, DRY], "saturation that the P would reach"),
        ([COOL, FILTER | {"porosity": 0.95}], "pore volume of the cake over its liquor"),
        ([GROW | {"max_supersaturation": 0.01}], "supersaturation must be at most 0.01"),
        ([GROW | {"cooling_medium": "290 K"}], "shortfall of the cooling medium's temperature"),
    ],
)
def test_what_cannot_be_done_is_infeasible_by_name(tasks, words):
    assert words in reasons(*tasks)


def test_a_supersaturated_feed_is_accepted_on_request_and_extrapolation_is_noted():
    task = COOL | {"feed_temperature": "300 K", "temperature": "270 K", "must_dissolve": False}
    batch = Batch(task, FILTER | {"moisture": 0})
    assert batch.kg("outlet")["P"] == approx(100 - 500 * solubility(270))
    assert "beyond their tables: P at 270.0 K" in batch.notes
