"""The model of a task whose time and size are given."""

from dataclasses import replace

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.fixed import FixedTask
from batchopt.process.procedure import Figure, Step, duration
from batchopt.process.symbolic import CASADI_FUNCTIONS
from batchopt.process.task_run import Context, Settings, Stream, TaskRun, formula_values

_TIME = Formula("time")


def run_fixed(task: FixedTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    size_factor = task.size_factor
    if isinstance(size_factor, Formula):
        size_factor = size_factor(formula_values(settings), CASADI_FUNCTIONS)
    rated = [name for name in ("temperature", "pressure") if name in settings]
    time = task.time if isinstance(task.time, Formula) else _TIME
    conditions = (Figure(name, settings[name], task.settings[name].unit) for name in rated)
    return TaskRun(
        outlet=replace(inlet, temperature=settings.get("temperature", inlet.temperature)),
        time=time,
        peak_volume=0.0,
        least_volume=0.0,
        size_factor=size_factor,
        at_least={f"max_{name}": (settings[name],) for name in rated},
        at_most={f"min_{name}": (settings[name],) for name in rated},
        steps=(Step("Run", (duration(time), *conditions)),),
    )
