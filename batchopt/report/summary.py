"""The short account of a result that the terminal shows."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from batchopt.case.case import Case
from batchopt.case.design import Design, SettingValue, Stage
from batchopt.case.quantities.written import Scale
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.cost import LINES
from batchopt.plant.operations import TankLevels
from batchopt.report.tables import Row

if TYPE_CHECKING:
    from batchopt.results.result import Result

_PRODUCTS_IN_FULL = 3


def figure(value: float, digits: int = 5) -> str:
    """About `digits` significant figures, with thousands marked and no exponent in the usual range."""
    if not value or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def clock(hours: float) -> str:
    """A time as an operator reads it: "2 h 35 min". Under ten minutes it has seconds."""
    minutes, seconds = divmod(round(hours * 3600), 60) if hours < 1 / 6 else (round(hours * 60), 0)
    parts = zip((*divmod(minutes, 60), seconds), ("h", "min", "s"), strict=True)
    return " ".join(f"{count:,} {unit}" for count, unit in parts if count) or "0 min"


def money(value: float, total: float) -> str:
    """Whole money, or cents where the `total` is small."""
    return f"{round(value):,}" if abs(total) >= 10_000 else f"{round(value, 2) + 0.0:,.2f}"


def aligned(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Indented columns; those in `right` are flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (
        [c.rjust(widths[i]) if i in right else c.ljust(widths[i]) for i, c in enumerate(r)] for r in rows
    )
    return ["  " + "  ".join(row).rstrip() for row in cells]


def stage_name(stage: Stage) -> str:
    return " + ".join(stage.tasks)


def unit_names(stage: Stage) -> str:
    """Units out of phase are listed with commas, and those in phase are joined by '&'."""
    return ", ".join(" & ".join(group) for group in stage.groups)


def layout_name(design: Design) -> str:
    """The units of each stage. A '|' marks storage between stages, and a '>' none."""
    parts = []
    for name, product in design.products.items():
        text = f"{name}: " if len(design.products) > 1 else ""
        for stage in product.stages:
            text += unit_names(stage) + (f" ({stage_name(stage)})" if len(stage.tasks) > 1 else "")
            text += "" if stage.storage is None else " | " if stage.stored else " > "
        parts.append(text)
    return "; ".join(parts)


def certainty(result: "Result") -> str:
    """What the status promises, in words, with the rules that a proof rests on."""
    rules = " under steady costing, where units run full" * (result.case.costing == "steady")
    rules += f", given {' and '.join(result.assumptions)}" * bool(result.assumptions)
    if result.cost is None:
        if result.method == "evaluate":
            return "this design breaks a limit" if result.proved else "no way was found to run this design"
        return (
            f"proved: no design exists{rules}"
            if result.proved
            else "no design was found, though one may exist"
        )
    if result.method == "evaluate":
        return "this design meets every limit"
    total, bound = result.cost.total, result.lower_bound
    timed, hours = result.case.objective == "makespan", result.campaign_time
    if bound is None:
        return f"the best found, with no proof that it is the {'shortest' if timed else 'cheapest'}"
    if timed:
        return (
            f"proved: no design is shorter{rules}"
            if bound == hours
            else f"no design takes less than {figure(bound)} h{rules}"
        )
    if bound == total:
        return f"proved: no design is cheaper{rules}"
    gap = f", a gap of {100 * (total - bound) / abs(total):.2g} %" if total else ""
    return f"no design costs less than {money(bound, total)} {result.case.currency}{rules}{gap}"


def summary(result: "Result") -> str:
    case = result.case
    lines = [case.name] if case.name else []
    lines.append(f"Status: {result.status} ({certainty(result)})")
    lines += [f"  - {reason}" for reason in result.reasons]
    if result.cost is not None and result.campaign_time is not None:
        total = result.cost.total
        lines.append(f"Cost: {money(total, total)} {case.currency}")
        lines += aligned(
            [[name, money(result.cost[name], total)] for name in LINES if result.cost[name]], [1]
        )
        campaign = f"Campaign: {figure(result.campaign_time)} h"
        if case.costing == "steady" and result.schedule:
            campaign += f" of steady cycling; {figure(result.schedule.makespan)} h in whole batches"
        lines.append(campaign + (f" (horizon {case.horizon.text})" if case.horizon else ""))
        lines += _dates_and_bound(result)
        if len(case.products) > _PRODUCTS_IN_FULL:
            lines += ["", *_products_in_brief(result)]
        else:
            for product in case.products:
                lines += ["", f"Product {product.name}, {product.demand.text}"]
                lines += _product(result, product.name)
        lines += _tanks(result) + _limits(result) + _runners_up(result)
    lines += [f"\nNote: {note}" for note in (*result.notes, *case.notes)]
    effort = result.effort
    if result.method != "evaluate":
        work = f"{effort.simulations:,} simulations, {effort.costings:,} cost evaluations"
        lines += ["", f"Method {result.method}: {work}, {result.seconds:.2f} s"]
    return "\n".join(lines)


def _of(result: "Result", name: str, product: str) -> list[Row]:
    return [row for row in result.rows[name] if row["product"] == product]


def _runners_up(result: "Result") -> list[str]:
    """Each with what it adds to the objective. A slower one may be cheaper."""
    (best, *others), rows = result.rows["alternatives"][:6], []
    for row in others:
        extra = money(row["extra_cost"], best["cost"])
        rows.append([f"{'+' * (extra[0] != '-')}{extra} {result.case.currency}", row["units"]])
        if result.case.objective == "makespan":
            hours = round(row["campaign_time"] - best["campaign_time"], 6)
            rows[-1].insert(0, f"+{figure(hours if hours > 0 else 0.0)} h")
    return ["", "Runners-up", *aligned(rows, range(len(rows[0]) - 1))] if rows else []


def _dates_and_bound(result: "Result") -> Iterator[str]:
    schedule = result.schedule
    if schedule and schedule.start_date:
        end = schedule.date(schedule.makespan)
        yield f"  from {schedule.start_date:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
    if schedule and schedule.lower_bound and campaigns_of(result.case).interleaved:
        yield f"  no order of these batches takes less than {figure(schedule.lower_bound)} h"


def _products_in_brief(result: "Result") -> Iterator[str]:
    rows = [["product", "demand", "units", "settings"]]
    for product in result.case.products:
        units = " -> ".join(row["units"] for row in _of(result, "stages", product.name))
        settings = "; ".join(" ".join(pair).strip() for pair in _free_settings(result, product.name))
        rows.append([product.name, product.demand.text, units, settings])
    yield from aligned(rows if any(row[3] for row in rows[1:]) else [row[:3] for row in rows])
    yield f"  bottleneck: {', '.join(result.bottleneck_units)}"


def tank_rentals(case: Case, tank: TankLevels) -> str:
    """Which of a storage point's named tanks are rented; empty if it has none."""
    named = case.storage.after(*tank.after[0]).tanks if tank.capacity is not None else ()
    rented = ", ".join(one.name for one in named if one.name not in tank.idle)
    if not tank.idle:
        return rented and f"rents {rented}"
    idle = ", ".join(tank.idle)
    return f"rents {rented}, not {idle}" if rented else f"does not rent {idle}: batches pass straight through"


def _tanks(result: "Result") -> list[str]:
    rows = [
        [
            tank.name,
            f"peaks at {figure(tank.size if tank.capacity != 0 else 0.0, 4)} L",
            f"(a batch from each side: {figure(tank.estimate, 4)} L)",
            tank_rentals(result.case, tank),
        ]
        for tank in (result.schedule.tanks if result.schedule else ())
    ]
    return ["", "Storage", *aligned(rows)] if rows else []


def _product(result: "Result", product: str) -> Iterator[str]:
    rows = [["stage", "units", "load", "then", ""]]
    for row in _of(result, "stages", product):
        mark = f"bottleneck ({row['limited_by']})" if row["bottleneck"] else ""
        rows.append([row["stage"], row["units"], f"{100 * row['load']:.0f} %", row["storage"] or "", mark])
    yield from aligned(rows, [2])
    if settings := _free_settings(result, product):
        yield ""
        yield from aligned(settings)


def _free_settings(result: "Result", product: str) -> list[list[str]]:
    """In the units in which the case states them."""
    assert result.design is not None
    (stated,) = (own.settings for own in result.case.products if own.name == product)
    chosen = result.design.products[product].settings
    return [[name, _profile(value, Scale.of_setting(stated[name]))] for name, value in chosen.items()]


def _profile(steps: SettingValue, scale: Scale) -> str:
    values = [figure(scale.written(step)) for step in (steps if isinstance(steps, tuple) else (steps,))]
    if len(values) > 6:
        return f"{', '.join(values[:3])}, ..., {values[-1]} {scale.unit} in {len(values)} steps"
    return f"{', '.join(values)} {scale.unit}"


def _limits(result: "Result") -> list[str]:
    rows = []
    for row in result.rows["limits"]:
        if row["binding"]:
            owner = f"{row['product']}, " if row["product"] and len(result.case.products) > 1 else ""
            worth = ""
            if row["marginal"]:
                per, price = row["marginal_per"], row["marginal"]
                per, price = (per, price) if per else ("0.01", price / 100)
                worth = f"easing it saves {figure(price, 4)} {result.case.currency} per {per}"
            rows.append([owner + row["limit"], f"{row['sense']} {row['stated']}", worth])
    return ["", "Binding limits", *aligned(rows)] if rows else []
