"""Re-simulating a design with the adaptive stiff integrator, and checking it against the case."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign
from batchopt.errors import SimulationError
from batchopt.plant.line import TOLERANCE, Line
from batchopt.process.recipe import Recipe, Simulation
from batchopt.process.summary import Limit
from batchopt.verify.stock import balance_faults


@dataclass(frozen=True)
class Verification:
    """What the accurate model makes of a design. With `faults`, there may be no simulations or lines."""

    faults: tuple[str, ...]
    simulations: tuple[Simulation, ...] = ()
    lines: tuple[Line, ...] = ()
    conclusive: bool = True  # false if a fault may be that of the integrator, or of the size of the batches

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note for simulation in self.simulations for note in simulation.notes)


def verify_design(
    case: Case, design: Design, recipes: Sequence[Recipe], reached: str = "it is"
) -> Verification:
    """Simulate each product and check every limit but those on time. `reached` introduces a broken value."""
    if case.one_layout and (odd := _other_layout(design)):
        return Verification((f"one_layout: {odd} has other stages, units or storage than the first product",))
    faults: list[str] = []
    simulations, lines = [], []
    for recipe in recipes:
        name = recipe.product.name
        chosen = design.products[name]
        if found := [*_outside_bounds(recipe, chosen), *_misplaced(case, recipe, chosen)]:
            return Verification(tuple(f"product {name}: {fault}" for fault in found))
        try:
            product, simulation = recipe.real(recipe.simulate(recipe.point(design)))
        except SimulationError as error:
            return Verification((str(error),), conclusive=False)
        sizes = [task.name for task in simulation.summary if not task.size_factor > 0]
        if sizes:
            return Verification((f"product {name}: task {sizes[0]} holds no volume at these settings",))
        line = Line(case, product, simulation.summary, chosen.stages)
        if not line.sound:
            cause = "a formula gives a negative or undefined time, size or cost at these settings"
            return Verification((f"product {name}: {cause}",), conclusive=case.costing == "steady")
        # A schedule gives each batch its own size, and its check judges those.
        amounts = line.largest_amounts if case.costing == "scheduled" else {}
        broken = _broken(simulation, line.unit_limits_at(amounts))
        found = [*(limit.describe(reached) for limit in broken), *_negative_amounts(case, simulation)]
        faults += [f"product {name}, task {fault}" for fault in found]
        simulations.append(simulation)
        lines.append(line)
    faults += balance_faults(case, lines)
    return Verification(tuple(faults), tuple(simulations), tuple(lines))


def _other_layout(design: Design) -> str | None:
    """A product whose structure is not that of the first."""
    shapes = {
        name: [
            (len(stage.tasks), sorted(map(sorted, stage.groups)), stage.storage) for stage in chosen.stages
        ]
        for name, chosen in design.products.items()
    }
    return next((name for name, shape in shapes.items() if shape != next(iter(shapes.values()))), None)


def _broken(simulation: Simulation, unit_limits: Sequence[Limit]) -> list[Limit]:
    """The limits that are not met. `check_cost` works out those of the units again."""
    own = [replace(k, label=f"{task.name}: {k.label}") for task in simulation.summary for k in task.limits]
    return [limit for limit in (*own, *unit_limits) if not all(s >= -TOLERANCE for s in limit.slacks())]


def _outside_bounds(recipe: Recipe, chosen: ProductDesign) -> Iterator[str]:
    for name, setting in recipe.decisions.items():
        room = 1e-9 * (setting.max - setting.min)
        for value in np.atleast_1d(chosen.settings[name]):
            if not setting.min - room <= value <= setting.max + room:
                found = f"{value:.6g} {setting.unit}".strip()
                yield f"{name} is {found}, outside its range of {setting.min.text} to {setting.max.text}"
                break


def _misplaced(case: Case, recipe: Recipe, chosen: ProductDesign) -> Iterator[str]:
    tasks = {task.name: task for task in recipe.product.tasks}
    if [name for stage in chosen.stages for name in stage.tasks] != list(tasks):
        yield "its stages do not run its tasks once each, in order"
        return
    units = [name for stage in chosen.stages for name in stage.units]
    if any(len(set(stage.units)) < len(stage.units) for stage in chosen.stages):
        yield "a unit stands twice in one stage"
    elif len(set(units)) < len(units) and not case.share_units:
        yield "a unit serves two stages"
    stage_of = {task: stage for stage in chosen.stages for task in stage.tasks}
    links = ((stage_of[link.source], stage_of[link.target]) for link in recipe.product.graph.onward.values())
    for giver, taker in (pair for pair in links if pair[0] is not pair[1]):
        common = [set(one) & set(other) for one in giver.groups for other in taker.groups]
        if common and all(common) and not giver.stored:
            yield (
                f"{min(common[0])} cannot pass a batch straight into itself after {giver.tasks[-1]}; "
                "use another unit, storage or merge_tasks"
            )
    for stage in chosen.stages:
        for task in (tasks[name] for name in stage.tasks):
            for name in stage.units:
                if task.unit_type not in case.unit_named[name].type or name in task.ban:
                    yield f"{name} may not run {task.name}"
            if not stage.units or not set(task.pin) <= set(stage.units):
                yield f"{task.name} lacks a unit that it needs"


def _negative_amounts(case: Case, simulation: Simulation) -> Iterator[str]:
    for task, streams in simulation.balances.items():
        total = sum(streams["inlet"]) + sum(streams["added"])
        for stream in ("outlet", "wasted"):
            for component, moles in zip(case.components, streams[stream], strict=True):
                if moles < -10 * TOLERANCE * total:
                    yield f"{task}: it uses more {component} than it has; check its amounts and rate laws"
