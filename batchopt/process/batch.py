"""One batch through a recipe's tasks: its streams are mixed where they meet, and sent where the case says."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca

from batchopt.case.product import Product
from batchopt.case.recipe_graph import HEEL, Connection
from batchopt.case.tasks import Task
from batchopt.errors import InputError, Problem
from batchopt.process.chemistry import Chemistry
from batchopt.process.integrate.protocol import Integrator
from batchopt.process.models import MODELS
from batchopt.process.procedure import Step
from batchopt.process.streams import mixed, part_of
from batchopt.process.summary import Scalar, Vector
from batchopt.process.task_run import Context, Settings, Stream, TaskRun

Streams = Mapping[Connection, Stream]


@dataclass(frozen=True)
class TaskPass:
    """One task of one batch."""

    task: Task
    settings: Settings
    inlet: Stream  # all that it is charged with by other tasks, or from stock
    run: TaskRun
    flows: Mapping[str, Vector]  # moles by stream, as its model books them
    balance: Mapping[str, Vector]  # the same, once each stream has gone where the case sends it
    sent: Streams  # what goes to a task, of this batch or a later one, or to a buyer
    sales: Scalar  # money


@dataclass(frozen=True)
class BatchPass:
    """One batch. `returning` has the whole of each stream of which a share goes to a later batch."""

    tasks: Mapping[str, TaskPass]
    returning: Streams
    product: Stream


@dataclass(frozen=True)
class BatchModel:
    """A product's tasks at given settings, which `values` holds by "TASK.SETTING"."""

    product: Product
    values: Mapping[str, Any]
    chemistry: Chemistry
    jacketed: Collection[str]
    stocked: Mapping[str, Stream]  # a unit of each stock from which a task is charged

    def run(self, integrator: Integrator, returned: Streams) -> BatchPass:
        """`returned` is what an earlier batch has left `returning`. The first batch has nothing."""
        graph, tasks, returning = self.product.graph, dict[str, TaskPass](), dict[Connection, Stream]()
        sent = {one: part_of(stream, self._share(one)) for one, stream in returned.items()}
        for task in self.product.tasks:
            arrivals = {one: stream for one, stream in sent.items() if one.target == task.name}
            tasks[task.name], leaving = self._task(task, arrivals, integrator)
            sent |= {one: stream for one, stream in tasks[task.name].sent.items() if one.fate == "task"}
            returning |= {one: stream for one, stream in leaving.items() if one.fate == "recycle"}
        last = tasks[graph.final]
        product = part_of(last.run.outlet, 1 - last.settings.get(HEEL, 0.0))
        return BatchPass(tasks, returning, product)

    def _share(self, one: Connection) -> Scalar:
        return self.values.get(f"{one.source}.{one.share}", 1.0)

    def _task(self, task: Task, arrivals: Streams, integrator: Integrator) -> tuple[TaskPass, Streams]:
        """Its pass, and the whole of each stream that the case sends somewhere."""
        chemistry, nothing = self.chemistry, ca.DM.zeros(len(self.chemistry.names))
        drawn = {
            name: part_of(self.stocked[name], self.values[f"{task.name}.takes.{name}"])
            for name in task.charged_from_stock
        }
        inlet = mixed(
            [*(stream for one, stream in arrivals.items() if not one.dose), *drawn.values()], chemistry
        )
        dosed = {
            name: mixed([stream for one, stream in arrivals.items() if one.dose == name], chemistry)
            for name in dict.fromkeys(one.dose for one in arrivals if one.dose)
        }
        own = {name: self.values[f"{task.name}.{name}"] for name in task.settings}
        settings = {name: list(value) if isinstance(value, tuple) else value for name, value in own.items()}
        context = Context(chemistry, integrator, self.product.upstream(task.name), self.jacketed, dosed=dosed)
        try:
            run = MODELS[task.model](task, inlet, settings, context)
        except InputError as error:
            place = f"products.{self.product.name}.tasks.{task.name}"
            problems = [Problem(f"{place}.{p.place}".rstrip("."), p.message) for p in error.problems]
            raise InputError(problems) from error.__cause__
        if drawn:
            charging = Step("Charge from stock", added={name: stream.moles for name, stream in drawn.items()})
            run = replace(run, steps=(charging, *run.steps))
        flows = {"inlet": inlet.moles, "added": run.added, "wasted": run.wasted, "removed": run.removed}
        flows = {name: nothing if moles is None else moles for name, moles in flows.items()}
        flows["outlet"] = run.outlet.moles
        for stream in dosed.values():  # it has been paid for where it was made
            flows["inlet"], flows["added"] = flows["inlet"] + stream.moles, flows["added"] - stream.moles
        return self._routed(TaskPass(task, settings, inlet, run, flows, flows, {}, 0.0))

    def _routed(self, done: TaskPass) -> tuple[TaskPass, Streams]:
        task, run, balance, sales = done.task, done.run, dict(done.flows), 0.0
        whole, sent = dict[Connection, Stream](), dict[Connection, Stream]()

        def move(moles: Vector, source: str, target: str) -> None:
            balance[source], balance[target] = balance[source] - moles, balance[target] + moles

        outlet = part_of(run.outlet, 1 - done.settings[HEEL]) if task.heel else run.outlet
        for one in self.product.graph.connections:
            if one.source != task.name or one.fate in ("product", "credit"):
                continue
            if one.fate == "waste":  # where a model has booked its side streams already
                if one.main:
                    move(outlet.moles, "outlet", "wasted")
                continue
            whole[one] = outlet if one.main else run.outlet if one.outlet == HEEL else run.sides[one.outlet]
            sent[one] = part = part_of(whole[one], self._share(one))
            if one.main and part is not outlet:
                move(outlet.moles - part.moles, "outlet", "wasted")
            if not (one.main and one.fate == "task"):
                move(part.moles, "outlet" if one.main or one.outlet == HEEL else "wasted", "removed")
            if one.fate == "sale":
                price = task.destination(one.path).sell
                measure = self.chemistry.per_mole(price.unit.removeprefix("money/"))
                sales += float(price) * ca.dot(measure, part.moles)
        return replace(done, balance=balance, sent=sent, sales=sales), whole
