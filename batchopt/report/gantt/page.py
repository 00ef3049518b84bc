"""A timeline as the plain data that page/gantt.js draws."""

from collections import defaultdict
from typing import Any

from batchopt.report.gantt.marks import ACTIVITY_MARKS, LATE, LEVEL, OFF_SHIFT, OUTAGE, Mark
from batchopt.report.gantt.timeline import LevelCurve, Timeline


def page_data(timeline: Timeline) -> dict[str, Any]:
    """Each unit's `bars` are a flat list of (start, end, kind, batch, amount), which keeps the page small."""
    case, schedule = timeline.case, timeline.schedule
    bars: dict[str, list[float]] = defaultdict(list)
    overdue: dict[str, dict[int, float]] = defaultdict(dict)  # by the place of a bar in its list
    kinds: dict[tuple[str, str, str, Mark], int] = {}
    for row in schedule.operations:
        kind = kinds.setdefault((row.product, row.task, row.activity, timeline.mark(row)), len(kinds))
        if row in timeline.overdue:
            overdue[row.unit][len(bars[row.unit])] = timeline.overdue[row]
        bars[row.unit] += (
            _short(row.start),
            _short(row.end),
            kind,
            row.batch,
            _short(float(f"{row.amount:.5g}")),
        )
    used = {key[3] for key in kinds}
    marks = [mark for mark in (*timeline.work, *ACTIVITY_MARKS.values()) if mark in used]
    shaded = timeline.off_shift or any(curve.off_shift for curve in timeline.levels)
    others = {
        OUTAGE: any(timeline.outages.values()),
        OFF_SHIFT: shaded,
        LATE: overdue,
        LEVEL: timeline.levels,
    }
    demands = {product.name: product.demand.unit for product in case.products}
    return {
        "date": schedule.start_date and schedule.start_date.isoformat()[:19],
        "end": timeline.end,
        "reach": timeline.reach,
        "products": timeline.products,
        "marks": [_look(mark) for mark in (*marks, *(mark for mark in others if others[mark]))],
        "looks": {
            "outage": _look(OUTAGE),
            "off": _look(OFF_SHIFT),
            "late": _look(LATE),
            "level": _look(LEVEL),
        },
        "kinds": [
            {"product": product, "task": task, "activity": activity, "mark": marks.index(mark)}
            | {"unit": demands[product], "labels": timeline.labels(product) if activity == "process" else []}
            for product, task, activity, mark in kinds
        ],
        "rows": [
            row._asdict()
            | {"bars": bars[row.unit], "overdue": overdue[row.unit], "outages": timeline.outages[row.unit]}
            for row in timeline.rows
        ],
        "off_shift": timeline.off_shift,
        "lines": [line._asdict() for line in timeline.lines],
        "orders": [
            order._asdict()
            | {"colour": timeline.order_colour(order), "batches": _by_task(timeline, order.name)}
            for order in timeline.orders
        ],
        "levels": list(map(_curve, timeline.levels)),
    }


def _short(value: float) -> float:
    return int(value) if float(value).is_integer() else round(value, 4) or value


def _look(mark: Mark) -> dict[str, Any]:
    return mark._asdict() | {"ink": mark.ink, "hatch": mark.hatch and mark.hatch[0]}


def _by_task(timeline: Timeline, order: str) -> list[tuple[str, str, list[int]]]:
    found: dict[tuple[str, str], list[int]] = defaultdict(list)
    for product, task, batch in sorted(timeline.order_batches[order]):
        found[product, task].append(batch)
    return [(*key, batches) for key, batches in found.items()]


def _curve(curve: LevelCurve) -> dict[str, Any]:
    points = {
        "times": list(map(_short, curve.times)),
        "levels": [_short(float(f"{v:.5g}")) for v in curve.levels],
    }
    return curve._asdict() | points | {"peak": curve.peak, "top": curve.top}
