"""A column's cuts as steps of the batch sheet."""

from collections.abc import Iterator

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.column import ColumnTask
from batchopt.case.tasks.column_cuts import Cut, Draw
from batchopt.process.column.still import Taken
from batchopt.process.procedure import Figure, Step
from batchopt.process.summary import Limit, Scalar


def cut_steps(
    task: ColumnTask,
    cut: Cut,
    taken: Taken,
    operation: tuple[list[Scalar], Scalar, Scalar],
    limits: list[Limit],
) -> Iterator[Step]:
    """`operation` is the cut's reflux ratios, its pressure and the value that ends it."""
    refluxes, pressure, end = operation
    figures = [Figure("pressure", pressure, "Pa")]
    if idle := cut.total_reflux_time + task.total_reflux_time * (cut is task.cuts[0]):
        yield Step("Boil at total reflux", (*figures, Figure("time", idle, "h")))
    if task.method != "rayleigh":
        figures.append(Figure("reflux ratio", ca.vertcat(*refluxes)))
    figures.append(Figure("boil-up", 1.0, "mol/h", Formula("boilup")))
    if cut.until:
        label = f"stop when the {cut.until.label} {cut.until.key.replace('_', ' ')}"
        figures.append(Figure(label, end, cut.until.mark.unit or "%"))
    figures.append(Figure("expected time", taken.vapour, "h", Formula("1 / boilup"), scales=True))
    if taken.top_temperatures:
        figures.append(Figure("expected top temperature at the end", taken.top_temperatures[-1], "K"))
        figures.append(Figure("expected still temperature at the end", taken.still_temperatures[-1], "K"))
    text = f"Take cut {cut.name}, {_destination(cut)}"
    yield Step(text, tuple(figures), taken={f"cut {cut.name}": taken.moles}, limits=tuple(limits))


def residue_step(task: ColumnTask, residue: Taken, limits: list[Limit]) -> Step:
    text = f"Drain the residue, {_destination(task.residue)}"
    return Step(text, taken={"residue": residue.moles}, limits=tuple(limits))


def _destination(draw: Draw) -> str:
    words = {"next": "and keep it as the batch", "waste": "to waste", "recycle": "for recovery"}
    return words.get(str(draw.to)) or f"for task {getattr(draw.to, 'task', draw.to)}"
