"""Checks on where a recipe sends its streams."""

from collections.abc import Iterator, Mapping
from typing import Any

from batchopt.case.components import Component
from batchopt.case.product import Product
from batchopt.case.recipe_graph import Connection
from batchopt.case.tasks.base import labelled
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.errors import Problem, suggest


def routing_problems(product: Product, components: Mapping[str, Component]) -> Iterator[Problem]:
    """Faults in a product's graph, placed relative to the product."""
    graph = product.graph
    if found := [
        Problem(f"tasks.{one.source}.{one.path}.task", f"{product.name} has no task '{one.target}'; {hint}")
        for one in graph.links
        if one.target not in graph.tasks
        for hint in [suggest(one.target, graph.tasks)]
    ]:
        yield from found
        return
    if not graph.final:
        hint = "remove `to` from the task that gives it"
        yield Problem("tasks", f"every outlet is sent away, so none is the product; {hint}")
        return
    for name in graph.stray:
        hint = "send its outlet to a later task with `to`, or feed it from an earlier one"
        yield Problem(f"tasks.{name}", f"is not joined to {graph.final}, which gives the product; {hint}")
    for one in graph.connections:
        yield from (
            Problem(f"tasks.{one.source}.{one.path}", fault) for fault in _faults(product, one, components)
        )
    supplied = {(one.target, one.dose) for one in graph.connections}
    for task in product.tasks:
        for label, dose in labelled(task.doses) if isinstance(task, ReactorTask) else ():
            if not dose.parts and (task.name, label) not in supplied:
                sending = f'to = {{ task = "{task.name}", dose = "{label}" }}'
                hint = f"name what is fed, or send it from another task with {sending}"
                yield Problem(f"tasks.{task.name}.doses.{label}.component", f"is missing; {hint}")


def _faults(product: Product, one: Connection, components: Mapping[str, Component]) -> Iterator[str]:
    graph, source = product.graph, product.task_named[one.source]
    if not product.modelled and (one.fate in ("recycle", "sale") or one.share in source.settings):
        yield "needs the composition of the stream, which fixed tasks do not have; give the recipe a model"
    if one.main and source.to is not None and not source.has_outlet:
        yield 'has no effect, as nothing goes to "next"; remove it'
    main = graph.onward.get(one.source)
    if not one.main and main and source.to is None and (one.target, one.dose) == (main.target, ""):
        yield (
            f"{one.target} is the next task, so it would take the outlet of {one.source} too; "
            "say where that goes with `to`"
        )
    if one.fate == "sale" and source.destination(one.path).sell.unit == "money/kg":
        lacking = [name for name, data in components.items() if not data.molar_mass and data.phase != "gas"]
        if lacking:
            yield f"is sold by mass; give the molar_mass of {', '.join(lacking)}"
    if one.dose:
        yield from _dose_faults(product.task_named[one.target], one.dose)


def _dose_faults(target: Any, name: str) -> Iterator[str]:
    if not isinstance(target, ReactorTask):
        yield f'only model = "reactor" takes doses; remove `dose`, and {target.name} takes it as a charge'
        return
    doses = dict(labelled(target.doses))
    if name not in doses:
        hint = suggest(name, doses) if doses else f'give it doses = [{{ name = "{name}" }}]'
        yield f"{target.name} has no dose '{name}'; {hint}"
    elif doses[name].parts:
        yield f"the dose '{name}' states what it feeds; remove its component, composition, amount and rate"


def rejoining_problems(case: Any) -> Iterator[Problem]:
    """Streams of a Case that part and meet again with no storage to wait in."""
    for product in case.products:
        for name in sorted(product.graph.rejoining):
            if not case.storage.policies(product, name):
                target = product.graph.onward[name].target
                yield Problem(
                    f"products.{product.name}.tasks.{name}",
                    f"its outlet meets another part of the same batch in {target}, and needs storage to wait "
                    f'in; add {{ after = "{name}", policy = "UIS" }} to storage.boundaries',
                )
