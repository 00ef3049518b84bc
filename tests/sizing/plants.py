"""Cases for sizing, from matrices of size factors and times."""

import json

import numpy as np

from batchopt.case.case import Case
from tests.support import shared


def multiproduct(demands, size_factors, times, coefficients, volume, most, horizon=6000, **keys):
    catalogue = [
        {"type": f"s{j}", "volume": volume, "coefficient": f"{a} USD", "exponent": 0.6, "max_parallel": most}
        for j, a in enumerate(coefficients)
    ]
    products = [
        {
            "name": f"P{i}",
            "demand": f"{demand} kg",
            "tasks": [
                {
                    "name": f"t{j}",
                    "model": "fixed",
                    "unit_type": f"s{j}",
                    "time": f"{t} h",
                    "size_factor": f"{s} L/kg",
                }
                for j, (s, t) in enumerate(zip(size_factors[i], times[i], strict=True))
            ],
        }
        for i, demand in enumerate(demands)
    ]
    keys = {"costing": "steady", "storage": {"policy": "NIS"}} | keys
    return Case(horizon=f"{horizon} h", catalogue=catalogue, products=products, **keys)


def between(low, high):
    return {"min": f"{low} L", "max": f"{high} L"}


def random_plant(seed, products, stages, volume, most, **keys):
    generator = np.random.default_rng(seed)
    demands = generator.uniform(0.5, 1.5, products) * 8e5 / products
    size_factors = generator.uniform(0.7, 6, (products, stages)).round(1)
    times = generator.uniform(1, 12, (products, stages)).round(1)
    coefficients = generator.integers(200, 800, stages)
    return multiproduct(demands.round(), size_factors, times, coefficients, volume, most, **keys)


def published(name, standard=False):
    """A problem of the outside benchmarks, and its recomputed solution."""
    problem = json.loads(shared(f"benchmarks/{name}.json").read_text("utf-8"))
    data, expected = problem["data"], problem["recomputed"]
    volume = between(data["volume_min_L"], data["volume_max_L"])
    if standard:
        expected = expected["standard_sizes_variant"]
        volume = [f"{size} L" for size in expected["standard_volumes_L"]]
    keys = "demand_kg", "size_factor_L_per_kg", "processing_time_h", "cost_coefficient"
    return multiproduct(*map(data.get, keys), volume, data["max_units_out_of_phase"]), expected


def published_with_tanks(name):
    """The same for a problem with tanks. Its cost leaves out the source's charge for each empty place."""
    problem = json.loads(shared(f"benchmarks/{name}.json").read_text("utf-8"))
    data, tanks, expected = problem["data"], problem["data"]["tanks"], problem["recomputed"]
    offer = {
        "volume": between(tanks["volume_min_L"], tanks["volume_max_L"]),
        "coefficient": f"{tanks['cost_coefficient']} USD",
        "exponent": tanks["cost_exponent"],
        "size_factor": f"{tanks['size_factor_L_per_kg']} L/kg",
        "max_batch_ratio": tanks["max_batch_size_ratio"],
        "max_count": tanks["count_max"],
    }
    keys = "demand_kg", "size_factor_L_per_kg", "processing_time_h", "cost_coefficient"
    apart, together = data["max_units_out_of_phase"], data["max_units_in_phase"]
    volume, storage = (
        between(data["volume_min_L"], data["volume_max_L"]),
        {"policy": "choose", "catalogue": offer},
    )
    case = multiproduct(*map(data.get, keys), volume, apart * together, in_phase=True, storage=storage)
    values = {}
    for j in range(len(case.catalogue)):
        values |= {f"catalogue.{j + 1}.max_in_phase": together, f"catalogue.{j + 1}.max_out_of_phase": apart}
        for i, most in enumerate(data.get("batch_size_max_kg", ())):
            values[f"products.P{i}.tasks.t{j}.max_batch_volume"] = (
                f"{most * data['size_factor_L_per_kg'][i][j]} L"
            )
    empty = expected["tank_volume_L_after_stage"].count(None) * tanks["charge_for_each_empty_position"]
    return case.with_values(values), expected["cost"] - empty
