"""The plant formulas, on lines small enough to work by hand."""

import pytest
from pytest import approx

import batchopt


def line(policy, first, second, *, rent_per_litre=0.0, **case):
    """1200 kg through two steps of 1 L/kg, taking 6 h and 2 h. Each unit's rent is 1 USD/h per 100 L."""
    volumes = {"A": 100, "B": 200, "C": 300}
    units = [
        {"name": name, "type": "v", "volume": f"{volume} L", "rental": f"{volume / 100} USD/h"}
        for name, volume in volumes.items()
    ]
    step = {"model": "fixed", "unit_type": "v", "size_factor": "1 L/kg", "cleaning_cost": "10 USD"}
    tasks = [step | {"name": "one", "time": "6 h"}, step | {"name": "two", "time": "2 h"}]
    stated = batchopt.Case(
        costing="steady",
        units=units,
        storage={"policy": policy} | ({"rental_per_volume": "0.01 USD/h/L"} if rent_per_litre else {}),
        products=[{"name": "P", "demand": "1200 kg", "tasks": tasks}],
        **case,
    )
    stages = [{"tasks": ["one"], "units": list(first)}, {"tasks": ["two"], "units": list(second)}]
    if case.get("in_phase"):
        stages[0]["in_phase"] = [list(first)]
    return batchopt.evaluate(stated, {"products": {"P": {"stages": stages}}})


@pytest.mark.parametrize(
    ("policy", "first", "second", "options", "hours", "batches"),
    [
        ("UIS", "C", "A", {}, 24, [4, 12]),  # both make 50 kg/h
        ("NIS", "C", "A", {}, 72, [12, 12]),  # 100 kg every 6 h
        ("UIS", "AB", "C", {}, 24, [4, 4, 4]),  # rates add: 300 kg in 6 h; C idles
        ("NIS", "AB", "C", {}, 36, [6, 6, 12]),  # 100 kg every 3 h
        ("NIS", "AB", "C", {"in_phase": True}, 24, [4, 4, 4]),  # A and B share 300 kg
        ("UIS", "A", "BC", {}, 72, [12, 2.4, 2.4]),  # B and C slow alike: 500 kg a round
    ],
)
def test_rates_batches_and_costs(policy, first, second, options, hours, batches):
    result = line(policy, first, second, **options)
    assert result.campaign_time == approx(hours)
    assert list(result.units["batches"]) == approx(batches)
    assert result.cost.cleaning == approx(10 * sum(batches))
    assert result.cost.rental == approx(hours * sum("ABC".index(name) + 1 for name in first + second))


def test_storage_is_charged_on_the_units_of_both_sides():
    assert line("UIS", "C", "A", rent_per_litre=0.01).cost.storage == approx(0.01 * 400 * 24)
