"""A product's batch sheet, laid out for the page and for the workbook."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from batchopt.report.sheets import Sheet
from batchopt.report.summary import clock, figure
from batchopt.report.tables import Row

if TYPE_CHECKING:
    from batchopt.results.result import Result

ACROSS = 6  # columns of batches that fit a printed page
_RECYCLE = (
    "Batches that start before anything returns have their own steps. The others are shown at the steady "
    "state, which the early ones only approach: measure what returns, and top up to the stated totals."
)
_NOT_IN_TITLES = re.compile(r"[\\/*?:\[\]']")  # Excel refuses these in the name of a sheet


class BatchColumn(NamedTuple):
    """The batches of one size in one unit. `heading` is its lines of text."""

    heading: tuple[str, ...]
    batches: Sequence[int]


class SheetLine(NamedTuple):
    """One line as it is printed. A cell has a text for each measure, such as kg and L."""

    step: int | None
    text: str
    kind: str  # "task", "step", "item" or "detail"
    cells: Sequence[Sequence[str]]


@dataclass(frozen=True)
class StageSheet:
    """The lines of one stage."""

    stage: str
    columns: Sequence[BatchColumn]
    rows: Sequence[Row]  # of the table `batch_sheet`, with a value for each of these columns

    def parts(self) -> "Iterator[StageSheet]":
        """The same in tables that are narrow enough to print."""
        across = math.ceil(len(self.columns) / math.ceil(len(self.columns) / ACROSS))
        for first in range(0, len(self.columns), across):
            kept = slice(first, first + across)
            rows = [{**row, "values": row["values"][kept]} for row in self.rows]
            yield StageSheet(self.stage, self.columns[kept], rows)

    def steps(self) -> Iterator[tuple[int | None, str, list[Row]]]:
        """Each step's number, text and rows. The heading of a task has no number."""
        for (task, number), group in groupby(self.rows, itemgetter("task", "step")):
            rows = list(group)
            yield number, rows[0]["instruction"] or f"Task {task}", [row for row in rows if row["item"]]

    def blocks(self) -> Iterator[list[SheetLine]]:
        """The lines of each step. One that only takes time needs a single line."""
        for number, text, rows in self.steps():
            lines = [SheetLine(number, text, "step" if number else "task", [()] * len(self.columns))]
            for measures in _by_item(rows):
                texts = ([reading(value, own["unit"]) for value in own["values"]] for own in measures)
                kind = "detail" if measures[0]["detail"] else "item"
                lines.append(SheetLine(None, measures[0]["item"], kind, list(zip(*texts, strict=True))))
            if [line.text for line in lines[1:]] == ["time"]:
                lines = [lines[0]._replace(cells=lines[1].cells)]
            yield lines


def _by_item(rows: Sequence[Row]) -> list[list[Row]]:
    groups: list[list[Row]] = []
    for row in rows:
        if groups and all(own["item"] == row["item"] and own["unit"] != row["unit"] for own in groups[-1]):
            groups[-1].append(row)
        else:
            groups.append([row])
    return groups


def batch_sheets(result: "Result") -> dict[str, list[StageSheet]]:
    """The stages of each product's sheet. A result saved by the first release has none."""
    place = itemgetter("product", "stage")
    sizes = {key: list(rows) for key, rows in groupby(result.rows.get("batch_sizes", ()), place)}
    demands = {product.name: product.demand.unit for product in result.case.products}
    found: dict[str, list[StageSheet]] = {}
    for (product, stage), rows in groupby(result.rows.get("batch_sheet", ()), place):
        columns = []
        for size in sizes[product, stage]:
            which = numbered(size["batches"]) or "a full batch" + ", not planned" * bool(result.schedule)
            amount = f"for {reading(size['amount'], demands[product])}"
            columns.append(BatchColumn((size["unit"], which, amount), size["batches"]))
        found.setdefault(product, []).append(StageSheet(stage, columns, list(rows)))
    return found


def workbook_sheets(result: "Result") -> Iterator[Sheet]:
    """A form for each product, with each measure on a line of its own, so that values are numbers."""
    products = batch_sheets(result)
    for number, (product, stages) in enumerate(products.items(), 1):
        rows: list[list[Any]] = []
        headings = set()
        if words := advice(result, product):
            rows.append([None, None, words])
        for stage in stages:
            headings.add(len(rows))
            heads = ("\n".join(column.heading) for column in stage.columns)
            rows.append(["Step", f"Stage {stage.stage}", None, None, *heads])
            for step, text, lines in stage.steps():
                rows.append([step or "", text, None, None])
                for row in lines:
                    lead = rows.pop()[:2] if row is lines[0] else [None, None]
                    rows.append([*lead, "    " * row["detail"] + row["item"], row["unit"], *row["values"]])
        width = max(map(len, rows))
        header = ("", f"Batch sheet for {product}{caution(result)}", *[""] * (width - 2))
        title = "Batch sheet" + f" {number} {_NOT_IN_TITLES.sub(' ', product)}" * (len(products) > 1)
        padded = [row + [None] * (width - len(row)) for row in rows]
        yield Sheet(title[:31].strip(), header, padded, headings=frozenset(headings))


def advice(result: "Result", product: str) -> str:
    """What an operator must know beyond the steps."""
    recycles = any(own.graph.recycles for own in result.case.products if own.name == product)
    return _RECYCLE * recycles


def caution(result: "Result") -> str:
    """What follows the title of a sheet that nobody should run."""
    return " (NOT TO BE RUN: this design breaks a limit)" * (result.status == "infeasible")


def reading(value: float | None, unit: str) -> str:
    """A value to four figures, as an instrument would show it. One that is round already stays as it is."""
    if value is None:
        return ""
    if unit == "h":
        return clock(value)
    if unit in ("°C", "°F", "K"):
        return f"{figure(round(value, 1 + (abs(value - round(value, 2)) < 1e-9)) + 0.0, 6)} {unit}"
    exact = math.isclose(value, float(f"{value:.6g}"), rel_tol=1e-9)
    near_whole = 0.999 < value / (100 if unit == "%" else 1) < 1 and unit in ("", "%")
    return f"{figure(value, 6 if exact or near_whole else 4)} {unit}".strip()


def numbered(batches: Sequence[int]) -> str:
    """Batch numbers in brief: "batches 1 to 9, 12", or "batches 1, 3, … 41" for an even stride."""
    if len(batches) < 2:
        return f"batch {batches[0]}" if batches else ""
    parts, first = [], 0
    while first < len(batches):
        last, stride = first, batches[min(first + 1, len(batches) - 1)] - batches[first]
        while last + 1 < len(batches) and batches[last + 1] - batches[last] == stride:
            last += 1
        if last - first < (2 if stride == 1 else 4):
            parts.append(str(batches[last := first]))
        elif stride == 1:
            parts.append(f"{batches[first]} to {batches[last]}")
        else:
            parts.append(f"{batches[first]}, {batches[first + 1]}, … {batches[last]}")
        first = last + 1
    return "batches " + ", ".join(parts)
