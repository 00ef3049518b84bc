"""A contact dryer: limited by its jacket, and below the critical moisture by a falling rate."""

import casadi as ca

from batchopt.case.tasks.workup import DryTask
from batchopt.process.chemistry import TINY
from batchopt.process.guards import not_empty
from batchopt.process.procedure import Figure, Step
from batchopt.process.steps.plain import begin_step, end_step, send_away, work_step
from batchopt.process.summary import Limit, Scalar
from batchopt.process.task_run import AMBIENT, Context, Settings, Stream, TaskRun
from batchopt.process.vessel import APPROACH

_TRACE = 1e-12  # kg of solvent for each kg of the rest, so that a dry cake has a logarithm


def run_dry(task: DryTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    vessel, chemistry = begin_step(task, inlet, settings, context), context.chemistry
    components, kilograms = chemistry.components, chemistry.per_mole("kg")
    boils = chemistry.select([name for name, data in components.items() if data.heat_of_vaporisation])
    solvents = boils * vessel.moles
    wet, rest = ca.dot(kilograms, solvents), ca.dot(kilograms, vessel.moles - solvents)
    vessel.limits.append(not_empty("share of the cake that is not solvent", rest / (rest + wet + TINY)))
    critical, residual = (w / (1 - w) for w in map(vessel.terms, (task.critical_moisture, task.residual)))
    start = wet / (rest + TINY) + _TRACE
    end = context.functions["min"](start, residual)

    # The heat that would dry it fully, for each kg of solvent on a kg of the rest.
    latent = ca.dot(chemistry.latent_heats, solvents) / start
    drive = float(task.heating_medium) - vessel.temperature
    label = "margin of the heating medium over the drying cake"
    vessel.limits.append(Limit(label, (drive,), APPROACH, False, "K", 100.0, guard=True))
    lag = latent * (_slowed(start, critical) - _slowed(end, critical)) / ca.fmax(drive, APPROACH / 2)
    figures = (
        Figure("jacket temperature", float(task.heating_medium), "K"),
        Figure("stop when the solvent, by mass, falls to", vessel.terms(task.residual), "%"),
        vessel.boil(latent * (start - end), lag),
    )
    condensate = Stream(vessel.part(1 - (1 - end / start) * boils).moles, AMBIENT)
    vessel.steps += [Step("Dry", figures, taken={"condensate": condensate.moles}), *work_step(task, "Hold")]
    if chemistry.soluble:  # what was dissolved dries onto the cake
        vessel.crystals = chemistry.select(chemistry.soluble) * vessel.moles
    return end_step(task, vessel, **send_away(task, vessel, condensate))


def _slowed(moisture: Scalar, critical: Scalar) -> Scalar:
    """The integral over the moisture of the constant rate over the real one."""
    return ca.fmax(moisture, critical) + critical * ca.log(ca.fmin(moisture, critical) / critical)
