"""Designs side by side: what changed from the first, and where the money moves."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from batchopt.api import evaluate
from batchopt.case.case import Case
from batchopt.case.materials import bill_of
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.quantities.written import Scale
from batchopt.case.reading.design_file import Source, read_design
from batchopt.errors import InputError
from batchopt.numerics.deadline import Deadline
from batchopt.plant.cost import LINES
from batchopt.report.sheets import Sheet, leaves, settings_of
from batchopt.report.summary import figure, money, unit_names
from batchopt.report.tables import Row
from batchopt.results.result import Result
from batchopt.studies.study import Study

if TYPE_CHECKING:
    from batchopt.report.charts import Chart

MOST_DESIGNS = 12
_KEYS = ("table", "item", "unit")
_TOTALS, _CHANGES, _MONEY, _LIMITS = "Totals", "What changed", "Where the money moves", "Limits"
# What one design has to say in a table: a value, by item and unit.
Cells = dict[tuple[str, str], Any]


def compare(
    case: Case,
    *designs: Source | Result | Sequence[Source | Result],
    names: Sequence[str] | None = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> "Comparison":
    """Evaluate designs in one case, and set each beside the first, which is the base.

    A design that breaks a limit is compared too, at the cost that it would have, and is marked.

    Args:
        case: from `load`, or built with `Case`.
        designs: two or more, or a list of them, each as in `evaluate`.
        names: one for each; by default their files' names, or "design 1" and so on.
        seed: of the searches for schedules.
        time_limit: seconds for all the designs together.

    Raises:
        InputError: for a design that cannot be read, before any is evaluated.
    """
    given: Sequence[Any] = (
        designs[0] if len(designs) == 1 and isinstance(designs[0], list | tuple) else designs
    )
    if not 2 <= len(given) <= MOST_DESIGNS:
        raise InputError.at("compare", f"has {len(given)} designs; give from 2 to {MOST_DESIGNS}")
    labels = _names(given) if names is None else list(map(str, names))
    if not len(given) == len(labels) == len(set(labels) - {"", *_KEYS}):
        raise InputError.at("names", f"give {len(given)} different names, other than {', '.join(_KEYS)}")
    given = [_costed(one).design or one.to_dict() if isinstance(one, Result) else one for one in given]
    for design in given:
        read_design(case, design)
    deadline, results = Deadline(time_limit), {}
    for done, (label, design) in enumerate(zip(labels, given, strict=True)):
        seconds = time_limit and max(deadline.remaining / (len(given) - done), 1e-3)
        results[label] = evaluate(case, design, seed=seed, time_limit=seconds)
    shown = {label: _costed(result) for label, result in results.items()}
    rows = (
        *(row for row in _table(_TOTALS, shown, _totals, everything=True) if any(row[n] for n in labels)),
        *_table(_CHANGES, shown, _choices),
        *sorted(_table(_MONEY, shown, _spending, absent=0.0), key=_cost_line),
        *_table(_LIMITS, shown, _limits, everything=True),
    )
    shared = set.intersection(*(set(result.notes) for result in results.values()))
    own = (f"{label}: " * (note not in shared) + note for label, one in results.items() for note in one.notes)
    notes = tuple(dict.fromkeys(own))
    return Comparison(min(results.values(), key=_rank), rows, notes, results)


def _costed(result: Result) -> Result:
    return result.nearest or result


def _rank(result: Result) -> tuple[float, float]:
    """By the case's objective. A design that breaks a limit comes last."""
    if result.cost is None or result.campaign_time is None:
        return math.inf, math.inf
    if result.profit is not None:
        return -result.profit, result.cost.total
    if result.profit is not None:
        return 0.0, -result.profit
    return result.campaign_time if result.case.objective == "makespan" else 0.0, result.cost.total


def _names(designs: Sequence[Any]) -> list[str]:
    names: list[str] = []
    for number, design in enumerate(designs, 1):
        name = f"design {number}"
        if isinstance(design, str | Path):
            path = Path(design).absolute()
            name = (path.parent.name if path.name == "result.json" else path.name) or name
            name = name.removesuffix(".toml").removesuffix(".json").removesuffix(".design")
        while name in (*names, *_KEYS, ""):
            name += f" ({number})"
        names.append(name)
    return names


def _table(
    title: str,
    results: Mapping[str, Result],
    cells_of: Callable[[Result], Cells],
    everything: bool = False,
    absent: float | None = None,
) -> Iterator[Row]:
    """A row for each item on which the designs differ, or for `everything`."""
    cells = {name: cells_of(result) for name, result in results.items()}
    priced = [name for name, result in results.items() if result.cost is not None]
    for key in dict.fromkeys(key for own in cells.values() for key in own):
        values = {name: own.get(key, absent if name in priced else None) for name, own in cells.items()}
        if everything or not all(_same(values[name], values[priced[0]]) for name in priced):
            yield dict(zip(_KEYS, (title, *key), strict=True)) | values


def _same(one: Any, other: Any) -> bool:
    numbers = isinstance(one, float) and isinstance(other, float)
    return math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-9) if numbers else bool(one == other)


def _totals(result: Result) -> Cells:
    if result.cost is None:
        return {}
    cells: Cells = {("cost", result.case.currency): result.cost.total}
    cells |= {(line, result.case.currency): result.cost[line] for line in LINES}
    cells["profit", result.case.currency] = result.profit
    cells["campaign time", "h"] = result.campaign_time
    if result.schedule and result.case.costing == "scheduled":
        cells["finished batches", ""] = float(result.schedule.finished_batches(result.case))
    return cells


def _choices(result: Result) -> Cells:
    """The units of each task, the settings, and every other value, which a design file may have changed."""
    if result.design is None:
        return {}
    case, cells = result.case, Cells()
    owners = {product.name: f"{product.name}." * (len(case.products) > 1) for product in case.products}
    for name, product in result.design.products.items():
        for stage in product.stages:
            for task in stage.tasks:
                last = task == stage.tasks[-1]
                cells[f"{owners[name]}{task}: units", ""] = unit_names(stage)
                cells[f"{owners[name]}{task}: then", ""] = stage.storage if last else "same unit"
    cells |= {
        (f"{row['product']}: amount", row["unit"]): row["amount"] for row in result.rows.get("production", ())
    }
    stated = settings_of(case)
    for row in result.rows["settings"]:
        scale = Scale.of_setting(stated[row["product"], row["setting"]])
        item = owners[row["product"]] + row["setting"] + (f", step {row['step']}" if row["step"] else "")
        cells[item, scale.unit] = scale.written(row["value"])
    settings = tuple(f"products.{product}.tasks.{name}." for product, name in stated)
    others = (leaf for leaf in leaves(case.to_dict()) if not f"{leaf[0]}.".startswith(settings))
    return cells | {(path, ""): value for path, value in others}


def _spending(result: Result) -> Cells:
    """Each cost line by component or by unit, with what these leave of it, so that all add up."""
    if result.cost is None:
        return {}
    case, rows = result.case, result.rows
    parts: dict[str, dict[str, float]] = {line: defaultdict(float) for line in LINES}
    added: dict[str, float] = defaultdict(float)
    for row in rows["balances"]:
        data = case.components[row["component"]]
        added[row["component"]] += row["added"]
        parts["waste"][row["component"]] += row["wasted"] * data.molar_price(data.disposal)
    parts["materials"] |= bill_of(added, case.components)
    for row in rows.get("unit_use", ()):
        parts["rental"][row["unit"]] += row["rent"]
    hours = {row["product"]: row["campaign_time"] for row in rows["costs"]}
    rented = {(row["product"], row["unit"]): row["rental"] for row in rows["units"]}
    for (product, unit), rate in () if rows.get("unit_use") else rented.items():
        parts["rental"][unit] += rate * hours[product]
    for row in rows.get("orders", ()):
        parts["lateness"][row["name"]] += row["cost"]
    cells = Cells()
    for line, own in parts.items():
        cells |= {(f"{line}: {name}", case.currency): value for name, value in own.items() if value}
        rest = result.cost[line] - sum(own.values())
        if abs(rest) > 1e-7 * abs(result.cost.total):
            cells[f"{line}: credits and other" if any(own.values()) else line, case.currency] = rest
    return cells


def _cost_line(row: Row) -> int:
    return LINES.index(row["item"].partition(":")[0])


def _limits(result: Result) -> Cells:
    cells = Cells()
    for row in result.rows.get("limits", ()):
        if not row["limit"].endswith(": its range") and None not in (row["bound"], row["value"]):
            scale = Scale.of(Quantity(row["bound"], row["unit"], row["stated"]))
            owner = f"{row['product']}, " * (bool(row["product"]) and len(result.case.products) > 1)
            cells[f"{owner}{row['limit']}, {row['sense']} {row['stated']}", scale.unit] = scale.written(
                row["value"]
            )
    return cells


@dataclass(frozen=True, repr=False)
class Comparison(Study):
    """`results` has each design's Result by its name, and `result` the best of those that meet every limit.

    `table` has a column for each design, and a row for each total, change, move of money and limit.
    """

    results: Mapping[str, Result]

    name: ClassVar[str] = "compare"

    @property
    def findings(self) -> list[str]:
        return list(self._findings())

    def _findings(self) -> Iterator[str]:
        (base, first), *others = self.results.items()
        for name, result in self.results.items():
            if result.cost is None:
                priced = (
                    "is not feasible, and is priced as if it were" if result.nearest else "cannot be priced"
                )
                yield f"{name} {priced}: {'; '.join(result.reasons)}"
        before, currency = _costed(first), first.case.currency
        for name, after in ((name, _costed(result)) for name, result in others):
            if before.cost is None or after.cost is None:
                continue
            total, extra = before.cost.total, after.cost.total - before.cost.total
            share = f" ({figure(100 * abs(extra / total), 3)} %)" if total else ""
            amount = f"{money(abs(extra), total)} {currency}{share} {'more' if extra > 0 else 'less'} than"
            text = f"{name} costs {'the same as' if _same(total, after.cost.total) else amount} {base}"
            hours = [figure(own.campaign_time or 0) for own in (after, before)]
            text += f", and takes {hours[0]} h against {hours[1]} h."
            if before.profit is not None and after.profit is not None:
                profits = [money(own, after.profit) for own in (after.profit, before.profit)]
                text += f" Its profit is {profits[0]} against {profits[1]}."
            moves = sorted(self._moves(name).items(), key=lambda move: -abs(move[1]))[:3]
            listed = "; ".join(f"{item} {'+' * (value > 0)}{money(value, total)}" for item, value in moves)
            yield text + f" The largest moves: {listed}." * bool(moves)
        if self.result.design:
            best = next(name for name, result in self.results.items() if result is self.result)
            yield f"The best of those that meet every limit is {best}."

    def _moves(self, name: str) -> dict[str, float]:
        """What a design spends beyond the base, by item."""
        base, rows = next(iter(self.results)), (row for row in self.rows if row["table"] == _MONEY)
        known = (
            row for row in rows if None not in (row[name], row[base]) and not _same(row[name], row[base])
        )
        return {row["item"]: row[name] - row[base] for row in known}

    def _sheets(self) -> list[Sheet]:
        base, *others = names = list(self.results)
        heads = [name + " (infeasible)" * (self.results[name].cost is None) for name in names]
        sheets = []
        for title in (_TOTALS, _CHANGES, _MONEY, _LIMITS):
            moved = others if title in (_TOTALS, _MONEY) else []
            rows = [
                [row["item"], row["unit"], *(row[name] for name in names)]
                + [None if None in (row[name], row[base]) else _gain(row[name], row[base]) for name in moved]
                for row in self.rows
                if row["table"] == title
            ]
            header = ("item", "unit", *heads, *(f"{name} − {base}" for name in moved))
            sheets.append(Sheet("Limits compared" if title == _LIMITS else title, header, rows))
        return sheets

    def _charts(self) -> "list[Chart]":
        from batchopt.report.comparison_charts import comparison_charts

        base, *others = self.results
        costs = {
            name + "\n(infeasible)" * (result.cost is None): cost
            for name, result in self.results.items()
            if (cost := _costed(result).cost)
        }
        moves = {f"{name} against {base}": own for name in others if (own := self._moves(name))}
        return comparison_charts(costs, moves, self.result.case.currency)


def _gain(value: float, base: float) -> float:
    return 0.0 if _same(value, base) else value - base
