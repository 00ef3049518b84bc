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

_PRODUCTS_IN_FULL, _ORDERS_IN_FULL, _DELAYS = 3, 20, 4
_RENTED = {
    "campaign": 'from hour 0 to the last discharge (rental_basis = "campaign")',
    "span": 'from their first activity to their last (rental_basis = "span")',
    "use": 'while they are occupied (rental_basis = "use")',
}
_WAITS = {
    "shifts": "waiting for a shift",
    "outage": "waiting out an outage",
    "release": "waiting for a release",
}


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
            ending = "" if stage is product.stages[-1] else " / "  # of a branch
            text += ending if stage.storage is None else " | " if stage.stored else " > "
        parts.append(text)
    return "; ".join(parts)


def certainty(result: "Result") -> str:
    """What the status promises, in words, with the rules that a proof rests on."""
    rules = " under steady costing, where units run full" * (result.case.costing == "steady")
    rules += f", given {' and '.join(result.assumptions)}" * bool(result.assumptions)
    if result.status == "infeasible" and result.cost is not None:
        return "the nearest miss"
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
    if result.profit is not None:
        if result.upper_bound is None:
            return "the best found, with no proof that it is the most profitable"
        most = f"{money(result.upper_bound, result.profit)} {result.case.currency}"
        return (
            f"proved: no plan earns more{rules}"
            if result.proved
            else f"no plan earns more than {most}{rules}"
        )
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
    case = (result.nearest or result).case
    lines = [case.name] if case.name else []
    lines.append(f"Status: {result.status} ({certainty(result)})")
    lines += [f"  - {reason}" for reason in result.reasons]
    outer, result = result, result.nearest or result
    if outer.nearest:
        lines += ["", "The nearest design, which misses the above:"]
    if result.cost is not None and result.campaign_time is not None:
        total = result.cost.total
        if result.profit is not None:
            lines.append(f"Profit: {money(result.profit, result.profit)} {case.currency}")
        lines.append(f"Cost: {money(total, total)} {case.currency}")
        lines += aligned(
            [[name, money(result.cost[name], total)] for name in LINES if result.cost[name]], [1]
        )
        if case.costing == "scheduled" and (case.campaigns == "mixed" or case.rental_basis != "campaign"):
            lines.append(f"  units are rented {_RENTED[case.rental_basis]}")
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
        lines += (
            _orders(result)
            + _resources(result)
            + _delays(result)
            + _moves(result)
            + _tanks(result)
            + _loops(result)
            + _stock(result)
            + _limits(result)
            + _runners_up(result)
        )
    lines += [f"\nNote: {note}" for note in dict.fromkeys((*outer.notes, *result.notes, *case.notes))]
    effort = outer.effort
    if result.method not in ("evaluate", "replan"):
        counts = {"simulations": effort.simulations, "cost evaluations": effort.costings}
        work = "".join(f"{count:,} {name}, " for name, count in counts.items() if count)
        lines += ["", f"Method {result.method}: {work}{outer.seconds:.2f} s"]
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


def _moment(result: "Result", hours: float | None) -> str:
    date = result.schedule.date(hours) if result.schedule and hours is not None else None
    return "" if hours is None else f"{date:%Y-%m-%d %H:%M}" if date else f"{figure(hours)} h"


def _orders(result: "Result") -> list[str]:
    """Of a long order book, only those that are late."""
    if not (orders := result.rows.get("orders")):
        return []
    late = [row for row in orders if row["late"]]
    shown = orders if len(orders) <= _ORDERS_IN_FULL else sorted(late, key=lambda row: -row["late"])
    rows = [["order", "product", "due", "finish", ""]]
    for row in shown[:_ORDERS_IN_FULL]:
        mark = f"{figure(row['late'], 4)} h late" if row["late"] else ""
        rows.append(
            [row["name"], row["product"], *(_moment(result, row[k]) for k in ("due", "finish")), mark]
        )
    title = f"Orders: {len(late)} of {len(orders)} late" if late else f"Orders: all {len(orders)} on time"
    return ["", title, *(aligned(rows) if shown else ())]


def _resources(result: "Result") -> list[str]:
    rows = [
        [
            row["resource"],
            f"peaks at {figure(row['peak'])} of {figure(row['capacity'])} {row['unit']}",
            f"full for {figure(row['hours_full'], 4)} h" if row["hours_full"] else "",
        ]
        for row in result.rows.get("resources", ())
    ]
    return ["", "Resources", *aligned(rows)] if rows else []


def _delays(result: "Result") -> list[str]:
    hours: dict[tuple[str, str], float] = {}
    for row in result.rows.get("delays", ()):
        shared = (row["resource"], "in use, while other work waits")
        key = shared if row["resource"] else (row["unit"], _WAITS.get(row["cause"]) or row["cause"])
        # A mended plan's path starts at `now`, and the time before that is no delay.
        past = ((result.schedule and result.schedule.now) or 0.0) * (row["cause"] == "release")
        hours[key] = hours.get(key, 0.0) + row["hours"] - past
    longest = sorted(hours, key=lambda key: -hours[key])[:_DELAYS]
    rows = [[f"{figure(hours[key], 4)} h", *key] for key in longest if hours[key] > 0]
    return ["", "What delays the plan most", *aligned(rows, [0])] if len(rows) > 1 else []


def _moves(result: "Result") -> list[str]:
    if not result.schedule or result.schedule.now is None:
        return []
    batches: dict[str, set[tuple[str, str, int]]] = {}
    for row in result.rows.get("moves", ()):
        batches.setdefault(row["change"], set()).add((row["product"], row["task"], row["batch"]))
    words = {"unit": "in another unit", "time": "at another time", "size": "of another size"}
    rows = [[str(len(own)), words.get(change, change)] for change, own in batches.items()]
    kept = f"All that began before {_moment(result, result.schedule.now)} is kept."
    return (
        ["", f"{kept} Steps of batches that changed:", *aligned(rows, [0])]
        if rows
        else ["", f"{kept} Nothing moved."]
    )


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


def _loops(result: "Result") -> list[str]:
    rows = []
    for row in result.rows.get("loops", ()):
        paid = (row["first_charge"] or 0.0) + (row["last_disposal"] or 0.0)
        tank = "" if row["tank"] is None else f"needs a tank of {figure(row['tank'], 4)} L"
        route = f"{row['stream']} to {row['target']}"
        if row["stream"] == f"the heel of {row['target']}":
            route, tank = row["stream"], tank.replace("needs a tank of", "keeps")
        filling = f"filled and emptied for {money(paid, paid)} {result.case.currency}" if paid else ""
        rows.append([route, tank, filling])
    return ["", "Recycles", *aligned(rows)] if rows else []


def _stock(result: "Result") -> list[str]:
    rows = [
        [row["stock"], *(figure(row[key]) for key in ("initial", "given", "taken", "final")), row["unit"]]
        for row in result.rows.get("stock_balance", ())
    ]
    header = ["", "at first", "given", "taken", "at last", ""]
    return ["", "Stock", *aligned([header, *rows], [1, 2, 3, 4])] if rows else []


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
    written = map(scale.written, steps if isinstance(steps, tuple) else (steps,))
    # A solver stops just inside a bound, which would show at 0 °C.
    values = [figure(round(value, 4) + 0.0 if scale.offset else value) for value in written]
    if len(values) > 6:
        return f"{', '.join(values[:3])}, ..., {values[-1]} {scale.unit} in {len(values)} steps"
    return f"{', '.join(values)} {scale.unit}"


def _limits(result: "Result") -> list[str]:
    rows = []
    for row in result.rows.get("limits", ()):
        if row["binding"]:
            owner = f"{row['product']}, " if row["product"] and len(result.case.products) > 1 else ""
            worth = ""
            if row["marginal"]:
                per, price = row["marginal_per"], row["marginal"]
                per, price = (per, price) if per else ("0.01", price / 100)
                worth = f"easing it saves {figure(price, 4)} {result.case.currency} per {per}"
            rows.append([owner + row["limit"], f"{row['sense']} {row['stated']}", worth])
    return ["", "Binding limits", *aligned(rows)] if rows else []
