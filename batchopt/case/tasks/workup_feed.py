"""Whether the case has the data to work up what reaches each task."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from batchopt.case.components import Component
from batchopt.case.equipment import Unit
from batchopt.case.quantities.quantity import Quantity, parse_quantity
from batchopt.case.tasks.column_feed import arriving, missing_latent_heats
from batchopt.case.tasks.crystallise import CrystalliseTask
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.case.tasks.workup import DryTask, FilterTask
from batchopt.case.thermodynamics import Thermodynamics, choose_model
from batchopt.errors import Problem

Faults = Iterator[tuple[str, str]]


def workup_problems(case: Any) -> Iterator[Problem]:
    """Cross-checks of a Case's boiling reactors, crystallisers, filters and dryers with their feeds."""
    yield from _solubilities(case.components)
    for product in case.products:
        for task in product.tasks:
            boils = isinstance(task, ReactorTask) and task.boils
            if not (boils or isinstance(task, CrystalliseTask | FilterTask | DryTask)):
                continue
            earlier = product.upstream(task.name)
            present = arriving(case.components, task, (*earlier, task))
            if isinstance(task, CrystalliseTask):
                found = _crystalliser(task, present, earlier)
            elif isinstance(task, FilterTask):
                found = _filter(task, present, earlier)
                yield from _areas(unit for unit in case.units if task.unit_type in unit.type)
            elif boils:
                found = _boiling(task, present, case.thermodynamics)
            else:
                found = _dryer(present)
            place = f"products.{product.name}.tasks.{task.name}"
            yield from (Problem(f"{place}.{key}".rstrip("."), message) for key, message in found)


def _solubilities(components: Mapping[str, Component]) -> Iterator[Problem]:
    for name, data in components.items():
        for liquid in data.solubility.liquids if data.solubility else ():
            place, other = f"components.{name}.solubility", components[liquid]
            if other.phase != "liquid" or other.solubility:
                yield Problem(place, f"{liquid} cannot be its solvent; name a liquid that has no solubility")
            elif not other.molar_mass:
                yield Problem(place, f"is by mass; give components.{liquid}.molar_mass")


def _boiling(task: ReactorTask, present: Mapping[str, Component], mixture: Thermodynamics | None) -> Faults:
    model = task.equilibrium or choose_model(mixture, present.values())
    for name, data in present.items():
        if key := data.lacks("raoult" if model == "constant" else model):
            yield "", f"{name} is in the boiling batch; give components.{name}.{key}, or volatility = 0"
    if not any(data.vapour_pressure for data in present.values()):
        yield "", "nothing can boil; give the solvent a vapour_pressure"
    yield from missing_latent_heats(present)
    for name in task.take_off:
        if not (name in present and present[name].vapour_pressure):
            yield f"take_off.{name}", f"{name} is not in the vapour; remove it, or give it a vapour_pressure"


def _crystalliser(task: CrystalliseTask, present: Mapping[str, Component], earlier: Sequence[Any]) -> Faults:
    curves = {name: data.solubility for name, data in present.items() if data.solubility}
    if not curves:
        yield "", "nothing that reaches it can crystallise; give the solute a solubility"
    for name, curve in curves.items():
        if not any(liquid in present for liquid in curve.liquids):
            yield "", f"{name} cannot dissolve, as no {curve.solvent} reaches this task; charge some"
    if task.growth and earlier and isinstance(earlier[-1], CrystalliseTask):
        hint = "make the two tasks periods of one"
        yield "growth", f"the crystals from task {earlier[-1].name} have no known sizes; {hint}"


def _filter(task: FilterTask, present: Mapping[str, Component], earlier: Sequence[Any]) -> Faults:
    crystallised = any(isinstance(item, CrystalliseTask) for item in earlier)
    if not crystallised and not any(data.phase == "solid" for data in present.values()):
        yield "", 'no solid reaches it; crystallise first, or give a component phase = "solid"'
    yield from _weighed(present)


def _areas(units: Iterator[Unit]) -> Iterator[Problem]:
    for unit in units:
        area = unit.attributes.get("area")
        if area is None:
            continue
        if not (
            isinstance(area, Quantity) and area.same_dimension(parse_quantity("1 m2", None)) and area > 0
        ):
            yield Problem(f"units.{unit.name}.area", 'a filter needs an area above zero, such as "2 m2"')


def _dryer(present: Mapping[str, Component]) -> Faults:
    if not any(data.heat_of_vaporisation for data in present.values()):
        yield "", "nothing that reaches it can evaporate; give the solvents a heat_of_vaporisation"
    elif all(data.heat_of_vaporisation for data in present.values()):
        yield "", "all that reaches it would evaporate; remove the heat_of_vaporisation of the solid"
    else:
        yield from missing_latent_heats(present)
    for name, data in present.items():
        if data.heat_of_vaporisation and data.volatility == 0:
            yield "", f"{name} would dry off, yet has volatility 0; remove that or its heat_of_vaporisation"
    yield from _weighed(present)


def _weighed(present: Mapping[str, Component]) -> Faults:
    for name, data in present.items():
        if not data.molar_mass:
            yield "", f"its cake is weighed; give components.{name}.molar_mass"
