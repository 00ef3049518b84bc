"""The result that users hold: plain data, with its tables, charts and files."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign, SavedPlan, Stage
from batchopt.errors import suggest
from batchopt.numerics.deadline import Deadline
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.cost import LINES, Cost
from batchopt.plant.operations import Schedule
from batchopt.report.backend import load_matplotlib
from batchopt.report.summary import layout_name, summary
from batchopt.report.tables import Row, table, write_schedule
from batchopt.results.io import FORMAT, frozen, json_values
from batchopt.results.output import FILES, OutputFolder
from batchopt.results.status import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_SHARED = ("format", "case", "nearest")  # the keys of result.json that its `nearest` does not repeat


@dataclass(frozen=True)
class Effort:
    """The work that a search did."""

    simulations: int = 0  # runs of a recipe; one with derivatives counts as one
    costings: int = 0  # evaluations of a structure's cost
    structures: int = 0  # structures given their own best settings


def _table(name: str, doc: str) -> Any:
    return property(lambda self: table(self, name), doc=doc)


@dataclass(frozen=True, repr=False)
class Result:
    """The answer of `optimise` or `evaluate`. `str()` gives a short summary.

    Attributes:
        status: "optimal" (proved), "feasible" (the best found) or "infeasible".
        cost: `.total`, `.materials`, `.waste`, `.utilities`, `.cleaning`, `.rental`, `.storage`
            and `.lateness`; None if infeasible.
        lower_bound: no design costs less or, if the objective is the makespan, takes fewer hours;
            None where nothing is proved.
        profit: under `objective = "profit"`, the sales and the value of the stock at the end, less the cost.
        upper_bound: no plan has a greater profit. `lower_bound` is then its negative, the least loss.
        assumptions: the default caps and rules on which a proof or a bound rests.
        campaign_time: hours, all products together, under the case's costing.
        design: the stages and free settings of each product. It carries the schedule, for `evaluate`.
        schedule: whole batches on units over time.
        runners_up: the next best designs.
        reasons: why there is no design; `proved` says whether none can exist.
        nearest: if infeasible, the design that came closest, as a Result with its cost, schedule and tables.
            Its table `broken` says what it misses. None if no design could be run at all.
        notes: what else to know before relying on the answer.
        effort: counts of `.simulations`, `.costings` and `.structures`.
        seconds: time spent solving.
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
    assumptions: tuple[str, ...] = ()
    nearest: "Result | None" = None
    profit: float | None = None
    upper_bound: float | None = None

    costs = _table("costs", "The cost lines of each product.")
    settings = _table("settings", "Every setting, and whether it was free.")
    stages = _table("stages", "Each stage's capacity and load, and the bottleneck.")
    units = _table("units", "Each unit's batch, cycle and utilisation.")
    operations = _table("operations", "The schedule, a row an operation.")
    limits = _table("limits", "Specifications, ratings and the horizon, with marginal values.")
    alternatives = _table("alternatives", "The best design and the runners-up, with their extra cost.")
    exclusions = _table("exclusions", "Why each unit could not serve a task.")
    balances = _table("balances", "Moles of each component through each task, over the campaign.")
    orders = _table("orders", "Each order's finish against its due date.")
    unit_use = _table("unit_use", "Each unit's hours and rent, over all products.")
    resources = _table("resources", "The peak and mean use of each resource.")
    lots = _table("lots", "Each lot's way through storage.")
    delays = _table("delays", "The work and the waits on the critical path.")
    streams = _table("streams", "What passes from task to task, or is sold, in a recipe that is no chain.")
    loops = _table("loops", "Each recycle's tank, and the cost of filling and emptying it.")
    build_up = _table("build_up", "The product and each recycle, batch by batch up to the steady state.")
    stock = _table("stock", "The level of each stock over time.")
    stock_balance = _table("stock_balance", "What is given to and taken from each stock in all.")
    production = _table("production", "For a profit: how much of each product is made, and its sales.")
    broken = _table("broken", "In a `nearest` design, the dates and limits that it misses.")
    moves = _table("moves", "After `replan`, each step of a batch that has changed.")
    trajectories = _table(
        "trajectories", "The course of each simulated task, for the batch that the case states."
    )

    @property
    def bottleneck_units(self) -> tuple[str, ...]:
        """The units that set the pace. In a mixed campaign, it is the one longest on the critical path."""
        units = self.rows.get("units", ())
        if campaigns_of(self.case).interleaved and len(self.case.products) > 1 and "delays" in self.rows:
            hours: dict[str, float] = {}
            for row in self.rows["delays"]:
                hours[row["unit"]] = hours.get(row["unit"], 0.0) + row["hours"] * (row["cause"] != "release")
            longest = max(hours, key=lambda name: hours[name])
            return tuple(longest.split("+")) if longest not in self.case.unit_named else (longest,)
        if campaigns_of(self.case).interleaved and units and "delays" not in self.rows:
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
            "assumptions": self.assumptions,
            "reasons": self.reasons,
            "notes": self.notes,
            "currency": self.case.currency,
            "cost": self.cost.to_dict() if self.cost else None,
            "lower_bound": self.lower_bound,
            **(
                {"profit": self.profit, "upper_bound": self.upper_bound}
                if self.case.objective == "profit"
                else {}
            ),
            "campaign_time": self.campaign_time,
            "rental_basis": self.case.rental_basis,
            "orders": self.rows.get("orders", ()),
            "products": self._products(self.design) if self.design is not None else {},
            "runners_up": [{"products": self._products(design)} for design in self.runners_up],
            "method": self.method,
            "seconds": self.seconds,
            "effort": asdict(self.effort),
            "tables": self.rows,
            "trajectories": self.paths,
            "case": self.case.to_dict(),
        }
        nearest = self.nearest and {
            key: own for key, own in self.nearest.to_dict().items() if key not in _SHARED
        }
        return json_values(keys) | {
            "schedule": self.schedule.to_dict() if self.schedule else None,
            "nearest": nearest,
        }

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
        case = Case.restore(keys["case"])
        if keys["cost"] and (case.stock or case.objective == "profit"):
            case = case.making({row["product"]: row["demand"] for row in keys["tables"].get("costs", ())})
        schedule = Schedule.from_dict(keys["schedule"]) if keys["schedule"] else None
        plan = SavedPlan(case.to_dict(), schedule)
        no_plan = replace(plan, schedule=None)  # the file holds none for a runner-up
        return cls(
            case=case,
            status=keys["status"],
            method=keys["method"],
            cost=Cost(*(keys["cost"].get(line, 0.0) for line in LINES)) if keys["cost"] else None,
            lower_bound=keys["lower_bound"],
            profit=keys.get("profit"),
            upper_bound=keys.get("upper_bound"),
            campaign_time=keys["campaign_time"],
            design=_design(keys["products"]).carrying(plan) if keys["products"] else None,
            schedule=schedule,
            runners_up=tuple(_design(other["products"]).carrying(no_plan) for other in keys["runners_up"]),
            proved=keys["proved"],
            assumptions=tuple(keys.get("assumptions", ())),
            reasons=tuple(keys["reasons"]),
            notes=tuple(keys["notes"]),
            seconds=keys["seconds"],
            effort=Effort(**keys["effort"]),
            rows=frozen(keys["tables"]),
            paths=frozen(keys["trajectories"]),
            nearest=cls.from_dict({**keys, **keys["nearest"], "nearest": None})
            if keys.get("nearest")
            else None,
        )

    @property
    def one_more(self) -> "DataFrame":
        """What one more of each unit in use would save. It takes a short search, made on first use.

        It is empty for a given design, and where the objective is the makespan.
        """
        return table(self._explained, "one_more")

    @cached_property
    def _explained(self) -> "Result":
        cheapest = (
            self.method not in ("evaluate", "replan")
            and self.status != "infeasible"
            and self.case.objective == "cost"
        )
        if "one_more" in self.rows or self.design is None or self.cost is None or not cheapest:
            return self
        from batchopt.search.one_more import one_more

        with (budget := Deadline()).catching_interrupt():
            rows = tuple(
                {"unit": unit, "saving": saving, "units": layout_name(design) if design else ""}
                for unit, saving, design in one_more(self.case, self.design, self.cost.total, budget)
            )
        return replace(self, rows={**self.rows, "one_more": rows})

    def plot_gantt(
        self,
        ax: "Axes | None" = None,
        *,
        window: tuple[Any, Any] | None = None,
        product: str | Iterable[str] | None = None,
        order: str | Iterable[str] | None = None,
        unit: str | Iterable[str] | None = None,
    ) -> "Axes":
        """Draw the schedule, or that of the `nearest` design; on `ax` if one is given.

        `window` is a start and an end, each in hours, as a date, as text such as "14 day", or None.
        `product`, `order` and `unit` each keep only the work of one name, or of a list of them.
        """
        from batchopt.report.gantt import plot_gantt

        if (shown := self.nearest or self).schedule is None:
            raise ValueError("there is no schedule to draw: " + "; ".join(self.reasons or self.notes))
        view: dict[str, Any] = {"window": window, "product": product, "order": order, "unit": unit}
        return plot_gantt(
            self.case, shown.schedule, bottleneck=shown.bottleneck_units, tables=shown.rows, ax=ax, **view
        )

    def plot_trajectories(
        self, task: str | None = None, *, product: str | None = None, ax: Any = None
    ) -> Any:
        """Draw the course of one simulated task, or of all. `product` defaults to the first that has any."""
        from batchopt.report.trajectories import plot_trajectories

        if self.nearest:
            return self.nearest.plot_trajectories(task, product=product, ax=ax)
        name = product or next(iter(self.paths), "")
        if name not in self.paths:
            raise ValueError(f"no product '{name}' has a simulated task; {suggest(name, self.paths)}")
        limits = [row for row in self.rows.get("path_limits", ()) if row["product"] == name]
        return plot_trajectories(self.paths[name], task, ax, limits)

    def save(self, folder: str | Path, *, time_limit: float | None = None) -> list[Path]:
        """Write result.json and the files for people into `folder`, and return their paths.

        Files of an earlier result there are replaced or removed. If a given design proves infeasible, a
        result.json that holds a design is kept, as earlier-result.json.
        The table `one_more` is written if it has been asked for. After `time_limit` seconds, the
        workbook's long sheets are cut short; their rows are all in the other files.

        Raises InputError, and changes nothing, if anyone else's file is in the way or a file is locked.
        """
        deadline = Deadline(time_limit)
        load_matplotlib()
        from batchopt.report.gantt import save_gantt
        from batchopt.report.html import write_report
        from batchopt.report.workbook import write_workbook

        result, output = vars(self).get("_explained", self), OutputFolder(folder, self.case._origin.files)
        with output.replacing(FILES["design"]) as scratch:
            # The design may have come from there by any route: a path, `load_result` or a dict.
            if self.design is None and self.method in ("evaluate", "rounding", "replan"):
                _keep_design(output, scratch)
            with (scratch / "result.json").open("w", encoding="utf-8") as file:
                json.dump(result.to_dict(), file, indent=1, allow_nan=False)
            if (shown := self.nearest or self).schedule is not None:
                write_schedule(shown.schedule, scratch / "schedule.csv")
                save_gantt(
                    self.case,
                    shown.schedule,
                    scratch / "gantt.png",
                    bottleneck=shown.bottleneck_units,
                    tables=shown.rows,
                )
            write_report(result, scratch / "report.html")
            write_workbook(result, scratch / "result.xlsx", deadline)
        first = [output.path / name for name in FILES["design"]]
        return [file for file in dict.fromkeys([*first, *output.written]) if file in output.written]

    def __str__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        from batchopt.report.html import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        cost = f", {self.cost.total:,.2f} {self.case.currency}" if self.cost else ""
        profit = "" if self.profit is None else f", a profit of {self.profit:,.2f} {self.case.currency}"
        return f"<Result {self.status}{profit or cost}>"


def _design(products: Mapping[str, Any]) -> Design:
    return Design(
        {
            name: ProductDesign(
                tuple(map(Stage.from_dict, keys["stages"])),
                {key: frozen(keys["settings"][key]) for key in keys["free"]},
            )
            for name, keys in products.items()
        }
    )


def _keep_design(output: OutputFolder, scratch: Path) -> None:
    """Copy the folder's result.json, if it holds a design, to a name that no later save touches."""
    output.refuse_clashes(["result.json"])
    earlier = output.path / "result.json"
    if earlier.exists() and json.loads(content := earlier.read_bytes()).get("products"):
        (scratch / output.free_name("earlier-result.json", replace=False)).write_bytes(content)
