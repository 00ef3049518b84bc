"""The limits that hold all through a part of a task, placed on its trajectory for the charts."""

from collections.abc import Iterator

from batchopt.process.recipe import Simulation
from batchopt.report.tables import Row


def path_limit_rows(product: str, simulation: Simulation) -> Iterator[Row]:
    """`curve` is the heading of the limited column, and `start` and `end` are on its abscissa."""
    for task, columns in simulation.trajectories.items():
        for step in (step for step in simulation.procedures[task] if step.span):
            (start,), (end,) = step.span
            for limit in step.limits:
                # A limit's label is that of its quantity, followed by where it holds.
                unit = f" [{limit.unit}]" * bool(limit.unit)
                own = [
                    c
                    for c in columns
                    if c.endswith(unit) and limit.label.startswith(f"{c.removesuffix(unit)} ")
                ]
                if own:
                    place = {"product": product, "task": task, "curve": max(own, key=len)}
                    sense = "at most" if limit.upper else "at least"
                    yield place | {"sense": sense, "bound": limit.bound[0], "start": start, "end": end}
