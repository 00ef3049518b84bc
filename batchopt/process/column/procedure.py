"""A column's cuts as steps of the batch sheet."""

from collections.abc import Iterator

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.column import ColumnTask
from batchopt.case.tasks.column_cuts import Cut, Draw
from batchopt.process.column.still import Operation, Taken
from batchopt.process.procedure import Figure, Step
from batchopt.process.summary import Limit, Scalar


def cut_steps(task: ColumnTask, cut: Cut, taken: Taken, operation: Operation) -> Iterator[Step]:
    refluxes, pressure, end = operation
    figures = [Figure("pressure", pressure, "Pa")]
    if idle := cut.total_reflux_time + task.total_reflux_time * (cut is task.cuts[0]):
        yield Step("Boil at total reflux", (*figures, Figure("time", idle, "h")))
    if task.method != "rayleigh":
        figures.append(Figure("reflux ratio", ca.vertcat(*refluxes)))
    figures.append(Figure("boil-up", 1.0, "mol/h", Formula("boilup")))
    figures += ending(cut, end)
    figures.append(Figure("expected time", taken.vapour, "h", Formula("1 / boilup"), scales=True))
    if taken.top_temperatures:
        figures.append(Figure("expected top temperature at the end", taken.top_temperatures[-1], "K"))
        figures.append(Figure("expected still temperature at the end", taken.still_temperatures[-1], "K"))
    text = f"Take cut {cut.name}, {destination(cut)}"
    yield Step(text, tuple(figures), taken={f"cut {cut.name}": taken.moles})


def ending(cut: Cut, mark: Scalar) -> list[Figure]:
    if not cut.until:
        return []
    label = f"stop when the {cut.until.label} {cut.until.key.replace('_', ' ')}"
    return [Figure(label, mark, cut.until.unit or "%")]


def residue_step(task: ColumnTask, residue: Taken, limits: list[Limit]) -> Step:
    text = f"Drain the residue, {destination(task.residue)}"
    return Step(text, taken={"residue": residue.moles}, limits=tuple(limits))


def destination(draw: Draw) -> str:
    words = {"next": "and keep it as the batch", "waste": "to waste", "recycle": "for recovery"}
    if isinstance(draw.to, str):
        return words[draw.to]
    return f"for task {draw.to.task}" if draw.to.task else "for sale"
