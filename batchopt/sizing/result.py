"""The result of sizing, and its files."""

import json
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign, Stage
from batchopt.decomposition.solution import Iteration, iteration_table
from batchopt.report.tables import write_csv
from batchopt.results.io import read_result
from batchopt.results.output import FILES, OutputFolder
from batchopt.sizing.plant_file import plant_text


@dataclass(frozen=True)
class Purchase:
    """One stage's identical units: `out_of_phase` groups, each of `in_phase` units that share a batch.

    A tank or a semi-continuous unit is a purchase of one, with the type "tank" or "semi-continuous".
    """

    name: str
    type: str
    out_of_phase: int
    in_phase: int
    volume: float  # L, of each
    capital: float  # of them all
    rate: float | None = None  # L/h, of a semi-continuous unit, whose volume is zero

    @property
    def number(self) -> int:
        return self.out_of_phase * self.in_phase

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The names that the units have in the sized plant."""
        names = [f"{self.name}-{k}" for k in range(1, self.number + 1)]
        return tuple(tuple(names[k : k + self.in_phase]) for k in range(0, self.number, self.in_phase))

    def to_dict(self) -> dict[str, Any]:
        return {"number": self.number} | {
            key: value for key, value in asdict(self).items() if value is not None
        }


@dataclass(frozen=True)
class CapitalCost:
    """The price of the units, and the running costs of meeting the demand once."""

    capital: float
    materials: float
    waste: float
    utilities: float
    cleaning: float
    storage: float
    rental: float = 0.0  # of units that the plant had already

    @property
    def total(self) -> float:
        return sum(astuple(self))

    def to_dict(self) -> dict[str, float]:
        lines = {line: value for line, value in asdict(self).items() if value or line != "rental"}
        return {"total": self.total, **lines}


@dataclass(frozen=True)
class SizedCampaign:
    """One product's hours, and for each stage its batch, in `unit`, and its least time between batches."""

    time: float
    unit: str
    batch_sizes: tuple[float, ...]
    cycle_times: tuple[float, ...]


@dataclass(frozen=True, repr=False)
class Sizing:
    """What `size` found. `plant` is a case that `optimise` takes, and `design` is a design of it.

    `proved` says that the plant is optimal or, if the status is "infeasible", that there is none.
    """

    status: Literal["optimal", "feasible", "infeasible"]
    name: str
    currency: str
    cost: CapitalCost | None = None
    lower_bound: float | None = None
    purchases: tuple[Purchase, ...] = ()
    campaigns: Mapping[str, SizedCampaign] = field(default_factory=dict)
    design: Design | None = None
    plant: Case | None = None
    proved: bool = False
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    iterations: tuple[Iteration, ...] = ()
    seconds: float = 0.0
    _inputs: tuple[Path, ...] = field(default=(), compare=False)  # the case's files, which `save` spares

    @property
    def campaign_time(self) -> float | None:
        return sum(campaign.time for campaign in self.campaigns.values()) if self.cost else None

    @property
    def units(self) -> Any:
        """A pandas table of what to buy, a row a stage."""
        columns = ["stage", "type", "number", "in phase", "volume [L]", f"capital [{self.currency}]"]
        rows = [(p.name, p.type, p.number, p.in_phase, p.volume, p.capital, p.rate) for p in self.purchases]
        table = _table(rows, [*columns, "rate [L/h]"])
        return table if any(p.rate for p in self.purchases) else table[columns]

    @property
    def products(self) -> Any:
        """A pandas table with a row for each stage of each product."""
        rows = [
            (name, "+".join(stage.tasks), batch, campaign.unit, cycle, campaign.time)
            for name, campaign in self.campaigns.items()
            for stage, batch, cycle in zip(
                self._chosen(name).stages, campaign.batch_sizes, campaign.cycle_times, strict=True
            )
        ]
        return _table(rows, ["product", "tasks", "batch", "batch unit", "cycle [h]", "campaign [h]"])

    @property
    def table(self) -> Any:
        """A pandas table of the iterations and their bounds."""
        return iteration_table(self.iterations)

    def to_dict(self) -> dict[str, Any]:
        """What result.json holds."""
        products = {
            name: self._chosen(name).to_dict() | {"campaign": asdict(campaign)}
            for name, campaign in self.campaigns.items()
        }
        return {
            "format": 1,
            "command": "size",
            **{key: getattr(self, key) for key in _PLAIN},
            "cost": self.cost and self.cost.to_dict(),
            "campaign_time": self.campaign_time,
            "reasons": list(self.reasons),
            "notes": list(self.notes),
            "purchases": [bought.to_dict() for bought in self.purchases],
            "products": products,
            "iterations": [asdict(step) for step in self.iterations],
            "plant": self.plant and self.plant.to_dict(),
        }

    def save(self, folder: str | Path) -> list[Path]:
        """Write result.json and, if there is a plant, its case file and tables. Returns their paths."""
        output = OutputFolder(folder, self._inputs)
        # People go on to edit the plant, so that is no clash: the new one takes another name.
        plant_file = output.free_name("sized-plant.toml", replace=True)
        with output.replacing((*FILES["size"], plant_file)) as scratch:
            text = json.dumps(self.to_dict(), indent=2, ensure_ascii=False, allow_nan=False)
            (scratch / "result.json").write_text(text + "\n", encoding="utf-8")
            if self.plant:
                (scratch / plant_file).write_bytes(plant_text(self.plant))
                tables = {
                    "units": self.units,
                    "products": self.products,
                    "iterations": self.table.reset_index(),
                }
                for name, table in tables.items():
                    rows = table.astype(object).where(table.notna(), None).to_dict("records")
                    write_csv(scratch / f"sized-{name}.csv", list(table.columns), rows)
        return output.written

    @classmethod
    def load(cls, path: str | Path, *, allow_python: bool = False) -> "Sizing":
        """Read a saved result, from its folder or its result.json."""
        return read_result(path, partial(cls.from_dict, allow_python=allow_python), "size")

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], allow_python: bool = False) -> "Sizing":
        products = data["products"].items()
        designs = {
            name: ProductDesign(tuple(map(Stage.from_dict, p["stages"])), _read(p["settings"]))
            for name, p in products
        }
        return cls(
            **{key: data[key] for key in _PLAIN},
            cost=data["cost"] and CapitalCost(**_read(data["cost"], "total")),
            purchases=tuple(Purchase(**_read(bought, "number")) for bought in data["purchases"]),
            campaigns={name: SizedCampaign(**_read(product["campaign"])) for name, product in products},
            design=Design(designs) if designs else None,
            plant=data["plant"] and Case(allow_python=allow_python, **data["plant"]),
            reasons=tuple(data["reasons"]),
            notes=tuple(data["notes"]),
            iterations=tuple(Iteration(**_read(step)) for step in data["iterations"]),
        )

    def _chosen(self, product: str) -> ProductDesign:
        assert self.design is not None
        return self.design.products[product]

    def __repr__(self) -> str:
        cost = f", {self.cost.total:,.2f} {self.currency}" if self.cost else ""
        return f"<Sizing: {self.status}{cost}>"

    def __str__(self) -> str:
        title = f"{self.name}: " if self.name else ""
        if self.cost is None or self.plant is None:
            return "\n".join([f"{title}infeasible", *(f"  {reason}" for reason in self.reasons)])
        bound = "" if self.lower_bound is None else f" (lower bound {self.lower_bound:,.2f})"
        lines = [f"{title}{self.status}, {self.cost.total:,.2f} {self.currency}{bound}", "", "Units"]
        width = max((len(bought.name) for bought in self.purchases), default=0)
        lines += ["  none need be bought"] * (not self.purchases)
        for bought in self.purchases:
            phase = f"  ({bought.in_phase} in phase)" if bought.in_phase > 1 else ""
            lines.append(
                f"  {bought.name:{width}}  {bought.number:2} × {bought.rate or bought.volume:9,.6g} "
                f"{'L/h' if bought.rate else 'L':{3 if any(p.rate for p in self.purchases) else 1}}"
                f"  {bought.capital:14,.2f} {self.currency}{phase}"
            )
        lines += ["", "Campaigns"]
        for product in self.plant.products:
            campaign = self.campaigns[product.name]
            batches = " / ".join(dict.fromkeys(f"{batch:,.6g}" for batch in campaign.batch_sizes))
            lines.append(f"  {product.name}: {campaign.time:,.1f} h, in batches of {batches} {campaign.unit}")
            for name, setting in product.settings.items():
                if setting.free:
                    value = self._chosen(product.name).settings[name]
                    shown = ", ".join(
                        f"{step:.6g}" for step in (value if isinstance(value, tuple) else (value,))
                    )
                    lines.append(f"    {name} = {shown} {setting.unit}".rstrip())
        lines += ["", "Cost"]
        lines += [
            f"  {line:10}{value:16,.2f} {self.currency}" for line, value in asdict(self.cost).items() if value
        ]
        return "\n".join([*lines, *(["", *self.notes] if self.notes else ())])


_PLAIN = ("status", "name", "currency", "lower_bound", "proved", "seconds")


def _table(rows: list[Any], columns: list[str]) -> Any:
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)


def _read(table: Mapping[str, Any], derived: str = "") -> dict[str, Any]:
    return {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in table.items()
        if key != derived
    }
