"""The plant formulas as a CasADi function, built once for all structures of one shape."""

from collections.abc import Hashable
from functools import cached_property
from itertools import chain

import casadi as ca
import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Structure
from batchopt.case.product import Product
from batchopt.numerics.bridge import BufferedFunction
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.performance.smooth import SmoothAlgebra
from batchopt.performance.whole_batches import Counts, estimate
from batchopt.plant.cost import LINES
from batchopt.plant.line import Line, storage_rent

# When not all can be met, specifications come first: they hold whatever the plant.
SPECIFICATION_WEIGHT = 20.0


def shape_of(case: Case, structure: Structure) -> Hashable:
    """What is left of a structure when the units' numbers are parameters."""

    names = [name for stage in structure for name in stage.units]

    def kind(name: str) -> Hashable:
        unit = case.unit_named[name]
        return tuple(unit.numbers), unit.min_fill > 0, names.index(name)  # a shared unit is one parameter

    return tuple((s.tasks, s.stored, tuple(tuple(map(kind, group)) for group in s.groups)) for s in structure)


def parameters(
    case: Case, product: Product, structure: Structure, counts: Counts | None, rounding: float
) -> np.ndarray:
    units = {name: case.unit_named[name].numbers for stage in structure for name in stage.units}
    numbers = chain(*(unit.values() for unit in units.values()), *(counts or ()))
    return np.array([*numbers, storage_rent(case, product, structure, units), rounding], dtype=float)


class PlantModel:
    """(summary, extremes, references, parameters) -> [cost, time, slacks...], slacks being >= 0.

    `owners` gives, for each slack, its index in `line.limits`; the slacks
    of fixed batch counts follow those, and -1 marks the bound on an extreme.
    Derivatives are in the scalars of the summary that it has `read`, and then in the extremes.
    """

    def __init__(self, case: Case, fast: FastRecipe, structure: Structure, whole: bool) -> None:
        scalars = ca.SX.sym("summary", fast.compiled.function.size_out)
        units = {
            name: {key: ca.SX.sym(key) for key in case.unit_named[name].numbers}
            for stage in structure
            for name in stage.units
        }
        counts = [[ca.SX.sym("count") for _ in stage.groups] for stage in structure] if whole else []
        algebra = SmoothAlgebra()
        summary = fast.compiled.summary(ca.vertsplit(scalars))
        line = Line(case, fast.recipe.product, summary, structure, algebra, units)
        line.storage_rent = ca.SX.sym("storage")  # a parameter, so that a sweep of rents can keep the model
        cost, time, loads = estimate(line, counts) if whole else (line.cost, line.campaign_time, [])
        groups = [limit.slacks() for limit in line.limits]
        groups += [[-ca.log(load)] for load in loads]

        self.specifications = len(line.specifications)
        self.limits = len(groups) - len(loads)
        self.extremes = len(algebra.variables)
        owners = [i for i, group in enumerate(groups) for _ in group] + [-1] * len(algebra.slacks)
        self.owners = np.array(owners, dtype=int)
        own = [SPECIFICATION_WEIGHT if 0 <= i < self.specifications else 1.0 for i in owners]
        self.weights = np.array(
            [w / len(groups[i]) if i >= 0 else w for i, w in zip(owners, own, strict=True)]
        )

        z, references = (ca.vertcat(ca.SX(0, 1), *part) for part in (algebra.variables, algebra.references))
        p = ca.vertcat(
            *chain(*(unit.values() for unit in units.values()), *counts), line.storage_rent, algebra.rounding
        )
        out = ca.vertcat(ca.SX(cost.total), time, *chain(*groups), *algebra.slacks)
        inputs = [scalars, z, references, p]
        self.rounded = bool(ca.depends_on(out, algebra.rounding))
        self.read = np.flatnonzero(ca.which_depends(out, scalars, 1, False))  # the others may be undefined
        self._inputs, self._out = inputs, out
        self._variables = ca.vertcat(scalars[self.read.tolist(), 0], z)
        self.values = BufferedFunction(ca.Function("plant", inputs, [out]))
        self.jacobian = BufferedFunction(ca.Function("jacobian", inputs, [ca.jacobian(out, self._variables)]))

        lines = ca.vertcat(*(ca.SX(getattr(cost, name)) for name in LINES))
        definitions = ca.substitute([*algebra.definitions, lines], [z], [ca.SX.zeros(z.shape)])
        exact, (lines,) = ca.substitute_inplace(algebra.references, definitions[:-1], definitions[-1:], False)
        # (summary, parameters) -> the exact references, then the cost lines.
        self.start = BufferedFunction(ca.Function("start", [scalars, p], [ca.vertcat(*exact, lines)]))

    @cached_property
    def hessian(self) -> BufferedFunction:
        """Of the outputs' weighted sum. The weights are one more input."""
        weights = ca.SX.sym("weights", self._out.numel())
        hessian = ca.hessian(ca.dot(weights, self._out), self._variables)[0]
        return BufferedFunction(ca.Function("hessian", [*self._inputs, weights], [hessian]))
