"""A filter holds only its cake, so its feed waits in the unit or the storage before it."""

import random

import pytest
from pytest import approx

import batchopt
from batchopt.schedule.campaign import Unschedulable, schedule_lines
from batchopt.verify.schedule import check_schedule
from tests.schedule.plants import lines_of, rows, unit

COMPONENTS = {
    "P": {"molar_mass": "100 g/mol", "density": "1 kg/L", "phase": "solid"},
    "S": {"molar_mass": "100 g/mol", "density": "1 kg/L"},
}


def tasks(first=(), second=()):
    """A slurry of 5 L/kg is stirred for 4 h, and filtered in 3 h on 1 m2."""
    return [
        {"name": "stir", "model": "mix", "unit_type": "K", "charge": {"P": "1 kg", "S": "4 L"}, "time": "4 h"}
        | dict(first),
        {"name": "filter", "model": "split", "unit_type": "F", "sized_by": "outlet", "keep": {"P": 1}}
        | {"time": {"formula": "3 / area"}}
        | dict(second),
    ]


def plant(first=(), second=(), filters=(1,), **keys):
    """Three batches of 200 kg."""
    units = [unit("K", rental=10), *(unit(f"F{area}", "F", 200, 2 * area, area=area) for area in filters)]
    made = {"name": "P", "component": "P", "demand": "600 kg", "tasks": tasks(first, second)}
    return batchopt.Case(
        **{"units": units, "components": COMPONENTS, "products": [made], "storage": {"policy": "NIS"}} | keys
    )


@pytest.mark.parametrize("policy", ["NIS", "ZW"])
@pytest.mark.parametrize("costing", ["scheduled", "steady"])
def test_the_feeder_is_held_until_the_slurry_has_passed(costing, policy):
    result = batchopt.optimise(plant(costing=costing, storage={"policy": policy}))
    assert (result.campaign_time, result.cost.total) == approx((3 * 7, 3 * 7 * 12))
    assert rows(result, "K", "transfer") == rows(result, "F1", "process") == [(4, 7), (11, 14), (18, 21)]


@pytest.mark.parametrize("method", ["auto", "enumerate", "oa"])
def test_a_quicker_filter_frees_the_feeder_sooner(method):
    # Alone, the small filter costs 7 h × 12 USD/h a batch, and the large one 5 h × 16 USD/h.
    result = batchopt.optimise(plant(filters=(1, 3), costing="steady"), method=method)
    assert (result.design.units, result.cost.total) == (("K", "F3"), approx(3 * 5 * 16))


def test_storage_frees_the_feeder_and_drains_as_the_filter_works():
    result = batchopt.optimise(plant(storage={"policy": "UIS"}))
    (tank,) = result.schedule.tanks
    assert (result.campaign_time, tank.size) == approx((3 * 4 + 3, 1000))
    assert (7, 0) in zip(tank.times, tank.levels, strict=True)


def test_a_new_plant_allows_for_it():
    catalogue = [
        {"type": kind, "volume": {"min": "10 L", "max": "9000 L"}, "coefficient": "100 USD", "exponent": 1}
        for kind in "KF"
    ]
    made = {"name": "P", "component": "P", "demand": "1000 kg", "tasks": tasks(second={"time": "3 h"})}
    keys = {"components": COMPONENTS, "products": [made], "storage": {"policy": "NIS"}, "horizon": "70 h"}
    sized = batchopt.size(
        batchopt.Case(catalogue=[entry | {"max_parallel": 1} for entry in catalogue], **keys)
    )
    # Ten cycles of 7 h: batches of 100 kg, in 500 L and 100 L.
    assert sized.cost.total == approx(100 * 600, rel=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_every_schedule_with_a_filter_passes_the_checker(seed):
    chance = random.Random(seed)

    def extras():
        hours = {
            key: f"{chance.choice([0, 0.5])} h" for key in ("setup_time", "transfer_time", "cleaning_time")
        }
        return hours | {"operator": shifts and chance.random() < 0.7}

    shifts = seed % 3 == 0
    made = [
        {"name": name, "component": "P", "demand": f"{chance.randint(300, 900)} kg"}
        | {"tasks": tasks(extras(), extras())}
        for name in "AB"[: chance.randint(1, 2)]
    ]
    calendar = {
        "start": "2027-03-01 06:00",
        "outages": [{"unit": "K", "start": "5 h", "end": "9 h"}][: seed % 2],
    }
    if any(step["operator"] for one in made for step in one["tasks"]):
        calendar["shifts"] = [{"start": "06:00", "end": "16:00"}]
    storage = chance.choice(
        [{"policy": p} for p in ("NIS", "ZW", "UIS")] + [{"policy": "FIS", "capacity": "1500 L"}]
    )
    keys = {"products": made, "calendar": calendar, "campaigns": chance.choice(["mixed", "sequential"])}
    case = plant(filters=(1, 2)[: chance.randint(1, 2)], storage=storage, **keys)
    lines = lines_of(case)
    try:
        schedule = schedule_lines(case, lines, thorough=False)
    except Unschedulable as error:
        pytest.fail(str(error))
    assert check_schedule(case, lines, schedule) == []
