"""A column task, from its charge to its products."""

import casadi as ca

from batchopt.case.formula import Formula
from batchopt.case.tasks.column import ColumnTask
from batchopt.process.task_run import Context, Settings, Stream, TaskRun

_TIME = Formula("vapour / boilup")


def run_column(task: ColumnTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    components = context.case.components
    added = ca.vertcat(
        *(
            settings[f"charge.{name}"] / data.per_mole(task.charge[name].unit) if name in task.charge else 0.0
            for name, data in components.items()
        )
    )
    charge = left = inlet.moles + added
    streams = dict.fromkeys(("next", "waste"), 0 * charge)
    for cut in task.cuts:
        edge = components[cut.through].volatility or 0.0
        taken = left * ca.DM([float((data.volatility or 0.0) >= edge) for data in components.values()])
        streams[cut.to] = streams[cut.to] + taken
        left = left - taken
    streams[task.residue] = streams[task.residue] + left
    vapour = (settings["reflux"] + 1) * ca.sum1(charge - left)
    return TaskRun(
        outlet=Stream(streams["next"], inlet.temperature),
        time=_TIME,
        peak_volume=context.volume(charge),
        least_volume=context.volume(charge),
        added=added,
        wasted=streams["waste"],
        utilities=task.boilup_cost * vapour,
        extensive={
            "vapour": vapour,
            "distillate": ca.sum1(charge - left),
            "distillate_volume": context.volume(charge - left),
            "residue_volume": context.volume(left),
        },
    )
