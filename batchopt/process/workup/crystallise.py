"""Crystallisation: what can dissolve, and what is solid once the liquor is saturated."""

from collections.abc import Collection
from functools import reduce

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.crystallise import CrystalliseTask
from batchopt.process.chemistry import TINY
from batchopt.process.procedure import Figure, Step
from batchopt.process.steps.plain import end_step, work_step
from batchopt.process.summary import Limit, Scalar, Vector
from batchopt.process.task_run import Context, Settings, Stream, TaskRun
from batchopt.process.vessel import Vessel
from batchopt.process.workup.growth import Crystalliser, seed_steps

# The least supersaturation that counts as giving crystals.
_SOME = 1e-4
# On the coarsest fast model this share of a solute is solid at saturation, so that a clear batch has a slope.
_LEAK = 1e-3
# On the accurate model, so that a clear batch reaches the end of its recipe and is refused by name.
_SPECK = 1e-12


def run_crystallise(task: CrystalliseTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    vessel, chemistry = Vessel(task, inlet, settings, context), context.chemistry
    vessel.fill(more=any(period.dose for period in task.periods))
    vessel.refuse_empty()
    present = [
        name for name in chemistry.soluble if not ca.SX(vessel.moles)[chemistry.names.index(name)].is_zero()
    ]
    if task.must_dissolve and not (context.upstream and context.upstream[-1].model == "crystallise"):
        vessel.limits += [_dissolves(task, vessel, inlet, name) for name in present]
    if task.growth:
        vessel.dissolve()
        if vessel.stream.has_crystals:
            share = ca.sum1(vessel.crystals) / ca.sum1(vessel.moles)
            vessel.limits.append(
                Limit("share of crystals that arrive undissolved", (share,), 0.0, True, guard=True)
            )
    seed = vessel.terms.moles({task.seed.component: task.seed.amount} if task.seed else {}, vessel.stream)
    vessel.add(seed, vessel.temperature)
    vessel.note()
    if not task.growth:
        if task.temperature:
            vessel.bring_to(vessel.terms(task.temperature))
        vessel.steps += seed_steps(task, vessel, seed) + work_step(task, "Age the slurry")
        vessel.crystals = _saturated(vessel, present)
        greatest = reduce(ca.fmax, (_saturation(vessel, vessel.stream, name) for name in present), 0.0)
        label = f"saturation that the {' or '.join(present) or 'solute'} would reach with no crystals"
        vessel.limits.append(Limit(label, (greatest,), 1 + _SOME, False, guard=True))
        _report(vessel)
        return end_step(task, vessel)
    assert task.seed
    run = Crystalliser(task, vessel, seed)
    vessel.crystals = run.crystals + _saturated(
        vessel, [name for name in present if name != task.seed.component]
    )
    _report(vessel, Figure("expected mean size", run.mean_size * 1e6, "µm"))
    return end_step(
        task,
        vessel,
        Formula("time"),
        known={"mean_size": run.mean_size},
        intensive={"time": run.time, **run.allowances},
        volume_caps=run.caps,
        trajectory=run.trajectory,
    )


def _saturation(vessel: Vessel, stream: Stream, name: str) -> Scalar:
    """All of a solute, over what its solvent can hold."""
    amount = stream.moles[vessel.chemistry.names.index(name)]
    return amount / (vessel.dissolvable(name, stream) + 1e-9 * amount + TINY)


def _dissolves(task: CrystalliseTask, vessel: Vessel, inlet: Stream, name: str) -> Limit:
    """The solute must be in solution as it arrives or once it is charged: a charge may be an antisolvent.

    Growth may start supersaturated, from a batch that was as hot as the last point of the curve.
    """
    curve = vessel.chemistry.components[name].solubility
    assert curve
    moments = [vessel.stream]
    if task.charge and name not in task.charge:
        moments.append(inlet)
    when = "before it crystallises"
    if task.growth:
        top = float(curve.temperature[-1])
        moments += [Stream(moment.moles, top) for moment in moments]
        when = f"at up to {curve.temperature[-1].text}"
    least = reduce(ca.fmin, (_saturation(vessel, moment, name) for moment in moments))
    label = f"{name} over the amount that can dissolve in the {curve.solvent} {when} (must_dissolve)"
    return Limit(label, (least,), 1.0, True, guard=True)


def _saturated(vessel: Vessel, names: Collection[str]) -> Vector:
    """The crystals of these solutes beside a saturated liquor."""
    level, solid = vessel.context.integrator.level, {}
    for name in names:
        amount = vessel.moles[vessel.chemistry.names.index(name)]
        surplus = amount - vessel.dissolvable(name, vessel.stream)
        if level is None:
            solid[name] = ca.fmax(surplus, _SPECK * amount)
        else:
            solid[name] = (surplus + ca.hypot(surplus, 2 * _LEAK / 4**level * amount + TINY)) / 2
    return vessel.chemistry.vector(solid)


def _report(vessel: Vessel, *figures: Figure) -> None:
    mass = ca.dot(vessel.chemistry.per_mole("kg"), vessel.crystals)
    vessel.steps.append(Step("Check the slurry", (Figure("expected crystals", mass, "kg"), *figures)))
