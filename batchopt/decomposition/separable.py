"""Long sums of convex terms, restated with a variable for each term.

One tangent of a sum outlines it in one direction only. The tangents of its terms combine in every way,
so a master needs far fewer iterations.
"""

from copy import copy

import casadi as ca
import numpy as np

from batchopt.decomposition.curvature import Shape, shapes
from batchopt.decomposition.model import Constraint, Expression, Model, Variable

_LONG = 12  # curved terms


def separated(model: Model) -> Model:
    """An equivalent model. Its first variables are those of `model`, which is not changed."""
    if model.objective is None or not model.variables:
        return model
    rows = [Constraint(model.objective, False, None), *model.constraints]
    symbols = ca.vertcat(*(variable.symbol for variable in model.variables))
    curved = ca.which_depends(ca.densify(ca.vertcat(*(row.body for row in rows))), symbols, 2, True)
    lower = [v.lower if v.unit is None else min(v.lower, 0.0) for v in model.variables]
    upper = [v.upper if v.unit is None else max(v.upper, 0.0) for v in model.variables]
    start, variables = [v.start for v in model.variables], list(model.variables)
    for place in np.flatnonzero(curved):
        row = rows[place]
        if row.equality or row.unit is not None or len(terms := _terms(row.body)) < _LONG:
            continue
        found: list[Shape] = shapes(symbols, ca.vertcat(*terms), lower, upper)
        values = ca.Function("terms", [symbols], [ca.vertcat(*terms)])(start).full().ravel()
        bent = [k for k, shape in enumerate(found) if shape.convex and not shape.affine]
        if len(bent) < _LONG or not np.isfinite(values).all():
            continue
        for k in bent:
            name = f"term {k + 1} of row {place}"
            symbol = ca.SX.sym(name)
            variables.append(Variable(name, symbol, found[k].span.lo, np.inf, float(values[k])))
            rows.append(Constraint(terms[k] - symbol, False, None))
            terms[k] = symbol
        rows[place] = Constraint(ca.sum1(ca.vertcat(*terms)), False, None)
    restated = copy(model)
    restated.variables, restated.objective, restated.constraints = variables, rows[0].body, rows[1:]
    return restated


def _terms(expression: Expression) -> list[Expression]:
    """The terms that add up to it, with their signs and constant factors. A shared sum stays whole."""
    terms, waiting, opened = [], [(1.0, expression)], set()
    while waiting:
        factor, item = waiting.pop()
        operation = None if item.element_hash() in opened or not item.nnz() else item.op()
        opened.add(item.element_hash())
        if operation in (ca.OP_ADD, ca.OP_SUB):
            waiting += [(factor, item.dep(0)), (factor if operation == ca.OP_ADD else -factor, item.dep(1))]
        elif operation in (ca.OP_NEG, ca.OP_TWICE):
            waiting.append((-factor if operation == ca.OP_NEG else 2 * factor, item.dep(0)))
        elif operation == ca.OP_MUL and (item.dep(0).is_constant() or item.dep(1).is_constant()):
            k = int(item.dep(1).is_constant())
            waiting.append((factor * float(item.dep(k)), item.dep(1 - k)))
        elif operation == ca.OP_DIV and item.dep(1).is_constant() and float(item.dep(1)):
            waiting.append((factor / float(item.dep(1)), item.dep(0)))
        else:
            terms.append(factor * item)
    return terms
