"""Extraction and washing: equilibrium stages between two liquids that do not mix."""

from dataclasses import replace

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.workup import ExtractTask
from batchopt.process.chemistry import TINY
from batchopt.process.guards import not_empty
from batchopt.process.procedure import Figure, Step
from batchopt.process.steps.plain import begin_step, end_step, send_away, stated_time, work_step
from batchopt.process.streams import mixed
from batchopt.process.task_run import Context, Settings, Stream, TaskRun


def run_extract(task: ExtractTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    vessel, chemistry = begin_step(task, inlet, settings, context, more=True), context.chemistry
    # Of a solvent that is topped up, what arrives has been recovered. It waits, and the stages share it.
    recovered = chemistry.select(task.topped_up) * vessel.moles / task.stages
    vessel.moles = vessel.moles - task.stages * recovered
    reference = vessel.terms.supply(task.solvent, replace(vessel.stream, moles=vessel.moles + recovered))
    portion, solutes = (
        recovered + vessel.terms.moles(task.solvent, reference),
        chemistry.select(task.partition),
    )
    own = chemistry.liquid_volume((1 - solutes) * vessel.moles) + vessel.excess
    label = "share of the batch that is a solvent, with no partition coefficient"
    vessel.limits.append(not_empty(label, own / (vessel.volume + TINY)))
    coefficients = chemistry.vector({name: vessel.terms(value) for name, value in task.partition.items()})
    drawn = coefficients * chemistry.liquid_volume((1 - solutes) * portion)
    shares = drawn / (drawn + own + TINY)

    extracts = task.model == "extract"
    layers, vessel.volumes, vessel.lows = [], [], []
    for stage in range(1, task.stages + 1):
        if task.topped_up:
            vessel.moles = vessel.moles + recovered
            litres = Figure(f"recovered {' and '.join(task.topped_up)}", chemistry.volume(recovered), "L")
            vessel.steps.append(Step("Run in the recovered solvent", (litres,)))
        vessel.charge(task.solvent, reference)
        if task.temperature:
            vessel.bring_to(vessel.terms(task.temperature))
        else:
            vessel.note()
        layer = shares * vessel.moles + (1 - solutes) * portion
        vessel.moles = vessel.moles - layer
        layers.append(Stream(layer, vessel.temperature))
        vessel.steps += work_step(task, f"Stir and settle (stage {stage} of {task.stages})")
        text = "Run off the added layer, and keep it" if extracts else "Run off the added layer"
        vessel.steps.append(Step(text, taken={"extract" if extracts else "spent wash": layer}))
    pool = mixed(layers, chemistry)
    if extracts:
        rest = vessel.stream
        vessel.moles, vessel.temperature, vessel.excess = pool.moles, pool.temperature, 0.0
        vessel.volumes.append(vessel.volume)
        vessel.steps.append(
            Step("Drain the spent batch, and pool the extracts", taken={"raffinate": rest.moles})
        )
    else:
        rest = pool
    vessel.expect_outlet()
    return end_step(
        task, vessel, Formula(f"{task.stages} * ({stated_time(task).text})"), **send_away(task, vessel, rest)
    )
