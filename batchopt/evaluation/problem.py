"""The design problem: what a case leaves to be chosen."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product as cross

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design, Layout, ProductDesign, Structure
from batchopt.errors import InputError
from batchopt.performance.box import Box
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.performance.program import setting_spans
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.formula_names import refuse_unknown_names
from batchopt.process.recipe import Recipe
from batchopt.structure.one_layout import is_one, spaces_of
from batchopt.structure.space import StructureSpace


def refuse_unbuilt_plant(case: Case) -> None:
    if not isinstance(case, Case):
        raise TypeError(f"expected a Case, not {type(case).__name__}; read a file with batchopt.load(path)")
    if not case.units and not case.catalogue:
        raise InputError.at("units", "is missing; list the plant's units, or name a table of them")
    if not case.units:
        raise InputError.at("units", "the case has only a catalogue; use `size`, or list the plant's units")


@dataclass(frozen=True)
class DesignProblem:
    """The choices of a case: a layout from `spaces`, and a vector `x` of the recipes' free settings."""

    case: Case
    recipes: tuple[Recipe, ...]
    spaces: tuple[StructureSpace, ...]
    horizon: float | None  # the limit on the sum of the products' steady times

    @staticmethod
    def of(case: Case, recipes: Sequence[Recipe] | None = None) -> "DesignProblem":
        """`recipes` are the case's, or some of them, if they are compiled already. Raises InputError."""
        refuse_unbuilt_plant(case)
        if case.objective == "profit" and not case.amounts_given:
            hint = "give each product that is sold one demand, or evaluate a result of `optimise`"
            raise InputError.at("objective", f"only `optimise` chooses how much to make for a profit; {hint}")
        recipes = tuple(recipes or (Recipe(case, product) for product in case.products))
        forms = [(recipe.product, FastRecipe(recipe).compiled.template) for recipe in recipes]
        refuse_unknown_names(case, forms)
        spaces = spaces_of(case, forms)
        return DesignProblem(case, recipes, spaces, campaigns_of(case).steady_horizon)

    def in_real_amounts(self, design: Design) -> "DesignProblem":
        """The problem in which each intermediate's nominal demand is what a design really needs of it."""
        products = (recipe.real(recipe.simulate(recipe.point(design)))[0] for recipe in self.recipes)
        return DesignProblem.of(self.case.making({product.name: product.demand for product in products}))

    def alone(self, product: int, horizon: float | None) -> "DesignProblem":
        """One product with the plant to itself, within its own share of the horizon if one is given."""
        own = slice(product, product + 1)
        return replace(
            self, recipes=self.recipes[own], spaces=self.spaces[own], horizon=horizon or self.horizon
        )

    @cached_property
    def box(self) -> Box:
        return Box(setting for recipe in self.recipes for setting in recipe.decisions.values())

    @cached_property
    def spans(self) -> list[slice]:
        """The part of `x` that each product reads."""
        return setting_spans(self.recipes)

    def design(self, layout: Layout, x: np.ndarray) -> Design:
        products = {}
        for recipe, span, stages in zip(self.recipes, self.spans, layout, strict=True):
            values = recipe.values(x[span].tolist())
            products[recipe.product.name] = ProductDesign(
                stages, {name: values[name] for name in recipe.decisions}
            )
        return Design(products)

    def settings(self, design: Design) -> np.ndarray:
        return np.concatenate([r.vector(design.products[r.product.name].settings) for r in self.recipes])

    def faults(self, layout: Layout) -> list[str]:
        """Why the case does not allow a layout; empty if it does."""
        pairs = zip(self.spaces, layout, strict=True)
        found = [fault for space, stages in pairs for fault in space.faults(stages)]
        return found or ["the products' layouts differ, and one_layout is set"] * (not self.agrees(layout))

    def agrees(self, layout: Layout) -> bool:
        """Whether the products have one layout, or need not."""
        return not self.case.one_layout or is_one(layout)

    def changed(self, layout: Layout, product: int, structure: Structure) -> Layout:
        """The layout with this structure for one product, or for all if they have one layout."""
        if not self.case.one_layout:
            return (*layout[:product], structure, *layout[product + 1 :])
        return tuple(space.structure(self.spaces[product].plan(structure)) for space in self.spaces)

    @property
    def deciding(self) -> tuple[StructureSpace, ...]:
        """The spaces in which there is a choice: with one layout, the first product's settles the rest."""
        return self.spaces[:1] if self.case.one_layout else self.spaces

    def _filled(self, chosen: Layout) -> Layout:
        """The layout that has these structures in the `deciding` spaces."""
        return self.changed(chosen, 0, chosen[0])

    def canonical(self, layout: Layout) -> Layout:
        """The same layout, with twins taken in the order of the case."""
        return tuple(space.canonical(stages) for space, stages in zip(self.spaces, layout, strict=True))

    @property
    def single(self) -> bool:
        """Whether there is just one layout."""
        return all(space.single for space in self.spaces)

    def count(self) -> float:
        """How many layouts there are; infinite if they are too many to count."""
        counts = [space.count() for space in self.deciding]
        return math.inf if None in counts else math.prod(count or 0 for count in counts)

    def layouts(self, first: int = 0) -> Iterator[Layout]:
        """Every layout of the products from `first` on."""
        if self.case.one_layout:
            return (self._filled((structure,)) for structure in self.spaces[0])
        if first == len(self.spaces):
            return iter([()])
        return ((structure, *rest) for structure in self.spaces[first] for rest in self.layouts(first + 1))

    def neighbours(self, layout: Layout) -> Iterator[Layout]:
        """The layouts that differ by one move in one product."""
        for i, space in enumerate(self.deciding):
            yield from (self.changed(layout, i, other) for other in space.neighbours(layout[i]))

    def extremes(self) -> list[Layout]:
        """Layouts with the least and most capacity in each stage, whose optima span the useful settings."""
        options = [space.extremes() for space in self.deciding]
        if len(options) == 1 or not all(options):
            return list(map(self._filled, cross(*options)))
        return [tuple(own[k % len(own)] for own in options) for k in range(max(map(len, options)))]

    def random_layout(self, chance: random.Random) -> Layout | None:
        structures = [space.random(chance) for space in self.deciding]
        return None if None in structures else self._filled(tuple(s for s in structures if s))

    def any_layout(self, chance: random.Random) -> Layout | None:
        """A layout to start from. None if no units can run the recipes."""
        return next(iter(self.extremes()), None) or self.random_layout(chance) or next(self.layouts(), None)
