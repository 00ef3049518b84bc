"""What can reach a still, and whether the case has the data to distil it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from itertools import pairwise
from typing import Any

from batchopt.case.components import Component
from batchopt.case.fields import Setting
from batchopt.case.quantities.formula import Formula
from batchopt.case.record import Record
from batchopt.case.tasks.column import ColumnTask
from batchopt.case.thermodynamics import Equilibrium, VolatileData, choose_model, lightness
from batchopt.errors import Problem


def _words(value: Any) -> Iterator[str]:
    """Every text and key within a task."""
    if isinstance(value, str):
        yield value
        return
    if value is None or isinstance(value, float | Setting | Formula):
        return
    items: Any = ()
    if isinstance(value, Record):
        items = [getattr(value, key) for key in value.model_fields_set - {"name", "unit_type"}]
    elif is_dataclass(value):
        items = [getattr(value, spec.name) for spec in fields(value)]
    elif isinstance(value, Mapping):
        items = [*value, *value.values()]
    elif isinstance(value, tuple | list):
        items = value
    for item in items:
        yield from _words(item)


def _additions(task: Any) -> list[Any]:
    """What a task charges, and in a column what its cuts add. A ratio only refers to its components."""
    cuts = getattr(task, "cuts", ())
    entries = [entry for part in (task, *cuts) for entry in part.charge.items()]
    return [[name, getattr(entry, "solvent", None)] for name, entry in entries] + [
        cut.make_up for cut in cuts
    ]


def arriving(components: Mapping[str, Component], task: Any, earlier: Sequence[Any]) -> dict[str, Component]:
    """The components that a still can hold: those charged, or named in one of the `earlier` tasks."""
    named = set(_words([_additions(task), *(_additions(t) if t.model == "column" else t for t in earlier)]))
    named |= {name for item in (task, *earlier) for name in item.charged_from_stock}
    named |= {data.impurity for name, data in components.items() if name in named and data.impurity}
    anything = any(item.model == "python" for item in earlier)
    present = (name for name in components if anything or name in named)
    return {name: components[name] for name in present if components[name].phase != "gas"}


def equilibrium_of(case: Any, task: ColumnTask, components: Mapping[str, Component]) -> Equilibrium:
    return task.equilibrium or choose_model(case.thermodynamics, components.values())


def missing_latent_heats(components: Mapping[str, Component]) -> Iterator[tuple[str, str]]:
    for name, data in components.items():
        if data.phase == "liquid" and data.vapour_pressure and not data.heat_of_vaporisation:
            yield "", f"{name} boils here; give components.{name}.heat_of_vaporisation"


def column_problems(case: Any) -> Iterator[Problem]:
    """Cross-checks between a Case's columns and what reaches them."""
    for product in case.products:
        for task in product.tasks:
            if isinstance(task, ColumnTask):
                place = f"products.{product.name}.tasks.{task.name}"
                components = arriving(case.components, task, product.upstream(task.name))
                found = _FeedCheck(task, components, equilibrium_of(case, task, components)).problems()
                yield from (Problem(f"{place}.{key}".rstrip("."), message) for key, message in found)


class _FeedCheck:
    """The check of one column task against the components that can reach it."""

    def __init__(self, task: ColumnTask, components: Mapping[str, Component], model: Equilibrium) -> None:
        self.task, self.components, self.model = task, components, model

    def problems(self) -> Iterator[tuple[str, str]]:
        if not self.components:
            yield "charge", "is missing; no earlier task gives the still anything to boil"
            return
        yield from self._weights()
        yield from self._temperatures()
        if missing := list(self._data()):
            yield from missing
        elif not any(lightness(data, self.model) for data in self.components.values()):
            yield "", "nothing in the still can boil; give the components a volatility or vapour_pressure"
        else:
            yield from self._named()

    def _data(self) -> Iterator[tuple[str, str]]:
        through = {cut.through for cut in self.task.cuts}
        for name, data in self.components.items():
            if self.task.method != "sharp":
                boils = data.volatility or data.vapour_pressure
                key = VolatileData.lacks(data, self.model) if boils else data.lacks(self.model)
            elif name in through or data.volatility or data.vapour_pressure:
                key = data.lacks("constant" if self.model == "constant" else "raoult")
            else:  # in a perfect split, what has no data at all stays behind
                key = None
            if key:
                hint = f"give components.{name}.{key}, or volatility = 0 if it never boils"
                yield "", f"{name} reaches the still, where the equilibrium model is {self.model}; {hint}"

    def _named(self) -> Iterator[tuple[str, str]]:
        order = {name: lightness(data, self.model) for name, data in self.components.items()}
        for cut in self.task.cuts:
            place, overhead = f"cuts.{cut.name}", {"through": [cut.through] if cut.through else []}
            overhead["keys"] = list(cut.keys)
            watched = cut.until.component if cut.until else ()
            for key, names in (*overhead.items(), ("until.component", watched)):
                for name in names:
                    if name not in order and key != "through":
                        yield f"{place}.{key}", f"{name} does not reach this still; name one that does"
                    elif name in order and not order[name] and key in overhead:
                        yield f"{place}.{key}", f"{name} never boils; name a component that does"
            light, heavy = (order.get(name, 0.0) for name in cut.keys or ("", ""))
            if 0 < light <= heavy:
                yield f"{place}.keys", f"{cut.keys[0]} is not the more volatile; put the light key first"
        edges = [(cut, order[cut.through]) for cut in self.task.cuts if cut.through in order]
        for (before, earlier), (cut, later) in pairwise(edges):
            if later >= earlier and self.model == "constant":
                hint = "list the cuts from the most volatile down"
                yield f"cuts.{cut.name}.through", f"{cut.through} has left with cut {before.name}; {hint}"

    def _weights(self) -> Iterator[tuple[str, str]]:
        weighed: dict[str, Any] = {}
        for path, draw in self.task.draws.items():
            if draw.disposal is not None and draw.disposal.unit == "money/kg":
                weighed[f"{path}.disposal"] = self.components
        for cut in self.task.cuts:
            if cut.until and ("mass" in cut.until.quantity or cut.until.mark.unit.startswith("kg")):
                whole = "mass" in cut.until.quantity or not cut.until.component
                weighed[f"cuts.{cut.name}.until"] = self.components if whole else cut.until.component
        for place, names in weighed.items():
            for name in names:
                if name in self.components and self.components[name].molar_mass is None:
                    yield place, f"is by mass; give components.{name}.molar_mass"

    def _temperatures(self) -> Iterator[tuple[str, str]]:
        task = self.task
        if self.model != "constant" and task.method != "sharp":
            if task.balances_heat and task.needs_latent_heats:
                yield from missing_latent_heats(self.components)
            return
        if task.balances_heat:
            yield (
                "",
                "a still with a jacket or a feed needs temperatures; give the solvents a vapour_pressure",
            )
        why = "a sharp column" if task.method == "sharp" else "constant volatility"
        message = f"{why} gives no temperatures; use vapour pressures and another method than `sharp`"
        lists = {f"{path}.specifications": draw.specifications for path, draw in task.draws.items()}
        for place, specifications in (lists | {"specifications": task.specifications}).items():
            for number, specification in enumerate(specifications, 1):
                if specification.quantity == "temperature":
                    yield f"{place}.{number}", message
        for cut in task.cuts:
            if cut.until and cut.until.thermal:
                yield f"cuts.{cut.name}.until", message
