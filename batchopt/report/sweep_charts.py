"""The charts of a sweep of one input, and the maps of a sweep of two."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from batchopt.plant.cost import LINES
from batchopt.report.charts import Chart, legend_below, name_ticks, plain_numbers, wrapped
from batchopt.report.curves import COLOURS
from batchopt.report.differences import settings_by_movement
from batchopt.report.summary import figure
from batchopt.report.tables import Row

_INK, _MUTED, _TODAY = "#1c252d", "#7d8994", "#c62828"
_MOST_SETTINGS, _MOST_NAMES = 8, 12


def _name(row: Row) -> str:
    return str(row["units"] or ("failed" if row["status"] == "failed" else "no design"))


def _text(value: Any) -> str:
    return figure(value, 4) if isinstance(value, float) else wrapped(str(value), 14)


class SweepCharts:
    """The charts of one input. Dotted lines mark breaks; a dashed one and a ring mark today."""

    def __init__(
        self,
        rows: Sequence[Row],
        settings: Sequence[Mapping[str, Sequence[float]]],
        label: str,
        stated: float | None,
        today: Row,
        breaks: Sequence[Row] | None,
        currency: str,
    ) -> None:
        self._numeric = all(isinstance(row["value"], float) for row in rows)
        values = [row["value"] for row in rows]
        inside = self._numeric and stated is not None and min(values) < stated < max(values)
        if (
            inside and stated is not None and not np.isclose(values, stated).any()
        ):  # lines pass through it too
            rows = [*rows, dict.fromkeys(rows[0]) | dict(today) | {"value": stated}]
            settings = [*settings, today.get("settings", {})]
        order = sorted(range(len(rows)), key=lambda i: rows[i]["value"] if self._numeric else i)
        self._rows, self._settings = [rows[i] for i in order], [settings[i] for i in order]
        self._x = np.array([row["value"] if self._numeric else i for i, row in enumerate(self._rows)])
        self._label, self._stated, self._currency = label, stated, currency
        self._breaks = [row for row in breaks or () if self._x[0] <= row["value"] <= self._x[-1]]
        self._today = today
        self._located = breaks is not None

    def charts(self, outputs: Iterable[str] = ()) -> list[Chart]:
        """`outputs` are further keys of the rows, which come first."""
        if all(row["cost"] is None for row in self._rows):
            return []

        def chart(title: str, keys: Mapping[str, str], unbroken: str = "") -> Chart:
            series = {label: self._column(key) for label, key in keys.items()}
            return Chart(
                title, partial(self._lines, series, self._today.get(next(iter(keys.values()))), unbroken)
            )

        used = [line for line in LINES if any(row[line] for row in self._rows)]
        regrets = {"units and settings kept": "regret"}
        if any(self._settings):
            regrets["units kept, settings retuned"] = "regret_retuned"
        charts = [
            *(chart(label, {"": label}) for label in outputs),
            chart(f"Cost [{self._currency}]", {"total": "cost"} | {line: line for line in used}, "total"),
            Chart("Best structure", self._structures),
            chart("Campaign time [h]", {"": "campaign_time"}),
        ]
        if known := {k: key for k, key in regrets.items() if any(row[key] is not None for row in self._rows)}:
            charts.append(chart(f"Regret of today's design [{self._currency}]", known, *list(known)[:1]))
        for label in [name for name, moves in settings_by_movement(self._settings).items() if moves][
            :_MOST_SETTINGS
        ]:
            today = np.mean(self._today.get("settings", {}).get(label, np.nan))
            charts.append(Chart(label, partial(self._lines, self._setting(label), today, "")))
        return charts

    def _column(self, key: str) -> np.ndarray:
        return np.array([row[key] for row in self._rows], dtype=float)

    def _setting(self, label: str) -> dict[str, np.ndarray]:
        steps = [point.get(label, [np.nan]) for point in self._settings]
        if max(map(len, steps)) == 1:
            return {"": np.array([values[0] for values in steps])}
        parts: dict[str, Any] = {"mean": np.mean, "first step": lambda v: v[0], "last step": lambda v: v[-1]}
        return {name: np.array([part(values) for values in steps]) for name, part in parts.items()}

    def _lines(self, series: Mapping[str, np.ndarray], today: float | None, unbroken: str, ax: Axes) -> None:
        """Lines break where the structure changes, but for the `unbroken` one, which does not jump there."""
        look: Any = {"marker": "o", "markersize": 4 if len(self._x) < 20 else 2, "lw": 1.6 * self._numeric}
        changes = [i + 1 for i, (one, other) in enumerate(pairwise(self._rows)) if _name(one) != _name(other)]
        lines = []
        for (label, y), colour in zip(series.items(), (_INK, *COLOURS), strict=False):
            gaps = [] if unbroken and label == unbroken else changes
            lines += ax.plot(
                *(np.insert(values.astype(float), gaps, np.nan) for values in (self._x, y)),
                color=colour,
                **look,
            )
        self._mark_today(ax, today)
        ax.margins(y=0.12)
        low, high = ax.get_ylim()
        if high - low < 1e-4 * abs(high):  # a solver's noise is no trend
            ax.set_ylim(high - 0.01 * abs(high), high + 0.01 * abs(high))
        plain_numbers(ax.yaxis)
        self._finish(ax)
        if len(series) > 1:
            legend_below(ax, lines, list(series), 4 if len(series) > 2 else 2)

    def _mark_today(self, ax: Axes, value: float | None) -> None:
        if (
            self._numeric
            and self._stated is not None
            and value is not None
            and self._x[0] <= self._stated <= self._x[-1]
        ):
            ax.plot(self._stated, value, "o", markersize=10, mfc="none", mec=_TODAY, mew=1.8, zorder=5)

    def _structures(self, ax: Axes) -> None:
        names = [_name(row) for row in self._rows]
        edges = [self._x[0], *(row["value"] for row in self._breaks), self._x[-1]]
        holders = [self._breaks[0]["below"], *(row["above"] for row in self._breaks)] if self._breaks else []
        holders = holders or names[:1] * self._located
        level = {name: i for i, name in enumerate(dict.fromkeys(holders + names))}
        for name, start, end in zip(holders, edges, edges[1:], strict=False):
            ax.plot([start, end], [level[name]] * 2, color="#9cc7e4", lw=9, solid_capstyle="butt")
        ax.plot(self._x, [level[name] for name in names], "o", color=_INK, markersize=3)
        self._mark_today(ax, level.get(self._today.get("units", "")))
        every = -(-len(level) // (_MOST_NAMES + 8))
        name_ticks(ax.yaxis, list(level)[::every], range(0, len(level), every))
        ax.set_ylim(-0.6, len(level) - 0.4)
        self._finish(ax)

    def _finish(self, ax: Axes) -> None:
        x = self._x
        ax.set_xlabel(wrapped(self._label, 56))
        ax.grid(axis="y")
        if not self._numeric:
            name_ticks(ax.xaxis, [_text(row["value"]) for row in self._rows])
            ax.set_xlim(-0.5, len(x) - 0.5)
            return
        if x[0] > 0 and x[-1] >= 10 * x[0] and np.median(x) < (x[0] + x[-1]) / 3:
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x[-1] < 300 * x[0] else (1,)))
            if len(x) <= 7 and np.diff(np.log(x)).min() > 0.1 * np.log(x[-1] / x[0]):
                ax.set_xticks(x)
            ax.xaxis.set_minor_formatter(NullFormatter())
        else:
            ax.locator_params(axis="x", nbins=5)
        ax.xaxis.set_major_formatter(
            FuncFormatter(lambda v, _: f"{v:.4g}" if abs(v) >= 1e7 else figure(v, 7))
        )
        ax.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)  # points with no design still take room
        ax.autoscale_view(scaley=False)
        for row in self._breaks:
            ax.axvline(row["value"], color=_MUTED, lw=0.9, linestyle=":", zorder=1)
        if self._stated is not None and x[0] <= self._stated <= x[-1]:
            ax.axvline(self._stated, color=_MUTED, lw=1, linestyle="--", zorder=1)
            place = ax.get_xaxis_transform()
            ax.text(self._stated, 0.99, " today", transform=place, va="top", color=_TODAY, fontsize=9)


def map_charts(
    rows: Sequence[Row], labels: Sequence[str], currency: str, outputs: Iterable[str] = ()
) -> list[Chart]:
    """Which structure wins at each pair of values, what it costs, and the regret of today's design."""
    ticks = []
    for key in ("value", "value_2"):
        values = list(dict.fromkeys(row[key] for row in rows))
        ticks.append(sorted(values) if isinstance(values[0], float) else values)
    cells = {(row["value"], row["value_2"]): row for row in rows}
    grid = [[cells[x, y] for x in ticks[0]] for y in ticks[1]]

    def frame(ax: Axes) -> None:
        for axis, values, label, most in zip((ax.xaxis, ax.yaxis), ticks, labels, (6, 10), strict=True):
            every = -(-len(values) // most)
            name_ticks(axis, [_text(value) for value in values[::every]], range(0, len(values), every))
            axis.set_label_text(wrapped(label, 36))

    def structures(ax: Axes) -> None:
        names = list(dict.fromkeys(_name(row) for line in grid for row in line))
        shades = [colormaps["tab20"]((2 * i + 1 + (i // 10) % 2 * -1) % 20) for i in range(len(names))]
        colours = ["white" if n in ("failed", "no design") else s for n, s in zip(names, shades, strict=True)]
        numbers = np.array([[names.index(_name(row)) for row in line] for line in grid])
        look: Any = {"origin": "lower", "aspect": "auto", "vmin": -0.5, "vmax": len(names) - 0.5}
        ax.imshow(numbers, ListedColormap(colours), interpolation="nearest", **look)
        for (y, x), number in np.ndenumerate(numbers) if max(numbers.shape) <= 20 else ():
            ax.text(x, y, str(number + 1), ha="center", va="center", fontsize=8)
        keys = [Patch(facecolor=colour, edgecolor=_MUTED) for colour in colours[: _MOST_NAMES + 6]]
        named = [f"{i}: {name}" for i, name in enumerate(names[: len(keys)], 1)]
        more = f"{len(keys)} of {len(names)}; see the table" if len(keys) < len(names) else None
        ax.legend(
            keys, named, loc="upper left", bbox_to_anchor=(1, 1.08), fontsize=8, labelspacing=0.2, title=more
        )
        frame(ax)

    def heat(key: str, ax: Axes) -> None:
        values = np.array([[row[key] for row in line] for line in grid], dtype=float)
        picture = ax.imshow(values, "viridis", origin="lower", aspect="auto", interpolation="nearest")
        plain_numbers(ax.figure.colorbar(picture, ax=ax).ax.yaxis)
        frame(ax)

    titles = {
        **{label: label for label in outputs},
        "cost": f"Cost [{currency}]",
        "campaign_time": "Campaign time [h]",
        "regret_retuned": f"Regret of today's units, retuned [{currency}]",
    }
    drawn = [key for key in titles if any(row[key] is not None for row in rows)]
    return [Chart("Best structure", structures), *(Chart(titles[key], partial(heat, key)) for key in drawn)]
