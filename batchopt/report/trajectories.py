"""Charts of the course of simulated tasks: amounts, temperature, duty, doses and distillate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from batchopt.errors import suggest
from batchopt.report.charts import styled
from batchopt.report.curves import COLOURS, split_heading
from batchopt.report.fonts import fit_fonts
from batchopt.report.gantt.marks import ALERT, INK, RULE
from batchopt.report.summary import figure as rounded
from batchopt.report.tables import Row

Path = Mapping[str, Sequence[float]]
Panel = dict[str, np.ndarray]

_DASHES = ("-", "--", ":", "-.")
_TITLES = {"mol": "Amount", "mol/mol": "Distillate", "K": "Temperature", "kJ/h": "Duty", "L": "Volume"}
_TITLES |= dict.fromkeys(("mol/h", "kg/h", "L/h"), "Dose")
_MIXTURES = ("Amount", "Distillate")
# A name between dollar signs is text, not mathematics.
_PLAIN: Any = {"text.parse_math": False, "text.usetex": False}


def plot_trajectories(
    trajectories: Mapping[str, Path],
    task: str | None = None,
    ax: Axes | None = None,
    limits: Sequence[Row] = (),
) -> Axes:
    """Draw `task`, or every task, on a new pyplot figure with a panel for each unit of measure.

    Given `ax`, draw one task's amounts on it and its temperature on a twin. Returns the first axes.
    `limits` are rows of the table `path_limits`, for these tasks.
    """
    if task is not None and task not in trajectories:
        raise ValueError(f"there is no simulated task '{task}'; {suggest(task, trajectories)}")
    names = [task] if task else list(trajectories)
    if ax is not None and len(names) > 1:
        raise ValueError(f"one axes holds one task; pass task= with one of {', '.join(names)}")
    with styled(_PLAIN):
        if ax is None:
            return _on_new_figure({name: trajectories[name] for name in names}, limits)
        _on_axes(ax, names[0], trajectories[names[0]], limits)
        fit_fonts(ax)
        return ax


def _panels(path: Path, limits: Sequence[Row]) -> dict[str, Panel]:
    """The curves by their axis label, amounts first. What never changes is left out, unless it is limited."""
    groups: dict[str, Panel] = {}
    for heading in list(path)[1:]:
        label, unit = split_heading(heading)
        values = np.array(path[heading], dtype=float)
        if (
            unit == "K"
            or any(row["curve"] == heading for row in limits)
            or np.ptp(values) > 1e-7 * np.abs(values).max()
            or (unit.endswith("/h") and values.any())
        ):
            title = _title(heading)
            # The vapour boiled is no amount in the still, and would dwarf them.
            if heading != "vapour [mol]":
                groups.setdefault(title, {})[label.removesuffix(" in distillate")] = values
    return dict(sorted(groups.items(), key=lambda item: not item[0].startswith(_MIXTURES)))


def _title(heading: str) -> str:
    """Of the panel for a column. Only doses share the one for rates."""
    label, unit = split_heading(heading)
    shared = _TITLES.get(unit) if _TITLES.get(unit) != "Dose" or label.startswith("dose ") else None
    return (shared or label[:1].upper() + label[1:]) + f" [{unit}]" * bool(unit)


def _draw_limits(ax: Axes, title: str, limits: Sequence[Row]) -> list[Any]:
    """The limits on this panel's curves, each over the time for which it holds. Gives a line for each."""
    lines = {}
    for row in (row for row in limits if _title(row["curve"]) == title):
        label = f"{split_heading(row['curve'])[0]} {row['sense']} {rounded(row['bound'])}"
        span, level = (row["start"], row["end"]), [row["bound"]] * 2
        (lines[label],) = ax.plot(span, level, color=ALERT, linestyle=(0, (5, 2)), lw=1.2, label=label)
    if lines:
        ax.autoscale(axis="y")
    return list(lines.values())


def _on_new_figure(paths: Mapping[str, Path], limits: Sequence[Row]) -> Axes:
    from matplotlib import pyplot

    limited = {name: [row for row in limits if row["task"] == name] for name in paths}
    panels = {name: _panels(path, limited[name]) for name, path in paths.items()}
    looks = _looks(*panels.values())
    columns, rows = min(len(paths), 3), max(1, *map(len, panels.values()))
    bands = -(-len(paths) // columns)
    figure = pyplot.figure(figsize=(6.8 * columns, (0.9 + 1.9 * rows) * bands), layout="constrained")
    grid = figure.add_gridspec(rows * bands, columns)
    for i, (name, path) in enumerate(paths.items()):
        abscissa, top = next(iter(path)), None
        for row, (title, curves) in enumerate(panels[name].items()):
            ax = figure.add_subplot(grid[i // columns * rows + row, i % columns], sharex=top)
            _draw(ax, path[abscissa], title, curves, looks)
            lines = [*ax.lines, *_draw_limits(ax, title, limited[name])]
            if top is None:
                top = ax
                ax.set_title(name, loc="left", fontweight="bold")
            ax.tick_params(labelbottom=row == len(panels[name]) - 1)
            if len(lines) > 1 or next(iter(curves)).lower() not in title.lower():
                _legend(ax, lines, loc="upper left", bbox_to_anchor=(1, 1), ncols=-(-len(curves) // 8))
        if top is not None:
            figure.axes[-1].set_xlabel(abscissa.capitalize())
    fit_fonts(figure)
    return figure.axes[0] if figure.axes else figure.add_subplot()


def _on_axes(ax: Axes, name: str, path: Path, limits: Sequence[Row]) -> None:
    limits = [row for row in limits if row["task"] == name]
    abscissa, panels = next(iter(path)), _panels(path, limits)
    lines, heat = [], "Temperature [K]"
    for title in list(panels)[:1]:
        _draw(ax, path[abscissa], title, panels[title], _looks(panels))
        lines += ax.lines[-len(panels[title]) :]
        lines += _draw_limits(ax, title, limits)
    if heat in list(panels)[1:]:
        twin = ax.twinx()
        for dashes, (label, values) in zip(_DASHES[1:], panels[heat].items(), strict=False):
            lines += twin.plot(path[abscissa], values, dashes, color=INK, lw=1.2, label=label)
        lines += _draw_limits(twin, heat, limits)
        twin.set_ylabel(heat)
        twin.ticklabel_format(axis="y", useOffset=False)
    ax.set_xlabel(abscissa.capitalize())
    ax.set_title(name, loc="left", fontweight="bold")
    _legend(ax, lines, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4)


def _looks(*tasks: Mapping[str, Panel]) -> dict[str, tuple[str, str]]:
    """A component has one colour and dash in every panel."""
    mixtures = (panels[title] for panels in tasks for title in panels if title.startswith(_MIXTURES))
    shown = (label for curves in mixtures for label in curves)
    return {
        label: (COLOURS[i % len(COLOURS)], _DASHES[i // len(COLOURS) % len(_DASHES)])
        for i, label in enumerate(dict.fromkeys(shown))
    }


def _draw(
    ax: Axes, x: Sequence[float], title: str, curves: Panel, looks: Mapping[str, tuple[str, str]]
) -> None:
    for i, (label, values) in enumerate(curves.items()):
        colour, dashes = looks.get(label.removeprefix("dose "), (INK, _DASHES[i % len(_DASHES)]))
        ax.plot(x, values, color=colour, linestyle=dashes, lw=1.6, label=label)
    everything = np.concatenate(list(curves.values()))
    if np.ptp(everything) <= 1e-7 * np.abs(everything).max():  # rounding must not pass for a trend
        ax.set_ylim(everything[0] + np.array([-0.02, 0.02]) * (abs(everything[0]) or 1))
    ax.set_ylabel(title)
    ax.ticklabel_format(useOffset=False)
    ax.margins(x=0)
    ax.grid(color=RULE, lw=0.6)
    ax.spines[["top", "right"]].set_visible(False)


def _legend(ax: Axes, lines: Sequence[Any], **place: Any) -> None:
    """Labels are set afterwards, since matplotlib would drop one that starts with an underscore."""
    legend = ax.legend(list(lines), ["-"] * len(lines), frameon=False, fontsize=9, **place)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(line.get_label())
