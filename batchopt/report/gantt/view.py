"""The part of a Gantt chart that is asked for: a window of time, and some products, orders or units."""

import math
from collections.abc import Collection, Iterable
from datetime import datetime
from numbers import Real
from typing import Any

from batchopt.case.dates import Dated, hours_after
from batchopt.case.record import Reading
from batchopt.errors import InputError, suggest
from batchopt.report.gantt.timeline import Timeline

Names = str | Iterable[str] | None


class View:
    """What of a timeline is in sight. Rows that a filter leaves empty are dropped."""

    def __init__(
        self,
        timeline: Timeline,
        window: tuple[Any, Any] | None = None,
        product: Names = None,
        order: Names = None,
        unit: Names = None,
    ) -> None:
        self.timeline, self.whole = timeline, window is None
        self.start, self.end = (0.0, 1.01 * timeline.end) if window is None else self._window(window)
        products = _chosen("product", product, timeline.products)
        orders = _chosen("order", order, list(timeline.order_batches))
        units = _chosen("unit", unit, [row.unit for row in timeline.rows])
        self.filters = [*products, *orders, *units]
        batches = {batch for name in orders for batch in timeline.order_batches[name]}
        self.operations = [
            row
            for row in timeline.schedule.operations
            if (not products or row.product in products)
            and (not orders or (row.product, row.task, row.batch) in batches)
            and (not units or row.unit in units)
        ]
        if not self.operations:
            raise InputError.at("plot_gantt", f"nothing is of {' and '.join(self.filters)}; drop a filter")
        used, made = {row.unit for row in self.operations}, {row.product for row in self.operations}
        self.rows = [row for row in timeline.rows if row.unit in used]
        self.lines = [
            line
            for line in timeline.lines
            if self.start <= line.time <= self.end and line.product in {"", *made}
        ]
        self.orders = [
            one
            for one in timeline.orders
            if one.product in made
            and (not orders or one.name in orders)
            and self.meets(*sorted((one.finish, one.finish if one.due is None else one.due)))
        ]

    def meets(self, start: float, end: float) -> bool:
        return end >= self.start and start <= self.end

    def _window(self, window: Any) -> tuple[float, float]:
        if isinstance(window, str) or not isinstance(window, Collection) or len(window) != 2:
            raise InputError.at(
                "window", 'give its start and end, as in (0, 168) or ("2027-02-01", "2027-02-08")'
            )
        start, end = map(self._hours, window, (0.0, 1.01 * self.timeline.end))
        if not -math.inf < start < end < math.inf:
            raise InputError.at(
                "window", f"it must end after it starts, but runs from {start:g} to {end:g} h"
            )
        return start, end

    def _hours(self, moment: Any, default: float) -> float:
        if moment is None or isinstance(moment, Real):
            return default if moment is None else float(moment)
        try:
            read = Dated(hours=True).read(moment, Reading())
        except ValueError as error:
            raise InputError.at("window", str(error)) from None
        start = self.timeline.schedule.start_date
        if isinstance(read, datetime) and start is None:
            raise InputError.at("window", "the case has no calendar.start; give hours in place of a date")
        return hours_after(start, read)


def _chosen(kind: str, names: Names, known: list[str]) -> list[str]:
    chosen = [] if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in known:
            hint = suggest(str(name), known) if known else "it has none"
            raise InputError.at(kind, f"the schedule has no {kind} '{name}'; {hint}")
    return chosen
