"""The answer to a case as plain data, and its form in result.json."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign, Stage
from batchopt.plant.cost import LINES, Cost
from batchopt.plant.operations import Schedule

FORMAT = 1
Status = Literal["optimal", "feasible", "infeasible"]
Row = Mapping[str, Any]

# The columns of each table. Values are in h, L, mol, kg, K, kJ, Pa and the case's currency.
COLUMNS: dict[str, tuple[str, ...]] = {
    "costs": ("product", "demand", "demand_unit", "campaign_time", *LINES, "total"),
    "settings": ("product", "setting", "step", "value", "unit", "free", "min", "max"),
    "stages": ("product", "stage", "units", "storage", "capacity", "load", "bottleneck", "limited_by"),
    "units": (
        *("product", "stage", "unit", "volume", "rental", "batch", "batch_volume", "sized_by"),
        *("cycle_time", "batches", "cleaning_cost", "utilisation"),
    ),
    "limits": (
        "product",
        "limit",
        "sense",
        "stated",
        "bound",
        "value",
        "unit",
        "binding",
        "marginal",
        "marginal_per",
    ),
    "alternatives": ("rank", "units", "cost", "extra_cost", "campaign_time"),
    "exclusions": ("product", "task", "unit", "reason"),
    "balances": ("product", "task", "component", "inlet", "added", "formed", "wasted", "removed", "outlet"),
    "one_more": ("unit", "saving", "units"),
}


@dataclass(frozen=True)
class Effort:
    """The work that a search did."""

    simulations: int = 0  # runs of a recipe; one with derivatives counts as one
    costings: int = 0  # evaluations of a structure's cost
    structures: int = 0  # structures given their own best settings


@dataclass(frozen=True, repr=False)
class Outcome:
    """An infeasible outcome has `reasons`, and no cost, design or schedule.

    `proved` says that the design is optimal, or that there is none.
    """

    case: Case
    status: Status
    method: str
    cost: Cost | None = None
    lower_bound: float | None = None
    campaign_time: float | None = None
    design: Design | None = None
    schedule: Schedule | None = None
    runners_up: tuple[Design, ...] = ()
    proved: bool = False
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float = 0.0
    effort: Effort = field(default_factory=Effort)
    rows: Mapping[str, tuple[Row, ...]] = field(default_factory=dict)  # by table; see COLUMNS
    # By product, task and column, for the batch that the case states.
    paths: Mapping[str, Mapping[str, Mapping[str, tuple[float, ...]]]] = field(default_factory=dict)

    @property
    def bottleneck_units(self) -> tuple[str, ...]:
        """The units that set the pace. In a mixed campaign, that is the busiest one."""
        units = self.rows.get("units", ())
        if self.case.campaigns == "mixed" and units:
            busy: dict[str, float] = {}
            for row in units:
                busy[row["unit"]] = busy.get(row["unit"], 0.0) + row["utilisation"]
            return (max(busy, key=lambda name: busy[name]),)
        stages = {(row["product"], row["stage"]) for row in self.rows.get("stages", ()) if row["bottleneck"]}
        return tuple(dict.fromkeys(row["unit"] for row in units if (row["product"], row["stage"]) in stages))

    def to_dict(self) -> dict[str, Any]:
        """The contents of result.json."""
        keys = {
            "format": FORMAT,
            "status": self.status,
            "proved": self.proved,
            "reasons": self.reasons,
            "notes": self.notes,
            "currency": self.case.currency,
            "cost": self.cost.to_dict() if self.cost else None,
            "lower_bound": self.lower_bound,
            "campaign_time": self.campaign_time,
            "products": self._products(self.design) if self.design else {},
            "runners_up": [{"products": self._products(design)} for design in self.runners_up],
            "method": self.method,
            "seconds": self.seconds,
            "effort": asdict(self.effort),
            "tables": self.rows,
            "trajectories": self.paths,
            "case": self.case.to_dict(),
        }
        return plain(keys) | {"schedule": self.schedule.to_dict() if self.schedule else None}

    def _products(self, design: Design) -> dict[str, Any]:
        products = {}
        for product in self.case.products:
            chosen = design.products[product.name]
            stated = {
                name: setting.values if setting.steps else setting.values[0]
                for name, setting in product.settings.items()
                if not setting.free
            }
            products[product.name] = chosen.to_dict() | {
                "settings": dict(chosen.settings) | stated,
                "free": list(chosen.settings),
            }
        return products

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> Self:
        return cls(
            case=Case.restore(keys["case"]),
            status=keys["status"],
            method=keys["method"],
            cost=Cost(*(keys["cost"][line] for line in LINES)) if keys["cost"] else None,
            lower_bound=keys["lower_bound"],
            campaign_time=keys["campaign_time"],
            design=_design(keys["products"]) if keys["products"] else None,
            schedule=Schedule.from_dict(keys["schedule"]) if keys["schedule"] else None,
            runners_up=tuple(_design(other["products"]) for other in keys["runners_up"]),
            proved=keys["proved"],
            reasons=tuple(keys["reasons"]),
            notes=tuple(keys["notes"]),
            seconds=keys["seconds"],
            effort=Effort(**keys["effort"]),
            rows=_frozen(keys["tables"]),
            paths=_frozen(keys["trajectories"]),
        )


def plain(value: Any) -> Any:
    """Nested data in the types that JSON has. It has no infinity or NaN, so they become null."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _design(products: Mapping[str, Any]) -> Design:
    return Design(
        {
            name: ProductDesign(
                tuple(map(Stage.from_dict, keys["stages"])),
                {key: _frozen(keys["settings"][key]) for key in keys["free"]},
            )
            for name, keys in products.items()
        }
    )
