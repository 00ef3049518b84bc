"""The bound under scheduled costing: for each product, the least of its `BoxRelaxation` over its settings."""

import heapq
import math
from dataclasses import replace

import numpy as np

from batchopt.case.design import Structure
from batchopt.certify.affine import Affine, least_subject_to
from batchopt.certify.branching import BoxNode, BoxSearch
from batchopt.certify.enclosure import Enclosure
from batchopt.certify.listing import slacks
from batchopt.certify.relaxation import BoxRelaxation, sum_of_bounds
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import violation
from batchopt.process.recipe import Recipe
from batchopt.process.summary import RecipeSummary, makes_product, map_scalars, scalars_of
from batchopt.structure.space import StructureSpace

_PROBES = 8  # centres of boxes that are tried in each round
_WORK_FOR_EACH = 4000  # structure or duty, in a round


class ScheduledProof(BoxSearch):
    """The branch and bound on one product's relaxation.

    Its target is the least relaxed cost at any point tried, past which no splitting can raise the bound.
    `hint` has that point, and its structure if structures are listed.
    """

    def __init__(self, recipe: Recipe, enclosure: Enclosure, space: StructureSpace) -> None:
        super().__init__(recipe, enclosure, math.inf)
        self.recipe, self.relaxation = recipe, BoxRelaxation(space)
        self.hint: tuple[Structure | None, np.ndarray] | None = None

    def _examine(self, nodes: list[BoxNode], steps: int, deadline: Deadline) -> None:
        found, centres = self._enclose(nodes, steps)
        self._work += self.relaxation.size * (_WORK_FOR_EACH + 4 * len(nodes))
        limits = slacks([limit for task in found.summary for limit in task.limits])
        base = least_subject_to(float(self.recipe.product.demand) * found.cost, limits)
        bounds = sum_of_bounds(base, self.relaxation.bounds(found.summary, found.cost).min(0))
        bounds = np.where(found.made.hi <= 0, np.inf, np.fmax(bounds, [node.bound for node in nodes]))
        for node, bound in zip(nodes, bounds.tolist(), strict=True):
            if bound >= self._goal:
                self._settled = min(self._settled, bound)
            else:
                heapq.heappush(self._open, replace(node, bound=bound))
        if not deadline.expired:
            self._probe(centres[np.argsort(bounds)[:_PROBES]])

    def _probe(self, points: np.ndarray) -> None:
        tried = [(x, summary) for x in points if _meets_limits(summary := self.recipe.summarise(x))]
        if tried:
            costs = _at_points(self.relaxation, [summary for _, summary in tried])
            row, column = np.unravel_index(costs.argmin(), costs.shape)
            if costs[row, column] < self.target:
                listed = self.relaxation.structures
                self.target = float(costs[row, column])
                self.hint = listed[row] if listed else None, tried[column][0]


def fixed_recipe_bound(space: StructureSpace, summary: RecipeSummary) -> float:
    """For a product with no free setting, from its accurate summary."""
    if not _is_real(summary):
        return -math.inf
    with np.errstate(all="ignore"):
        return (
            float(_at_points(BoxRelaxation(space), [summary]).min()) if _meets_limits(summary) else math.inf
        )


def _is_real(summary: RecipeSummary) -> bool:
    return makes_product(summary) and not any(map(math.isnan, scalars_of(summary)))


def _meets_limits(summary: RecipeSummary) -> bool:
    return _is_real(summary) and not violation([limit for task in summary for limit in task.limits])


def _at_points(relaxation: BoxRelaxation, summaries: list[RecipeSummary]) -> np.ndarray:
    """The relaxation's bounds, with the recipe's own cost, at summaries of floats."""
    (like,) = Affine.settings(*np.zeros((2, len(summaries), 1)))
    columns = iter(np.array([scalars_of(summary) for summary in summaries], float).T)
    stacked = map_scalars(lambda _: like.like(next(columns)), summaries[0])
    own = [sum(task.materials + task.waste + task.utilities for task in summary) for summary in summaries]
    return float(relaxation.space.product.demand) * np.array(own) + relaxation.bounds(stacked, like)
