"""Scheduled costing in the optimiser: whole batches decide, and the horizon binds the real schedule."""

import numpy as np
import pytest
from pytest import approx

import batchopt
from tests.search.series import variation
from tests.support import settings_of, study, units_of


def one_reactor(demand, horizon=None):
    """A -> B at 0.2/h in 1000 mol batches. Set-up takes 2 h, rent is 10/h, A costs 0.1/mol, cleaning 100."""
    task = {
        "name": "react",
        "model": "reactor",
        "unit_type": "reactor",
        "charge": {"A": "1 mol"},
        "reactions": [{"equation": "A -> B", "k": "0.2 1/h"}],
        "temperature": "300 K",
        "time": {"min": "0.5 h", "max": "60 h"},
        "setup_time": "2 h",
        "cleaning_cost": "100 USD",
    }
    return batchopt.Case(
        units=[{"name": "R", "type": "reactor", "volume": "1000 L", "rental": "10 USD/h"}],
        components={
            "A": {"molar_volume": "1 L/mol", "price": "0.1 USD/mol"},
            "B": {"molar_volume": "1 L/mol"},
        },
        products=[{"name": "B", "component": "B", "demand": f"{demand} mol", "tasks": [task]}],
        **({"horizon": f"{horizon} h"} if horizon else {}),
    )


@pytest.mark.parametrize(
    ("demand", "horizon"), [(500, None), (2900, None), (4300, None), (4300, 52), (9100, 105)]
)
def test_conditions_are_polished_for_whole_batches(demand, horizon):
    time = np.linspace(0.5, 60, 600_001)
    feed = demand / (1 - np.exp(-0.2 * time))
    batches = np.ceil(feed / 1000)
    hours = batches * (time + 2)
    cost = np.where(hours <= (horizon or np.inf), 0.1 * feed + 100 * batches + 10 * hours, np.inf)

    result = batchopt.optimise(one_reactor(demand, horizon))
    assert result.cost.total == approx(cost.min(), rel=2e-5)
    assert settings_of(result)["react.time"] == approx(time[cost.argmin()], abs=0.02)
    assert result.units["batches"].item() == batches[cost.argmin()]


def test_the_horizon_binds_the_schedule_not_the_steady_time():
    # V-3 and V-4 cycle for 416.7 h, but their 105 whole batches and one start-up take 424 h.
    steady = batchopt.optimise(study("four-vessels", {"horizon": "420 h"}))
    assert units_of(steady.design) == [["V-3"], ["V-4"]]
    assert "past the horizon" in steady.notes[0]
    scheduled = batchopt.optimise(study("four-vessels", {"horizon": "420 h", "costing": "scheduled"}))
    assert scheduled.schedule.makespan <= 420
    assert units_of(scheduled.design) != [["V-3"], ["V-4"]]


def test_a_small_demand_takes_small_vessels():
    # One batch of 100 kg fits any vessel and takes 8 h, so the two lowest rents win: 48 USD/h.
    result = batchopt.optimise(study("four-vessels", {"products.P.demand": "100 kg", "costing": "scheduled"}))
    assert sorted(result.design.units) == ["V-1", "V-2"]
    assert result.cost.total == approx(48 * 8)


@pytest.mark.parametrize("seed", [2, 6])
def test_no_nearby_settings_have_a_cheaper_schedule(seed):
    case = variation(seed, 2, 2, "scheduled").with_values({"products.B.demand": "20000 mol"})
    result = batchopt.optimise(case, runners_up=0)
    stages = [stage.to_dict() for stage in result.design.products["B"].stages]
    time, temperature = settings_of(result).values()
    for stretch in np.linspace(-0.4, 0.4, 9):  # along the valley: longer and cooler
        settings = {
            "react.time": f"{time * np.exp(stretch)} h",
            "react.temperature": f"{temperature - 15 * stretch} K",
        }
        other = batchopt.evaluate(case, {"products": {"B": {"stages": stages, "settings": settings}}})
        assert other.cost.total >= result.cost.total * (1 - 1e-6)


def test_a_short_campaign_finds_a_structure_that_steady_cost_ranks_low():
    sizes = {"R": [(4000, 98.6), (1600, 64.4), (500, 22.1)], "F": [(4000, 139.2), (1600, 46)]}
    sizes["D"] = [(4000, 71), (1600, 73.6)]
    units = [
        {"name": f"{kind}{i}", "type": kind, "volume": f"{volume} L", "rental": f"{rent} USD/h"}
        for kind, own in sizes.items()
        for i, (volume, rent) in enumerate(own)
    ]
    tasks = [
        {"name": kind, "model": "fixed", "unit_type": kind, "size_factor": f"{size} L/kg"}
        | {key: f"{h} h" for key, h in zip(("time", "transfer_time", "cleaning_time"), hours, strict=True)}
        for kind, size, *hours in (
            ("R", 3.24, 3.3, 1.52, 1),
            ("F", 2.1, 1.37, 1.69, 1.92),
            ("D", 1.19, 6.73, 1.4, 0.3),
        )
    ]
    case = batchopt.Case(
        units=units,
        in_phase=True,
        storage={"policy": "choose", "rental_per_volume": "0.002 USD/h/L"},
        products=[{"name": "P", "demand": "3 t", "tasks": tasks}],
    )
    listed = batchopt.optimise(case, method="enumerate")
    assert batchopt.optimise(case).cost.total == approx(listed.cost.total)
