"""The short account of a result that the terminal shows."""

import math
from collections.abc import Iterator, Sequence

from batchopt.case.design import SettingValue
from batchopt.case.quantities.written import Scale
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.cost import LINES
from batchopt.results.outcome import Outcome, Row

_PRODUCTS_IN_FULL = 3


def figure(value: float, digits: int = 5) -> str:
    """About `digits` significant figures, with thousands marked and no exponent in the usual range."""
    if not value or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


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


def certainty(outcome: Outcome) -> str:
    """What the status promises, in words, with the rules that a proof rests on."""
    steady = " under steady costing, where units run full" * (outcome.case.costing == "steady")
    if outcome.cost is None:
        if outcome.method == "evaluate":
            return "this design breaks a limit" if outcome.proved else "no way was found to run this design"
        return (
            f"proved: no design exists{steady}"
            if outcome.proved
            else "no design was found, though one may exist"
        )
    if outcome.method == "evaluate":
        return "this design meets every limit"
    total, bound = outcome.cost.total, outcome.lower_bound
    if bound is None:
        return "the best found, with no proof that it is the cheapest"
    if bound == total:
        return f"proved: no design is cheaper{steady}"
    gap = f", a gap of {100 * (total - bound) / abs(total):.2g} %" if total else ""
    return f"no design costs less than {money(bound, total)} {outcome.case.currency}{steady}{gap}"


def summary(outcome: Outcome) -> str:
    case = outcome.case
    lines = [case.name] if case.name else []
    lines.append(f"Status: {outcome.status} ({certainty(outcome)})")
    lines += [f"  - {reason}" for reason in outcome.reasons]
    if outcome.cost is not None and outcome.campaign_time is not None:
        total = outcome.cost.total
        lines.append(f"Cost: {money(total, total)} {case.currency}")
        lines += aligned(
            [[name, money(outcome.cost[name], total)] for name in LINES if outcome.cost[name]], [1]
        )
        campaign = f"Campaign: {figure(outcome.campaign_time)} h"
        if case.costing == "steady" and outcome.schedule:
            campaign += f" of steady cycling; {figure(outcome.schedule.makespan)} h in whole batches"
        lines.append(campaign + (f" (horizon {case.horizon.text})" if case.horizon else ""))
        lines += _dates_and_bound(outcome)
        if len(case.products) > _PRODUCTS_IN_FULL:
            lines += ["", *_products_in_brief(outcome)]
        else:
            for product in case.products:
                lines += ["", f"Product {product.name}, {product.demand.text}"]
                lines += _product(outcome, product.name)
        lines += _tanks(outcome) + _limits(outcome)
        if others := outcome.rows["alternatives"][1:]:
            rows = [[f"+{money(row['extra_cost'], total)} {case.currency}", row["units"]] for row in others]
            lines += ["", "Runners-up", *aligned(rows[:5], [0])]
    lines += [f"\nNote: {note}" for note in (*outcome.notes, *case.notes)]
    effort = outcome.effort
    if outcome.method != "evaluate":
        work = f"{effort.simulations:,} simulations, {effort.costings:,} cost evaluations"
        lines += ["", f"Method {outcome.method}: {work}, {outcome.seconds:.2f} s"]
    return "\n".join(lines)


def _of(outcome: Outcome, name: str, product: str) -> list[Row]:
    return [row for row in outcome.rows[name] if row["product"] == product]


def _dates_and_bound(outcome: Outcome) -> Iterator[str]:
    schedule = outcome.schedule
    if schedule and schedule.start_date:
        end = schedule.date(schedule.makespan)
        yield f"  from {schedule.start_date:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
    if schedule and schedule.lower_bound and campaigns_of(outcome.case).interleaved:
        yield f"  no order of these batches takes less than {figure(schedule.lower_bound)} h"


def _products_in_brief(outcome: Outcome) -> Iterator[str]:
    rows = [["product", "demand", "units", "settings"]]
    for product in outcome.case.products:
        units = " -> ".join(row["units"] for row in _of(outcome, "stages", product.name))
        settings = "; ".join(" ".join(pair).strip() for pair in _free_settings(outcome, product.name))
        rows.append([product.name, product.demand.text, units, settings])
    yield from aligned(rows if any(row[3] for row in rows[1:]) else [row[:3] for row in rows])
    yield f"  bottleneck: {', '.join(outcome.bottleneck_units)}"


def _tanks(outcome: Outcome) -> list[str]:
    rows = [
        [
            tank.name,
            f"peaks at {figure(tank.size, 4)} L",
            f"(a batch from each side: {figure(tank.estimate, 4)} L)",
        ]
        for tank in (outcome.schedule.tanks if outcome.schedule else ())
    ]
    return ["", "Storage", *aligned(rows)] if rows else []


def _product(outcome: Outcome, product: str) -> Iterator[str]:
    rows = [["stage", "units", "load", "then", ""]]
    for row in _of(outcome, "stages", product):
        mark = f"bottleneck ({row['limited_by']})" if row["bottleneck"] else ""
        rows.append([row["stage"], row["units"], f"{100 * row['load']:.0f} %", row["storage"] or "", mark])
    yield from aligned(rows, [2])
    if settings := _free_settings(outcome, product):
        yield ""
        yield from aligned(settings)


def _free_settings(outcome: Outcome, product: str) -> list[list[str]]:
    """In the units in which the case states them."""
    assert outcome.design is not None
    (stated,) = (own.settings for own in outcome.case.products if own.name == product)
    chosen = outcome.design.products[product].settings
    return [[name, _profile(value, Scale.of_setting(stated[name]))] for name, value in chosen.items()]


def _profile(steps: SettingValue, scale: Scale) -> str:
    values = [figure(scale.written(step)) for step in (steps if isinstance(steps, tuple) else (steps,))]
    if len(values) > 6:
        return f"{', '.join(values[:3])}, ..., {values[-1]} {scale.unit} in {len(values)} steps"
    return f"{', '.join(values)} {scale.unit}"


def _limits(outcome: Outcome) -> list[str]:
    rows = []
    for row in outcome.rows["limits"]:
        if row["binding"]:
            owner = f"{row['product']}, " if row["product"] and len(outcome.case.products) > 1 else ""
            worth = ""
            if row["marginal"]:
                per, price = row["marginal_per"], row["marginal"]
                per, price = (per, price) if per else ("0.01", price / 100)
                worth = f"easing it saves {figure(price, 4)} {outcome.case.currency} per {per}"
            rows.append([owner + row["limit"], f"{row['sense']} {row['stated']}", worth])
    return ["", "Binding limits", *aligned(rows)] if rows else []
