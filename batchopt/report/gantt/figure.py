"""The Gantt chart as a figure: the units, then orders and levels, and the first cycles enlarged."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from batchopt.case.case import Case
from batchopt.errors import InputError
from batchopt.plant.operations import Schedule
from batchopt.report.charts import for_a_file
from batchopt.report.fonts import fit_fonts, fit_fonts_or_say, letters_wide
from batchopt.report.gantt.marks import ALERT, INK, MUTED
from batchopt.report.gantt.panels import Panels, number, short
from batchopt.report.gantt.timeline import Timeline
from batchopt.report.gantt.view import View
from batchopt.report.summary import tank_rentals
from batchopt.report.tables import Row

FORMATS = ("png", "svg", "pdf")
_WIDTH, _RIGHT = 13.0, 1.25  # inches
_MOST_LEVELS, _MOST_REASONS = 10, 3
_HOURS = "Hours from the start"
Tables = Mapping[str, Sequence[Row]] | None


def plot_gantt(
    case: Case,
    schedule: Schedule,
    *,
    bottleneck: Collection[str] = (),
    tables: Tables = None,
    ax: Axes | None = None,
    **filters: Any,
) -> Axes:
    """Draw a `View` on a new pyplot figure or, given `ax`, its units alone. Returns their axes."""
    panels = Panels(View(Timeline(case, schedule, bottleneck, tables), **filters))
    if ax is None:
        from matplotlib import pyplot

        ax = _page(figure := pyplot.figure(), panels)
        fit_fonts(figure)
        return ax
    panels.units(ax)
    ax.set_xlabel(_HOURS + ". This plan breaks a limit." * bool(panels.timeline.broken))
    _plain(ax.legend(handles=panels.keys(), loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=4))
    fit_fonts(ax)
    return ax


def save_gantt(
    case: Case,
    schedule: Schedule,
    path: str | Path,
    *,
    bottleneck: Collection[str] = (),
    tables: Tables = None,
) -> None:
    """Write the whole chart as PNG, SVG or PDF, by the path's suffix."""
    kind = Path(path).suffix[1:].lower()
    if kind not in FORMATS:
        raise InputError.at(str(path), "a chart's name must end in .png, .svg or .pdf")
    with for_a_file():
        figure = Figure()
        _page(figure, Panels(View(Timeline(case, schedule, bottleneck, tables))))
        fit_fonts_or_say(figure)
        figure.savefig(path, format=kind, dpi=min(150, 12_000 / figure.get_figheight()))


def _page(figure: Figure, panels: Panels) -> Axes:
    """Lay the page out from the top, in inches."""
    view, timeline = panels.view, panels.timeline
    case, schedule, rows, heading = timeline.case, timeline.schedule, len(view.rows), _heading(view)
    largest = sorted(timeline.levels, key=lambda curve: -curve.peak if curve.kind == "Storage" else -math.inf)
    levels = [curve for curve in timeline.levels if curve in largest[:_MOST_LEVELS]]
    zoom = _first_cycles(case, schedule) if view.whole and not view.filters and not view.orders else None
    names = [
        *(text for row in view.rows for text in (row.unit, short(row.duty, 22))),
        *(short(c.name, 22) for c in levels),
    ]
    left = min(max(0.5 + 0.085 * max(letters_wide(short(name)) for name in names), 1.0), 3.2)
    deep = max(rows * (0.52 if rows < 12 else 0.36), 0.8)
    places = [(0.98 + 0.22 * len(heading) + 0.35 * bool(schedule.start_date), deep)]
    order_rows = len({order.row for order in view.orders})
    for depth in [0.15 * order_rows + 0.15] * bool(order_rows) + [0.52] * len(levels):
        places.append((sum(places[-1]) + 0.14, depth))
    if zoom:
        places.append((sum(places[-1]) + 1.05, deep))
    labels = [short(mark.label) for mark in panels.bars.marks]
    columns = max(int((_WIDTH - left) / (0.65 + 0.068 * max([14, *map(letters_wide, labels)]))), 1)
    foot = sum(places[-1]) + 0.6
    height = foot + 0.2 + 0.21 * math.ceil((len(labels) + 7) / columns)
    figure.set_size_inches(_WIDTH, height)
    figure.set_layout_engine("none")
    width = (_WIDTH - left - _RIGHT) / _WIDTH
    axes = [figure.add_axes((left / _WIDTH, 1 - (y + h) / height, width, h / height)) for y, h in places]

    main, *beneath = stack = axes[:-1] if zoom else axes
    panels.units(main)
    if order_rows:
        panels.orders(beneath[0])
    for ax, curve in zip(beneath[bool(order_rows) :], levels, strict=True):
        panels.level(ax, curve)
    for above, ax in zip(stack, beneath, strict=False):
        ax.sharex(main)
        above.tick_params(labelbottom=False, bottom=False)
    more = len(timeline.levels) - len(levels)
    stack[-1].set_xlabel(_HOURS + f" (report.html has {more} more levels)" * bool(more), size=9, color=MUTED)
    if zoom:
        panels.units(axes[-1], (0.0, zoom))
        title = f"The first {number(zoom)} h, enlarged"
        axes[-1].set_title(title, loc="left", size=10, weight="bold", color=INK)
        axes[-1].set_xlabel(_HOURS, size=9, color=MUTED)

    title, plain = short(case.name or "Production schedule", 90), {"parse_math": False, "usetex": False}
    figure.text(0.3 / _WIDTH, 1 - 0.42 / height, title, plain, size=15, weight="bold", color=INK)
    for line, (text, ink) in enumerate(heading):
        figure.text(0.3 / _WIDTH, 1 - (0.72 + 0.22 * line) / height, text, plain, size=10, color=ink)
    corner = left / _WIDTH, 1 - foot / height
    _plain(
        figure.legend(
            handles=panels.keys(), loc="upper left", bbox_to_anchor=corner, ncols=columns, fontsize=8.5
        )
    )
    return main


def _heading(view: View) -> list[tuple[str, str]]:
    """The lines under the title, with their colours."""
    timeline = view.timeline
    lines = [(_totals(timeline.case, timeline.schedule), MUTED)]
    if view.filters:
        lines.append((short(f"Only {', '.join(view.filters)}", 150), INK))
    if broken := timeline.broken:
        more = [f"and {len(broken) - _MOST_REASONS} more"] * (len(broken) > _MOST_REASONS)
        lines.append(("INFEASIBLE: this is the nearest miss, and it breaks these limits", ALERT))
        lines += [(f"    {short(reason, 150)}", ALERT) for reason in (*broken[:_MOST_REASONS], *more)]
    return lines


def _first_cycles(case: Case, schedule: Schedule) -> float | None:
    """When the first few cycles end, if the whole campaign is too long to show them."""
    first = min(case.products, key=lambda product: schedule.campaigns[product.name])
    ends: dict[str, dict[tuple[str, int], float]] = defaultdict(dict)
    finished = math.inf
    for row in schedule.operations:
        ends[row.unit][row.product, row.batch] = row.end
        if (row.product, row.task, row.activity) == (first.name, first.graph.final, "process"):
            finished = min(finished, row.end)
    # Bare bars stay legible in greater numbers than those with marks between them.
    few = 25 if all(row.activity in ("process", "hold") for row in schedule.operations) else 12
    if max(map(len, ends.values())) <= few:
        return None
    early = [sorted(own.values()) for own in ends.values() if min(own.values()) <= 2 * finished]
    for cycles in (4, 3, 2):
        until = max(float(np.median([times[:cycles][-1] for times in early])), finished)
        if 0 < until < 0.4 * schedule.makespan:
            return float(f"{1.06 * until:.2g}")
    return None


def _totals(case: Case, schedule: Schedule) -> str:
    count = schedule.finished_batches(case)
    product, hours = case.products[0], schedule.makespan
    what = f"{len(case.products)} products"
    if len(case.products) == 1:
        what = f"{number(product.demand)} {product.demand.unit} of {short(product.name)}"
    parts = [f"{what} in {count:,} finished batch{'es' * (count != 1)}"]
    parts.append(f"{number(hours)} h" + f" ({hours / 24:,.1f} days)" * (hours >= 72))
    if schedule.start_date:
        parts.append(" to ".join(f"{schedule.date(time):%a %d %b %Y %H:%M}" for time in (0, hours)))
    if rentals := [tank_rentals(case, tank) for tank in schedule.tanks if tank.idle]:
        parts.append(short("; ".join(rentals), 60))
    return "   ·   ".join(parts)


def _plain(legend: Legend) -> None:
    legend.set_frame_on(False)
    for text in legend.get_texts():
        text.set(parse_math=False, usetex=False, color=INK)
