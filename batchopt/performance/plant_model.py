"""The plant formulas as a CasADi function, built once for all structures of one shape."""

from collections.abc import Hashable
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


def shape_of(case: Case, structure: Structure) -> Hashable:
    """What is left of a structure when the units' numbers are parameters."""

    names = [name for stage in structure for name in stage.units]

    def kind(name: str) -> Hashable:
        unit = case.unit_named[name]
        return tuple(unit.numbers), unit.min_fill > 0, names.index(name)  # a shared unit is one parameter

    return tuple((s.tasks, s.stored, tuple(tuple(map(kind, group)) for group in s.groups)) for s in structure)


def parameters(case: Case, product: Product, structure: Structure, counts: Counts | None) -> np.ndarray:
    units = {name: case.unit_named[name].numbers for stage in structure for name in stage.units}
    numbers = chain(*(unit.values() for unit in units.values()), *(counts or ()))
    return np.array([*numbers, storage_rent(case, product, structure, units)], dtype=float)


class PlantModel:
    """(summary, extremes, references, parameters) -> [cost, time, slacks...], slacks being >= 0.

    `owners` gives, for each slack, its index in `line.limits`; the slacks
    of fixed batch counts follow those, and -1 marks the bound on an extreme.
    """

    def __init__(self, case: Case, fast: FastRecipe, structure: Structure, whole: bool) -> None:
        scalars = ca.SX.sym("summary", fast.compiled.function.numel_out(0))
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

        z, references = (ca.vertcat(ca.SX(0, 1), *part) for part in (algebra.variables, algebra.references))
        p = ca.vertcat(*chain(*(unit.values() for unit in units.values()), *counts), line.storage_rent)
        out = ca.vertcat(ca.SX(cost.total), time, *chain(*groups), *algebra.slacks)
        inputs = [scalars, z, references, p]
        self.function = ca.Function("plant", inputs, [out])
        self.values = BufferedFunction(self.function)
        self.jacobian = BufferedFunction(
            ca.Function("jacobian", inputs, [ca.jacobian(out, ca.vertcat(scalars, z))])
        )

        lines = ca.vertcat(*(ca.SX(getattr(cost, name)) for name in LINES))
        definitions = ca.substitute([*algebra.definitions, lines], [z], [ca.SX.zeros(z.shape)])
        exact, (lines,) = ca.substitute_inplace(algebra.references, definitions[:-1], definitions[-1:], False)
        # (summary, parameters) -> the exact references, then the cost lines.
        self.start = BufferedFunction(ca.Function("start", [scalars, p], [ca.vertcat(*exact, lines)]))
