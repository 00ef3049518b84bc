"""A cake filter at constant pressure: filtration, a displacement wash, and blowing."""

from dataclasses import replace

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.workup import FilterTask
from batchopt.process.chemistry import TINY
from batchopt.process.guards import not_empty
from batchopt.process.procedure import Figure, Step, duration
from batchopt.process.steps.plain import begin_step, end_step, send_away, stated_time
from batchopt.process.summary import Limit, Scalar
from batchopt.process.task_run import Context, Settings, Stream, TaskRun

_CUBIC_METRE = 1000.0  # L


def run_filter(task: FilterTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    vessel, chemistry = begin_step(task, inlet, settings, context, more=bool(task.wash)), context.chemistry
    terms, kilograms = vessel.terms, chemistry.per_mole("kg")
    solids = chemistry.solids * vessel.moles + vessel.crystals
    liquor, litres = vessel.moles - solids, vessel.liquid_volume
    dry, porosity = ca.dot(kilograms, solids), terms(task.porosity)
    cake = chemistry.volume(solids) / (1 - porosity)
    pores = porosity * cake
    vessel.limits += [
        not_empty("share of solids in the slurry", chemistry.volume(solids) / vessel.volume),
        Limit("pore volume of the cake over its liquor", (pores / (litres + TINY),), 1.0, True, guard=True),
    ]

    pores = ca.fmin(pores, litres)  # too thick a slurry breaks that limit, but must give no negative amount

    reference = terms.supply(task.wash, vessel.stream)
    wash, share = terms.moles(task.wash, reference), pores / (litres + TINY)
    held, washed, filtrate = share * liquor, chemistry.volume(wash), (1 - share) * liquor
    if task.wash:
        left = _liquor_left(washed / (pores + TINY), terms(task.displacement) if task.displacement else 0.0)
        held, share = left * held + (1 - left) * pores / (washed + TINY) * wash, left * share
    if task.moisture:
        moisture = terms(task.moisture)
        kept = context.functions["min"](
            dry * moisture / (1 - moisture) / (ca.dot(kilograms, held) + TINY), 1.0
        )
        held, share = kept * held, kept * share
    rest = Stream(liquor + wash - held, vessel.temperature, (1 - share) * vessel.excess)
    washings = Stream(rest.moles - filtrate, vessel.temperature)
    vessel.moles, vessel.added, vessel.excess = solids + held, vessel.added + wash, share * vessel.excess
    if task.washings_to:
        sent = send_away(task, vessel, replace(rest, moles=filtrate), washings=washings)
    else:
        sent = send_away(task, vessel, rest)
    vessel.volumes = vessel.lows = [cake / task.loads]

    filtration, washing = _darcy(task, "load_filtrate", 0.5), _darcy(task, "load_wash", 1.0)
    after = f"{washing} + ({stated_time(task).text})" if task.wash else f"({stated_time(task).text})"
    if context.integrator.plots:
        each = f", in each of {task.loads} equal loads" if task.loads > 1 else ""
        whole = " (amounts are for all loads)" * (task.loads > 1)
        figures = (
            Figure("pressure drop", terms(task.pressure_drop), "Pa"),
            Figure("cake of one load", cake / task.loads, "L"),
        )
        timed = duration(filtration, "expected time of a load")
        vessel.steps.append(
            Step(f"Filter{each}{whole}", (*figures, timed), taken={"mother liquor": filtrate})
        )
        if task.wash:
            added = {name: terms.moles({name: amount}, reference) for name, amount in task.wash.items()}
            timed = duration(washing, "expected time of a load")
            vessel.steps.append(Step(f"Wash the cake{whole}", (timed,), added))
        ending = [Figure("moisture, at most", terms(task.moisture), "%")] if task.moisture else []
        ending += [duration(stated_time(task), "time of a load")] if task.time else []
        # A single load may stay where it is, as in a filter-dryer.
        text = ("Blow the cake" if task.moisture else "Drain the cake") + ", and dig it out" * (
            task.loads > 1
        )
        vessel.steps.append(
            Step(text, tuple(ending), taken={"washings" if task.wash else "blown liquor": washings.moles})
        )
    loads = {"load_solids": dry, "load_filtrate": litres - pores, "load_wash": washed}
    fed = f"{task.loads} * {filtration}" + f" + {task.loads - 1} * ({after})" * (task.loads > 1)
    return end_step(
        task,
        vessel,
        Formula(f"{task.loads} * ({filtration} + {after})"),
        extensive={name: value / task.loads for name, value in loads.items()},
        phases=(Formula(fed), Formula(after)),
        **sent,
    )


def _liquor_left(volumes: Scalar, displacement: Scalar) -> Scalar:
    """The share of the pores that still holds liquor, after so many pore volumes of wash."""
    ahead, mixed = displacement - volumes, 1 - displacement
    return ca.fmax(ahead, 0) + mixed * ca.exp(ca.fmin(ahead, 0) / (mixed + 1e-12))


def _darcy(task: FilterTask, litres: str, depth: float) -> str:
    """The hours for `litres` to pass the cloth and, on average, this share of one load's cake."""
    resistance = f"{depth} * cake_resistance * load_solids / area" + " + medium_resistance" * bool(
        task.medium_resistance
    )
    return f"viscosity * {litres} * ({resistance}) / ({_CUBIC_METRE} * area * pressure_drop)"
