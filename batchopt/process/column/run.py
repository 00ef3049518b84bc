"""A column task, from its charge to its products."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.column import ColumnTask
from batchopt.case.tasks.column_cuts import Cut
from batchopt.case.tasks.specification import Specification
from batchopt.case.thermodynamics import ATMOSPHERE
from batchopt.process.charge import Terms
from batchopt.process.chemistry import TINY, Chemistry
from batchopt.process.column.procedure import cut_steps, residue_step
from batchopt.process.column.still import FiniteStill, Operation, SharpStill, Taken
from batchopt.process.guards import not_empty, possible_temperature
from batchopt.process.procedure import Step
from batchopt.process.specification import end_limits, limits_on
from batchopt.process.summary import Limit, Scalar, Vector
from batchopt.process.task_run import Context, Settings, Stream, TaskRun
from batchopt.process.workup.still import boil_in_vessel


def run_column(task: ColumnTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    chemistry = context.chemistry
    operation = {f"cuts.{cut.name}": _operation(cut, settings, chemistry) for cut in task.cuts}
    boil = boil_in_vessel if task.balances_heat else _boil
    taken_in_turn, run = boil(task, inlet, settings, context, list(operation.values()))
    cuts = dict(zip(operation, taken_in_turn, strict=True))
    charge, left = inlet.moles + run.added, run.outlet.moles
    temperatures = [value for taken in cuts.values() for value in taken.still_temperatures]
    draws = cuts | {"residue": Taken(left, 0.0, temperatures[-1:], temperatures[-1:])}

    sent, waste = _send(task, draws, settings, chemistry)
    limits = [*(limit for taken in cuts.values() for limit in taken.limits), *run.limits]
    checks = {
        path: _limits(draw.specifications, draws[path], charge, chemistry, f"in {_called(path)}")
        for path, draw in task.draws.items()
    }
    limits += [limit for own in checks.values() for limit in own]
    steps = list(run.steps)
    if context.integrator.plots:
        for path, taken in cuts.items():
            steps += [*taken.steps[:-1], replace(taken.steps[-1], limits=tuple(checks[path]))]
        steps.append(residue_step(task, draws["residue"], checks["residue"]))
    limits += _limits(task.specifications, Taken(sent["next"], 0.0, temperatures), charge, chemistry, "")
    if task.has_outlet and not context.integrator.traces:  # a bound holds without it
        onward = " and ".join(_called(path) for path, draw in task.draws.items() if draw.to == "next")
        share = ca.sum1(sent["next"]) / (ca.sum1(charge) + TINY)
        limits.append(not_empty(f"share of the charge left for its outlet ({onward})", share))
    if temperatures:
        limits += possible_temperature("temperature in the still", temperatures)

    extensive = {
        **run.extensive,
        "vapour": sum(taken.vapour for taken in cuts.values()),
        "distillate": ca.sum1(charge - left),
        "distillate_volume": chemistry.volume(charge - left),
        "residue_volume": chemistry.volume(left),
    }
    intensive = {f"{path}.pressure": pressure for path, (_, pressure, _) in operation.items()}
    pressures = tuple(intensive.values())
    for path, taken in cuts.items():
        extensive |= {f"{path}.vapour": taken.vapour, f"{path}.distillate": ca.sum1(taken.moles)}
    at_least = {**run.at_least, "max_pressure": pressures}
    at_least["stages"] = (float(task.stages),) if task.stages else ()
    at_most = {**run.at_most, "min_pressure": pressures}
    warmed = temperatures and task.has_outlet
    return replace(
        run,
        outlet=Stream(sent["next"], _outlet_temperature(task, draws) if warmed else inlet.temperature),
        sides={
            path: Stream(taken.moles, taken.top_temperatures[-1] if temperatures else inlet.temperature)
            for path, taken in draws.items()
        },
        wasted=sent["waste"],
        removed=sent["recycle"],
        waste=waste,
        utilities=run.utilities + task.boilup_cost * extensive["vapour"],
        intensive=intensive,
        extensive=extensive,
        at_least={key: values for key, values in at_least.items() if values},
        at_most={key: values for key, values in at_most.items() if values},
        limits=tuple(limits),
        steps=tuple(steps),
    )


def _boil(
    task: ColumnTask, inlet: Stream, settings: Settings, context: Context, operations: Sequence[Operation]
) -> tuple[list[Taken], TaskRun]:
    """The cuts at the unit's `boilup`, and a run whose outlet is what they leave."""
    chemistry, terms = context.chemistry, Terms(task, inlet, settings, context)
    supply = terms.supply(task.charge, inlet)
    added = terms.moles(task.charge, supply)
    charge, cuts = inlet.moles + added, []
    still = (SharpStill if task.method == "sharp" else FiniteStill)(task, charge, context)
    for cut, operation in zip(task.cuts, operations, strict=True):
        cuts.append(taken := still.take(cut, *operation))
        taken.steps += cut_steps(task, cut, taken, operation) if context.integrator.plots else []
    parts = {name: terms.moles({name: amount}, supply) for name, amount in task.charge.items()}
    temperatures = tuple(value for taken in cuts for value in taken.still_temperatures)
    # At total reflux the unit boils at its own rate, whatever the batch.
    idle = task.total_reflux_time + sum(cut.total_reflux_time for cut in task.cuts)
    idle_cost = idle * task.boilup_cost
    return cuts, TaskRun(
        outlet=Stream(still.left, inlet.temperature),
        time=Formula(f"vapour / boilup + {idle!r}" if idle else "vapour / boilup"),
        peak_volume=chemistry.volume(charge) + inlet.excess,
        least_volume=chemistry.volume(still.in_pot)
        + chemistry.excess_left(inlet.excess, charge, still.in_pot),
        added=added,
        batch_utilities=Formula(f"{idle_cost!r} * boilup") if idle_cost else None,
        at_least={"max_temperature": temperatures},
        at_most={"min_temperature": temperatures},
        trajectory={key: ca.vertcat(*(run[key] for run in still.path)) for key in next(iter(still.path), ())},
        steps=(Step("Charge", added=parts),) if parts else (),
    )


def _called(path: str) -> str:
    return "the residue" if path == "residue" else f"cut {path.removeprefix('cuts.')}"


def _operation(cut: Cut, settings: Settings, chemistry: Chemistry) -> Operation:
    path = f"cuts.{cut.name}"
    reflux = settings.get(f"{path}.reflux", settings.get("reflux", 0.0))
    pressure = settings.get(f"{path}.pressure", settings.get("pressure", ATMOSPHERE))
    ending = f"until.{cut.until.key}" if cut.until else "".join(cut.endings)
    end = settings.get(f"{path}.{ending}")
    if cut.until and cut.until.mark.unit == "vol":
        end = end * chemistry.relative["vol"]
    return reflux if isinstance(reflux, list) else [reflux], pressure, end


def _send(
    task: ColumnTask, draws: Mapping[str, Taken], settings: Settings, chemistry: Chemistry
) -> tuple[dict[str, Vector], Scalar]:
    """The moles by destination, and the money on the waste line beyond the components' own `disposal`."""
    standard = chemistry.disposal_prices
    credit = chemistry.prices * ca.DM([task.recycle_credit.get(name, 0) for name in chemistry.names])
    sent, money = dict.fromkeys(("next", "waste", "recycle"), ca.DM.zeros(len(chemistry.names))), 0.0
    unrecovered = ca.DM([float(name in task.unrecovered) for name in chemistry.names])
    for path, draw in task.draws.items():
        # What goes to a task or a buyer is booked as waste, from which the recipe takes it.
        moles, to = draws[path].moles, draw.to if isinstance(draw.to, str) else "waste"
        wasted = moles * (unrecovered if to == "recycle" else float(to == "waste"))
        sent["waste"] = sent["waste"] + wasted
        sent[to] = sent[to] + (moles - wasted)
        if draw.to == "recycle":
            money -= ca.dot(credit, moles)
        if draw.disposal is not None:
            price = float(draw.disposal) * chemistry.per_mole(draw.disposal.unit.removeprefix("money/"))
            left = 1.0 if isinstance(draw.to, str) else 1 - settings.get(f"{path}.to.share", 1.0)
            money += left * (ca.dot(price, moles) - ca.dot(standard, wasted))
    return sent, money


def _limits(
    specifications: tuple[Specification, ...], taken: Taken, charge: Vector, chemistry: Chemistry, where: str
) -> list[Limit]:
    limits: list[Limit] = []
    for specification in specifications:
        if specification.quantity == "temperature":
            limits += limits_on(specification, taken.still_temperatures, where or "in the still")
        else:
            limits += end_limits([specification], taken.moles, charge, chemistry, {}, where)
    return limits


def _outlet_temperature(task: ColumnTask, draws: Mapping[str, Taken]) -> Scalar:
    """The mean, by moles, of the temperatures at which what goes on last boiled."""
    onward = [draws[path] for path, draw in task.draws.items() if draw.to == "next"]
    weights = [ca.sum1(taken.moles) + TINY for taken in onward]
    return sum(w * taken.top_temperatures[-1] for w, taken in zip(weights, onward, strict=True)) / sum(
        weights
    )
