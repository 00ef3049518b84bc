"""The model of a stirred batch reactor."""

import casadi as ca
import numpy as np

from batchopt.case.formula import Formula
from batchopt.case.tasks.reaction import RateLaw, Side
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.process.integrator import Ode
from batchopt.process.specification import end_limits
from batchopt.process.summary import Scalar
from batchopt.process.task_run import Context, Settings, Stream, TaskRun


def run_reactor(task: ReactorTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    added = ca.DM.zeros(len(context.names))
    for name, amount in task.charge.items():
        size = context.case.components[name].per_mole(amount.unit)
        added = added + context.select([name]) * settings[f"charge.{name}"] / size
    moles, temperature = ca.SX.sym("n", len(context.names)), ca.SX.sym("T")
    volume = context.volume(moles)

    def rate(law: RateLaw, side: Side) -> Scalar:
        exponents = law.exponents(side)
        shift = 1 / law.reference_temperature if law.reference_temperature else 0.0
        value = law.constant_for(side) * ca.exp(-law.activation * (1 / temperature - shift))
        for name, order in exponents.items():
            value *= moles[context.names.index(name)] ** order
        return value * volume ** (1 - sum(exponents.values()))

    slope = ca.SX.zeros(len(context.names))
    for reaction in task.reactions:
        net = rate(reaction, reaction.equation.reactants)
        if reaction.reverse:
            net -= rate(reaction.reverse, reaction.equation.products)
        slope += ca.DM([reaction.equation.change.get(name, 0.0) for name in context.names]) * net
    ode = Ode(moles, temperature, slope)
    profile = settings["temperature"] if task.temperature.steps else [settings["temperature"]]
    state = start = inlet.moles + added
    span = settings["time"] / len(profile)
    for value in profile:
        if context.level is None:
            state = ode.adaptive(state, value, span, np.ones(1))
        else:
            steps = max(2, 16 // len(profile)) << context.level
            state = ode.fixed(state, value, ode.graded(state, value, span, steps))[:, -1]
    volumes = context.volume(start), context.volume(state)
    rise = profile[0] - (task.feed_temperature or inlet.temperature)
    return TaskRun(
        outlet=Stream(state, profile[-1]),
        time=Formula("time"),
        peak_volume=ca.fmax(*volumes),
        least_volume=ca.fmin(*volumes),
        added=added,
        utilities=float(task.heating_cost) * volumes[0] * rise,
        at_least={"max_temperature": tuple(profile)},
        at_most={"min_temperature": tuple(profile)},
        limits=end_limits(task.specifications, state, start, context, {"temperature": profile[-1]}),
    )
