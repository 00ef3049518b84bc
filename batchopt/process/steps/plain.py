"""The models of plain steps, which need no integration."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.base import labelled
from batchopt.case.tasks.steps import ConversionTask, MixTask, PlainStep, Separation, SplitTask
from batchopt.process.charge import stream_values
from batchopt.process.chemistry import TINY
from batchopt.process.procedure import Step, duration
from batchopt.process.reactor.kinetics import heat_of
from batchopt.process.summary import Limit, Scalar, Vector
from batchopt.process.task_run import Context, Settings, Stream, TaskRun
from batchopt.process.vessel import Vessel


def begin_step(
    task: PlainStep, inlet: Stream, settings: Settings, context: Context, more: bool = False
) -> Vessel:
    """The vessel once it is charged and at its temperature. `more` says that something is added later."""
    vessel = Vessel(task, inlet, settings, context)
    vessel.fill(more=more)
    vessel.refuse_empty()
    if task.temperature:
        vessel.bring_to(vessel.terms(task.temperature))
    else:
        vessel.note()
    vessel.terms.names |= stream_values("added", vessel.added, 0.0, task.formula_names, vessel.chemistry)
    vessel.terms.names.setdefault("temperature", vessel.temperature)
    return vessel


def stated_time(task: PlainStep) -> Formula:
    return task.time if isinstance(task.time, Formula) else Formula("time" if task.time else "0")


def work_step(task: PlainStep, text: str) -> list[Step]:
    """The step of the batch sheet that takes the task's `time`, if it states one."""
    return [Step(text, (duration(stated_time(task)),))] if task.time else []


def end_step(
    task: PlainStep,
    vessel: Vessel,
    time: Formula | None = None,
    known: Mapping[str, Scalar] | None = None,
    **more: Any,
) -> TaskRun:
    """`time` replaces the stated one, specifications read `known`, and `more` sets fields of the run."""
    vessel.specify(task.specifications, **known or {})
    temperature = vessel.terms.names.get("temperature", vessel.temperature)
    more["intensive"] = {"temperature": temperature} | more.get("intensive", {})
    return vessel.finish(time or stated_time(task), **more)


def run_mix(task: MixTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    vessel = begin_step(task, inlet, settings, context)
    vessel.dissolve()
    vessel.steps += work_step(task, "Stir")
    return end_step(task, vessel)


def run_conversion(task: ConversionTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    vessel = begin_step(task, inlet, settings, context)
    start, volume, liquid = vessel.moles, vessel.volume, vessel.liquid_volume
    released: Scalar = 0.0
    at_risk: dict[str, None] = {}
    for label, reaction in labelled(task.reactions):
        change, key = reaction.equation.change, vessel.chemistry.names.index(reaction.key)
        share = _share(vessel, reaction.conversion or reaction.yield_, f"extent of reaction {label}")
        extent = share * (vessel.moles if reaction.conversion else start)[key] / -change[reaction.key]
        vessel.moles = (
            vessel.moles + ca.DM([change.get(name, 0.0) for name in vessel.chemistry.names]) * extent
        )
        released -= heat_of(reaction, vessel.chemistry.factors) * extent
        safe = reaction.key if reaction.conversion else None
        at_risk |= {name: None for name, amount in change.items() if amount < 0 and name != safe}
    for name in at_risk:
        if vessel.chemistry.components[name].phase != "gas":
            left = vessel.moles[vessel.chemistry.names.index(name)] / (volume + TINY)
            vessel.limits.append(
                Limit(f"{name} left after the reactions", (left,), 0.0, False, "mol/L", guard=True)
            )
    # The batch keeps its temperature, so the jacket takes the heat of reaction.
    for heat, price, sign in (("heat_removed", task.cooling_cost, 1), ("heat_added", task.heating_cost, -1)):
        if vessel.knows_heat:
            vessel.heats[heat] += ca.fmax(sign * released, 0)
            vessel.utilities += vessel.price(price, start, volume) * ca.fmax(sign * released, 0)
    vessel.vent()
    if task.constant_volume:
        vessel.keep_liquid_volume(liquid)
    vessel.note()
    vessel.steps += work_step(task, "Hold")
    return end_step(task, vessel)


def run_split(task: SplitTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    vessel = begin_step(task, inlet, settings, context)
    kept = _shares(vessel, task.keep, "kept") if task.keep else 1 - _shares(vessel, task.waste, "wasted")
    rest = vessel.part(kept)
    vessel.expect_outlet()
    sent = send_away(task, vessel, rest)
    fate = "to waste" if task.rest_to in (None, "waste") else "the rest"
    taken = {fate: vessel.wasted, "for recovery": vessel.removed}
    vessel.steps.append(Step("Separate", (duration(stated_time(task)),) if task.time else (), taken=taken))
    if task.sized_by == "outlet":
        vessel.volumes = vessel.lows = [vessel.volume]
    return end_step(task, vessel, **sent)


def send_away(task: Separation, vessel: Vessel, rest: Stream, **others: Stream) -> dict[str, Any]:
    """Book what does not go on, with any `others` that have outlets of their own. Gives fields of the run."""
    vessel.removed = rest.moles * _shares(vessel, task.recycle, "recycled")
    vessel.wasted = sum((stream.moles for stream in others.values()), rest.moles - vessel.removed)
    credit = float(task.recycle_credit) * ca.dot(vessel.chemistry.prices, vessel.removed)
    return {"waste": -credit, "sides": {"rest": rest, **others}}


def _shares(vessel: Vessel, stated: Mapping[str, Any], verb: str) -> Vector:
    names = vessel.chemistry.names
    return ca.vertcat(*(_share(vessel, stated.get(name), f"share of {name} {verb}") for name in names))


def _share(vessel: Vessel, term: Any, label: str) -> Scalar:
    """A fraction. One that a formula gives is held between 0 and 1 like any other limit."""
    if term is None:
        return 0.0
    value = vessel.terms(term)
    if isinstance(term, Formula):
        vessel.limits += [Limit(label, (value,), float(upper), upper, guard=True) for upper in (False, True)]
    return value
