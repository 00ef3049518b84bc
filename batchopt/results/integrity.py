"""What a result.json must hold, so that a damaged one is refused before any figure is shown.

The shapes are those of format 1 as first written. Keys that came later are let through.
"""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, create_model

from batchopt.case.record import problems_in
from batchopt.case.storage import Policy
from batchopt.errors import Problem
from batchopt.results.status import Status

Keys = Mapping[str, Any]

_TOLERANCE = 1e-6
_Figure = float | None  # an infinite one is stored as null
_Amount = Annotated[float, Field(ge=0)]
_Names = Annotated[list[str], Field(min_length=1)]
_Date = Annotated[str, AfterValidator(datetime.fromisoformat)]
_RUNNING = "total materials waste utilities cleaning storage"


def _record(kinds: Mapping[str, Any], optional: str = "") -> Any:
    """The shape of a table with these keys. Keys of one kind stand together, with spaces between."""
    fields: dict[str, Any] = {
        key: (kind, None if key in optional.split() else ...)
        for keys, kind in kinds.items()
        for key in keys.split()
    }
    return create_model("Stored", __config__=ConfigDict(strict=True, allow_inf_nan=False), **fields)


def _list(kinds: Mapping[str, Any], optional: str = "", least: int = 0) -> Any:
    return Annotated[list[_record(kinds, optional)], Field(min_length=least)]  # type: ignore[misc]


def _by_name(kinds: Mapping[str, Any]) -> Any:
    return dict[str, _record(kinds)]  # type: ignore[misc]


def _design() -> dict[str, Any]:
    stage = {"tasks units": _Names, "in_phase": list[list[str]], "storage": Policy}
    return {"stages": _list(stage, "in_phase storage", 1), "settings": dict[str, float | list[float]]}


def _schedule() -> Any:
    tank = {"name": str, "after": list[list[str]], "capacity": _Figure, "estimate": float}
    operation = {"product task unit activity": str, "batch": int, "start end amount": float}
    return _record(
        {
            "makespan": float,
            "lower_bound gap": _Figure,
            "proved": bool,
            "start_date": _Date | None,
            "campaigns": dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]],
            "runs": dict[str, list[list[list[Annotated[list[float], Field(min_length=2, max_length=2)]]]]],
            "changeovers": _list({"unit from to": str}),
            "tanks": _list(tank | {"times levels": list[float]}),
            "operations": _list(operation, least=1),
            "deliveries": _list({"order product": str, "batch": int, "amount": float}),
            "resources": _list({"name unit": str, "capacity": float, "times levels": list[float]}),
            "now": float,
        },
        "gap deliveries resources now",
    )


def _tables() -> Any:
    tables: dict[str, Keys] = {
        "costs": {"product demand_unit": str, f"demand campaign_time rental {_RUNNING}": float},
        "settings": {"product setting unit": str, "value": float, "step min max": _Figure, "free": bool},
        "stages": {
            "product stage units limited_by": str,
            "storage": Policy | None,
            "capacity load": _Figure,
            "bottleneck": bool,
        },
        "units": {
            "product stage unit sized_by": str,
            "volume rental batch batch_volume cycle_time batches cleaning_cost utilisation": float,
        },
        "limits": {
            "product limit sense stated unit marginal_per": str,
            "bound value marginal": _Figure,
            "binding": bool,
        },
        "alternatives": {"rank": int, "units": str, "cost extra_cost campaign_time": float},
        "exclusions": {"product task unit reason": str},
        "balances": {"product task component": str, "inlet added formed wasted removed outlet": float},
        "batch_sizes": {"product stage unit": str, "amount": float, "batches": list[int]},
        "batch_sheet": {
            "product stage task instruction item unit": str,
            "step": int | None,
            "detail": bool,
            "values": list[_Figure],
        },
        "orders": {"name product": str, "amount finish late early cost": float, "release due": _Figure},
        "unit_use": {"unit products": str, "working holding changing rented rent utilisation": float},
        "resources": {"resource unit": str, "capacity peak mean hours_full": float},
        "delays": {"cause product task unit resource": str, "hours": float},
        "broken": {"kind product name reason": str, "by at": _Figure},
        "one_more": {"unit units": str, "saving": _Figure},
    }
    return _record({name: _list(row) for name, row in tables.items()}, " ".join(tables))


@cache
def _shape(command: str) -> type[BaseModel]:
    shared = {
        "status": Status,
        "proved": bool,
        "reasons notes": list[str],
        "seconds": float,
        "lower_bound": _Figure,
    }
    own: dict[str, Any]
    if command == "synthesise":  # its flowsheets have a schema of their own
        cost = _record({"total": float})
        own = {"cost": cost | None, "flowsheets": _list({"cost": cost})}
    elif command == "size":
        campaign = _record({"time": _Amount, "unit": str, "batch_sizes cycle_times": list[float]})
        bought = {
            "name type": str,
            "out_of_phase in_phase": Annotated[int, Field(ge=1)],
            "volume capital": _Amount,
        }
        own = {
            "name currency": str,
            "cost": _record({f"capital {_RUNNING}": float}) | None,
            "purchases": _list(bought),
            "products": _by_name(_design() | {"campaign": campaign}),
            "iterations": _list({"number": int, "subproblem best master bound": _Figure}),
            "plant": dict[str, Any] | None,
        }
    else:
        products = _by_name(_design() | {"free": list[str]})
        own = {
            "command": Literal["optimise"],
            "currency method": str,
            "assumptions": list[str],
            "cost": _record({f"rental {_RUNNING}": float}) | None,
            "campaign_time": _Amount | None,
            "products": products,
            "runners_up": _list({"products": products}),
            "effort": dict[str, int],
            "tables": _tables(),
            "trajectories": dict[str, dict[str, dict[str, list[_Figure]]]],
            "case": dict[str, Any],
            "schedule": _schedule() | None,
        }
    shape: type[BaseModel] = _record(shared | own, "command assumptions")
    return shape


def damage(keys: Keys, command: str) -> list[Problem]:
    """The parts of a stored result that are missing, of the wrong kind, or at odds with each other."""
    try:
        _shape(command).model_validate(keys)
    except ValidationError as error:
        return [Problem(p.place, p.message.removesuffix("; add it")) for p in problems_in(error, keys)]
    parts = {"synthesise": _flowsheets, "size": _purchases}.get(command, _campaigns)
    found = list(_verdict(keys)) or (list(parts(keys)) if keys["cost"] and not _is_idle(keys) else [])
    if not found and keys.get("nearest") is not None:
        if not isinstance(keys["nearest"], dict) or keys["status"] != "infeasible":
            return [Problem("nearest", "should be the design of an infeasible result, or null")]
        miss = {**keys, **keys["nearest"], "status": "feasible", "nearest": None}
        found = [Problem(f"nearest.{p.place}", p.message) for p in damage(miss, command)]
    return found


def _differs(place: str, stated: float, parts: list[float], what: str) -> Iterator[Problem]:
    if not math.isclose(stated, sum(parts), abs_tol=_TOLERANCE * sum(map(abs, parts))):
        yield Problem(place, f"is {stated:,.10g}, but {what} {sum(parts):,.10g}")


def _verdict(keys: Keys) -> Iterator[Problem]:
    status, cost, bound = keys["status"], keys["cost"], keys["lower_bound"]
    for key in ("cost", "products", "flowsheets", "plant", "purchases"):
        if key in keys and not _is_idle(keys) and bool(keys[key]) == (status == "infeasible"):
            yield Problem(key, f"is {'given' if keys[key] else 'empty'}, though the status is {status}")
    if status != "infeasible" and keys["proved"] != (status == "optimal"):
        yield Problem("proved", f"contradicts the status, {status}")
    timed = keys.get("case", {}).get("objective") == "makespan"
    reached = keys["campaign_time"] if timed else cost and cost["total"]
    reached = reached if keys.get("profit") is None else -keys["profit"]
    if reached is not None and bound is not None and bound > reached + _TOLERANCE * abs(reached):
        yield Problem("lower_bound", f"is above the {'makespan' if timed else 'cost'}")


def _is_idle(keys: Keys) -> bool:
    """Whether it is a plan for a profit in which nothing is made."""
    return keys.get("profit") is not None and not keys["products"] and not keys["schedule"]


def _lines(cost: Keys) -> Iterator[Problem]:
    lines = [value for key, value in cost.items() if key != "total" and isinstance(value, int | float)]
    return _differs("cost.total", cost["total"], lines, "its lines add up to")


def _flowsheets(keys: Keys) -> Iterator[Problem]:
    first = keys["flowsheets"][0]["cost"]["total"]
    return _differs("cost.total", keys["cost"]["total"], [first], "the first flowsheet costs")


def _purchases(keys: Keys) -> Iterator[Problem]:
    yield from _lines(keys["cost"])
    capital = [bought["capital"] for bought in keys["purchases"]]
    yield from _differs("cost.capital", keys["cost"]["capital"], capital, "the purchases add up to")
    yield from _names("products", keys["products"], keys["plant"])


def _campaigns(keys: Keys) -> Iterator[Problem]:
    tables, schedule = keys["tables"], keys["schedule"]
    yield from _lines(keys["cost"])
    if keys["campaign_time"] is None:
        yield Problem("campaign_time", "is empty")
    for name in ("costs", "stages", "units", "alternatives"):
        if not tables.get(name):
            yield Problem(f"tables.{name}", "is empty")
    if totals := [row["total"] for row in tables.get("costs", ())]:
        yield from _differs("cost.total", keys["cost"]["total"], totals, "the products add up to")
    if keys["case"].get("stock") or keys.get("profit") is not None:  # some products may not be made
        made = [own for own in keys["case"]["products"] if str(own.get("name")).strip() in keys["products"]]
        keys = {**keys, "case": {**keys["case"], "products": made}}
    yield from _names("products", keys["products"], keys["case"])
    for rank, other in enumerate(keys["runners_up"], 1):
        yield from _names(f"runners_up.{rank}.products", other["products"], keys["case"])
    if schedule and not schedule["campaigns"].keys() == schedule["runs"].keys() == keys["products"].keys():
        yield Problem("schedule", "is not of the design's products")
    for number, row in enumerate(schedule["operations"] if schedule else (), 1):
        if row["end"] < row["start"] - _TOLERANCE * (1 + abs(row["start"])):
            yield Problem(f"schedule.operations.{number}", "ends before it starts")


def _names(place: str, products: Keys, case: Keys) -> Iterator[Problem]:
    """A design must be one of the case that is stored with it."""
    recipes = {item["name"]: [task["name"] for task in item["tasks"]] for item in case["products"]}
    units = {unit["name"] for unit in case["units"]}
    if products.keys() != recipes.keys():
        yield Problem(place, f"should be those of its case: {', '.join(recipes)}")
        return
    for name, product in products.items():
        if sorted(task for stage in product["stages"] for task in stage["tasks"]) != sorted(recipes[name]):
            yield Problem(f"{place}.{name}.stages", "do not run each task of the recipe once")
        for unit in sorted({unit for stage in product["stages"] for unit in stage["units"]} - units):
            yield Problem(f"{place}.{name}.stages", f"name the unit '{unit}', which its case lacks")
