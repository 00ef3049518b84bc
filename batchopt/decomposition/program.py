"""A model compiled to vectors: values, derivatives and what is proved about each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from batchopt.decomposition.curvature import Shape, shapes
from batchopt.decomposition.model import BlackBox, Constraint, Model
from batchopt.decomposition.sparse import largest_terms, with_entries
from batchopt.errors import InputError
from batchopt.numerics.linear import magnitudes

ALWAYS = -1  # in place of a unit's index: the variable or row belongs to no optional unit
_LOOSE = 1e-6  # the share of a limit that a variable is taken to reach, at the least
_BROKEN = 1e-5
_PROBES = 100  # variables that are moved to find the objective's size


@dataclass(frozen=True)
class Tangent:
    """The objective (row 0) and the constraints, with their gradients, at `point`."""

    point: np.ndarray
    values: np.ndarray
    jacobian: csr_array
    sizes: np.ndarray  # of each row's terms, to scale it by

    @property
    def offsets(self) -> np.ndarray:
        return self.values - self.jacobian @ self.point


class MixedIntegerProgram:
    """A model as functions of one vector of all its variables.

    Minimise row 0 over a vector of all variables. Each other row is at most zero, or equal to it.
    """

    def __init__(self, model: Model) -> None:
        if model.objective is None or not model.variables:
            raise InputError.at("model", "needs variables and an objective; call minimise or maximise")
        variables, self.black_boxes = model.variables, model.black_boxes
        self.names = [variable.name for variable in variables]
        self.integer = np.array([variable.integer for variable in variables])
        self.binary = np.array([variable.binary for variable in variables])
        self.owner = np.array([ALWAYS if v.unit is None else v.unit for v in variables])
        self.units = sorted(set(self.owner.tolist()) - {ALWAYS})
        self.start = np.array([variable.start for variable in variables])
        self.declared = np.array([(variable.lower, variable.upper) for variable in variables])
        # The bounds of a unit's variables widen to take in zero, their value when it is absent.
        self.lower = np.array([v.lower if v.unit is None else min(v.lower, 0.0) for v in variables])
        self.upper = np.array([v.upper if v.unit is None else max(v.upper, 0.0) for v in variables])
        self.symbols = ca.vertcat(*(variable.symbol for variable in variables))
        self.inlets = [index for index, variable in enumerate(variables) if variable.inlet is not None]
        self._inlets = ca.Function(
            "inlets", [self.symbols], [ca.vertcat(*(variables[index].inlet for index in self.inlets))]
        )

        rows = [Constraint(model.objective, False, None), *model.constraints]
        for variable in variables:
            if variable.unit is not None:
                exists = variables[variable.unit].symbol
                rows.append(Constraint(variable.symbol - variable.upper * exists, False, None))
                rows.append(Constraint(variable.lower * exists - variable.symbol, False, None))
        self._first_box = len(rows)
        rows += [Constraint(variables[i].symbol, True, b.unit) for b in self.black_boxes for i in b.outputs]
        self.rows = ca.densify(ca.vertcat(*(row.body for row in rows)))
        self.equality = np.array([row.equality for row in rows])
        self.row_owner = np.array([ALWAYS if row.unit is None else row.unit for row in rows])
        jacobian = ca.jacobian(self.rows, self.symbols)
        self._values = ca.Function("values", [self.symbols], [self.rows])
        self._jacobian = ca.Function("jacobian", [self.symbols], [jacobian])
        # The places of the derivatives: those of the expressions, then each black box's, input by input.
        places = list(zip(*jacobian.sparsity().get_triplet(), strict=True))
        for box, span in self._boxes():
            places += [(row, index) for index in box.inputs for row in range(span.start, span.stop)]
        flat = np.array(places, dtype=int).reshape(-1, 2) @ [len(variables), 1]
        distinct, self._places = np.unique(flat, return_inverse=True)
        self.reads = csr_array(
            (np.ones(len(distinct)), np.divmod(distinct, len(variables))), shape=(len(rows), len(variables))
        )
        self._simulated: dict[tuple[int, bytes], np.ndarray] = {}
        self.simulations = 0

        found = shapes(self.symbols, self.rows, self.lower.tolist(), self.upper.tolist())
        if self.units:  # a unit's rows need their shape only where it exists
            inside = shapes(self.symbols, self.rows, *self.declared.T.tolist())
            found = [a if row.unit is None else b for row, a, b in zip(rows, found, inside, strict=True)]
        found[self._first_box :] = [Shape()] * (len(rows) - self._first_box)
        self.convex = np.array([shape.convex for shape in found])
        self.concave = np.array([shape.concave for shape in found])
        self.linear = self.convex & self.concave
        self.least = found[0].span.lo if found[0].convex else -np.inf  # of the objective, within the bounds

        # Constants are read as near zero as the bounds allow, where no large term swamps them.
        origin, unboxed = np.clip(0.0, *self.declared.T), np.zeros(len(rows), dtype=bool)
        at_origin = np.nan_to_num(self.values(origin, unboxed), posinf=0.0, neginf=0.0)
        self._constants = np.abs(at_origin)
        jacobian = self._finite(self.jacobian(self.start, unboxed))
        straight = self.linear & (np.arange(len(rows)) > 0)
        reach = np.abs(self.declared).max(axis=1)
        sizes = magnitudes(jacobian[straight], (at_origin - jacobian @ origin)[straight], self.binary, reach)
        # What stands for the size of a variable that is near zero. Large limits are often merely loose.
        self.magnitudes = np.maximum(np.minimum(sizes, 1.0), _LOOSE * sizes)
        # Exact in the linear rows.
        self.plane = replace(self.tangent(self.start, unboxed), point=origin, values=at_origin)

    def violations(self, tangent: Tangent, values: np.ndarray) -> np.ndarray:
        """How far each row is broken, as a share of its size.

        The size may hide a violation, as a big M does that is switched off. So the violation is also judged
        against the terms that are there, up to a level that rules the point out.
        """
        jacobian = tangent.jacobian
        switched = largest_terms(jacobian, self.binary)
        stated = np.maximum(self._constants, switched)
        vanishing = largest_terms(jacobian, self.magnitudes * ~self.binary)
        vanishing = np.where(vanishing > 0, vanishing, _LOOSE * switched)
        vanishing = np.where(stated > 0, np.minimum(vanishing, stated), vanishing)
        terms = np.max([largest_terms(jacobian, tangent.point), np.abs(values), vanishing], axis=0)
        excess = np.where(self.equality, np.abs(values), values)
        strict = excess / np.where(terms > 0, terms, 1.0)
        return np.maximum(excess / tangent.sizes, np.minimum(strict, _BROKEN))

    def objective_size(self, point: np.ndarray) -> float:
        """The objective's magnitude or, if it is near zero, the least that a small step changes it."""
        unboxed = np.zeros(len(self.equality), dtype=bool)
        value = self.values(point, unboxed)[0]
        steps, places = 1e-2 * np.maximum(np.abs(point), self.magnitudes), np.arange(len(point))
        moved = (
            np.clip(point + sign * steps * (places == index), self.lower, self.upper)
            for index in self.read_by(0)[:_PROBES]
            for sign in (1, -1)
        )
        changes = [abs(self.values(near, unboxed)[0] - value) for near in moved]
        least = min((c for c in (*changes, self._constants[0]) if 0 < c < np.inf), default=0.0)
        return float(max(abs(value) if np.isfinite(value) else 0.0, least)) or 1.0

    def read_by(self, row: int) -> np.ndarray:
        """The indices of the variables that a row reads."""
        return self.reads.indices[self.reads.indptr[row] : self.reads.indptr[row + 1]]

    def reading(self, variables: np.ndarray) -> np.ndarray:
        """For each row, how many of the marked `variables` it reads."""
        return self.reads @ variables.astype(float)

    @cached_property
    def colours(self) -> np.ndarray:
        """A number for each variable, which differs between those of one curved row; -1 if it is in none."""
        curved = self.reads[~self.linear].tocoo()
        pattern = ca.Sparsity.triplet(*map(int, curved.shape), curved.row.tolist(), curved.col.tolist())
        colours = np.full(len(self.names), -1)
        variables, groups = pattern.uni_coloring().get_triplet()
        colours[variables] = groups
        return np.where(np.isin(np.arange(len(colours)), curved.col), colours, -1)

    def present(self, point: np.ndarray) -> np.ndarray:
        """The rows that hold in the flowsheet of `point`."""
        return (self.row_owner == ALWAYS) | (point[self.row_owner] > 0.5)

    def inlet_flows(self, point: np.ndarray) -> dict[int, float]:
        return dict(zip(self.inlets, self._inlets(point).full().ravel(), strict=True))

    def values(self, point: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Every row; only black boxes with a `wanted` row are run."""
        values = np.array(self._values(point).nonzeros())
        for box, span in self._boxes():
            if wanted[span].any():
                values[span] -= self._simulate(box, point[list(box.inputs)])
        return values

    def jacobian(self, point: np.ndarray, wanted: np.ndarray) -> csr_array:
        parts = [self._jacobian(point).nonzeros()]
        for box, span in self._boxes():
            inputs, idle = point[list(box.inputs)], np.zeros(len(box.outputs))
            parts += [
                -self._perturb(box, inputs, k) if wanted[span].any() else idle for k in range(len(inputs))
            ]
        entries = np.bincount(self._places, np.concatenate(parts), self.reads.nnz)
        return with_entries(self.reads, entries.astype(float))

    def tangent(self, point: np.ndarray, wanted: np.ndarray) -> Tangent:
        """A row with no finite tangent has the value NaN, and its infinite derivatives are zero."""
        values, jacobian = self.values(point, wanted), self.jacobian(point, wanted)
        values[~np.isfinite(values) | ~np.isfinite(largest_terms(jacobian, np.ones(len(point))))] = np.nan
        jacobian = self._finite(jacobian)
        sizes = largest_terms(jacobian, np.maximum(np.abs(point), self.magnitudes))
        return Tangent(point.copy(), values, jacobian, np.where(sizes > 0, sizes, 1.0))

    @staticmethod
    def _finite(jacobian: csr_array) -> csr_array:
        return with_entries(jacobian, np.nan_to_num(jacobian.data, posinf=0.0, neginf=0.0))

    def _boxes(self) -> list[tuple[BlackBox, slice]]:
        ends = np.cumsum([self._first_box, *(len(box.outputs) for box in self.black_boxes)])
        return [(box, slice(ends[i], ends[i + 1])) for i, box in enumerate(self.black_boxes)]

    def _simulate(self, box: BlackBox, inputs: np.ndarray) -> np.ndarray:
        key = id(box), inputs.tobytes()
        if key not in self._simulated:
            if len(self._simulated) > 10_000:
                self._simulated.clear()
            outputs = np.array(box.function(*inputs.tolist()), dtype=float).ravel()
            if len(outputs) != len(box.outputs):
                message = f"returned {len(outputs)} values for {len(box.outputs)} outputs; return one each"
                raise InputError.at(f"black box for {self.names[box.outputs[0]]}", message)
            self._simulated[key] = np.where(np.isfinite(outputs), outputs, np.nan)
            self.simulations += 1
        return self._simulated[key]

    def _perturb(self, box: BlackBox, inputs: np.ndarray, place: int) -> np.ndarray:
        """A central difference, which is one-sided at a bound."""
        lower, upper = self.declared[box.inputs[place]]
        step = box.step * max(abs(inputs[place]), min(1.0, upper - lower))
        below, above = inputs.copy(), inputs.copy()
        below[place], above[place] = max(inputs[place] - step, lower), min(inputs[place] + step, upper)
        if above[place] <= below[place]:
            return np.zeros(len(box.outputs))
        return (self._simulate(box, above) - self._simulate(box, below)) / (above[place] - below[place])
