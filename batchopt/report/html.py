"""report.html, one file that needs no network, and the tables that notebooks show."""

import base64
import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from batchopt.report.batch_sheet import StageSheet, advice, batch_sheets, caution
from batchopt.report.flow_diagram import flow_diagrams
from batchopt.report.sheets import NEAREST, Sheet, result_sheets
from batchopt.report.summary import certainty, figure, money, tank_rentals

if TYPE_CHECKING:
    from batchopt.results.result import Result

MOST_ROWS = 1000
_MOST_REASONS = 4
_PAGE = Path(__file__).parent / "page"


@dataclass(frozen=True)
class Section:
    """A part of the page. What it holds is shown in the order of these fields."""

    title: str
    findings: Sequence[str] = ()
    pictures: Sequence[tuple[str, bytes]] = ()  # a description, and a PNG
    gantt: dict[str, Any] | None = None
    curves: Sequence[Any] = ()
    sheets: Sequence[Sheet] = ()
    batch_sheets: Sequence[tuple[str, str, Sequence[StageSheet]]] = ()  # each with its title and advice
    flows: Sequence[Any] = ()
    folded: bool = False  # whether its tables are closed until clicked


def write_report(result: "Result", path: str | Path, study: Section | None = None) -> None:
    """The page on a result. With `study`, that comes first and the result is today's design."""
    script = "".join((_PAGE / name).read_text("utf-8") for name in ("gantt.js", "batch_sheet.js"))
    page = _templates().get_template("report.html")
    text = page.render(
        title=result.case.name or "Batch process design",
        study=study,
        answer=_answer(result),
        sections=_sections(result.nearest or result),
        style=(_PAGE / "report.css").read_text("utf-8"),
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
    )
    Path(path).write_text(text, encoding="utf-8", newline="\n")


def notebook_html(result: "Result") -> str:
    answer, sheets = _answer(result), _narrowed(result)
    lines = [f"{result.status}: {answer['meaning']}", *result.reasons]
    lines += [*filter(None, [answer["nearest"]]), *(f"{k}: {v}" for k, v in answer["figures"])]
    names = ("lines", "orders", "stages", "settings", "limits", "alternatives")
    shown = [sheets[name] for name in names if name in sheets]
    return fragment(result.case.name, [*lines, *answer["notes"]], shown)


def fragment(title: str, findings: Sequence[str], sheets: Sequence[Sheet]) -> str:
    """Plain HTML, which takes the notebook's own style."""
    return _templates().get_template("notebook.html").render(title=title, findings=findings, sheets=sheets)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=FileSystemLoader(_PAGE),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"base64": _base64, "cell": cell, "head": lambda items, count: items[:count]}
    templates.globals |= {"MOST_ROWS": MOST_ROWS, "numeric": numeric, "numbered": _numbered}
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


def _numbered(names: Iterable[str]) -> list[tuple[str, int]]:
    return [(name, place) for place, name in enumerate(names)]


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def cell(value: Any, share: bool = False) -> str:
    """A table's cell as text."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if isinstance(value, datetime):
        return f"{value + timedelta(seconds=30 * (value.year < 9999)):%a %Y-%m-%d %H:%M}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{100 * value:.1f} %" if share else figure(value + 0.0)
    return str(value)


def numeric(sheet: Sheet) -> list[bool]:
    """Which columns hold numbers, and so stand flush right."""
    return [
        all(row[i] is None or (isinstance(row[i], int | float) and type(row[i]) is not bool) for row in rows)
        for rows in [sheet.rows[:MOST_ROWS]]
        for i in range(len(sheet.header))
    ]


def _answer(result: "Result") -> dict[str, Any]:
    case, figures, outer, result = result.case, [], result, result.nearest or result
    if result.cost is not None and result.campaign_time is not None:
        total = result.cost.total
        if result.profit is not None:
            figures.append(("Profit", f"{money(result.profit, result.profit)} {case.currency}"))
        figures.append(("Cost", f"{money(total, total)} {case.currency}"))
        steady = case.costing == "steady"
        figures.append(("Campaign" + ", steady cycling" * steady, f"{figure(result.campaign_time)} h"))
        if steady and result.schedule:
            figures.append(("In whole batches", f"{figure(result.schedule.makespan)} h"))
        if case.horizon:
            figures.append(("Horizon", case.horizon.text))
        if orders := result.rows.get("orders"):
            figures.append(("Orders on time", f"{sum(not row['late'] for row in orders)} of {len(orders)}"))
        if len(case.products) == 1:
            figures += [("Units", row["units"]) for row in result.rows.get("alternatives", ())[:1]]
    reasons = list(outer.reasons)
    if outer.nearest and len(reasons) > _MOST_REASONS + 1:
        reasons[_MOST_REASONS:] = [f"and {len(reasons) - _MOST_REASONS} more, under the chart"]
    return {
        "status": result.status,
        "meaning": certainty(outer),
        "figures": figures,
        "reasons": reasons,
        "nearest": NEAREST if outer.nearest else "",
        "notes": tuple(dict.fromkeys((*outer.notes, *result.notes, *case.notes))),
    }


def _narrowed(result: "Result") -> dict[str, Sheet]:
    """The tables, less what would only repeat the answer."""
    sheets = result_sheets(result)
    if not result.runners_up:
        sheets.pop("alternatives", None)
    if len(result.case.products) > 1:
        return sheets
    return {name: sheet.without("product") for name, sheet in sheets.items() if name != "costs"}


def _sections(result: "Result") -> list[Section]:
    from batchopt.report.curves import build_up_curves, trajectory_curves

    sheets = _narrowed(result)

    def take(*names: str) -> tuple[Sheet, ...]:
        return tuple(sheets.pop(name) for name in names if name in sheets)

    lots = "lots" in sheets and len(sheets["lots"].rows) > MOST_ROWS and take("lots")
    traced = ["result.xlsx has the way of each lot through storage."] * bool(lots)
    inputs = Section("Inputs", sheets=take("plant", "inputs", "exclusions"), folded=True)
    basis = ["Amounts are for the batch as the case states it, before it is scaled to a unit."]
    rentals = [
        f"The storage after {tank.after[0][1]} of {tank.after[0][0]} {words}."
        for tank in (result.schedule.tanks if result.schedule else ())
        if (words := tank_rentals(result.case, tank))
    ]
    forms = tuple(
        (f"Batch sheet for {name}{caution(result)}", advice(result, name), stages)
        for name, stages in batch_sheets(result).items()
    )
    sections = [
        Section(
            "Schedule",
            rentals,
            gantt=_gantt(result),
            sheets=take("broken", "orders", "moves", "resources", "stock_balance"),
        ),
        Section("Cost", sheets=take("lines", "costs", "production")),
        Section(
            "Settings and units", sheets=take("rounding", "rounded_charges", "settings", "unit_use", "units")
        ),
        Section("What limits it", sheets=take("delays", "stages", "limits", "one_more")),
        Section(
            "Recipe",
            flows=tuple(flow_diagrams(result)),
            curves=tuple(build_up_curves(result)),
            sheets=take("streams", "loops"),
        ),
        Section("Batch sheet", batch_sheets=forms),
        Section("Trajectories", basis, curves=tuple(trajectory_curves(result))),
        Section("Materials", traced, sheets=take("charges", "balances", "lots", "build_up", "stock")),
        Section("Alternatives", sheets=take("alternatives")),
        Section("Further tables", sheets=tuple(sheets.values())),
        inputs,
    ]
    return [section for section in sections if section != Section(section.title, section.findings)]


def _gantt(result: "Result") -> dict[str, Any] | None:
    from batchopt.report.gantt.page import page_data
    from batchopt.report.gantt.timeline import Timeline

    if result.schedule is None:
        return None
    return page_data(Timeline(result.case, result.schedule, result.bottleneck_units, result.rows))
