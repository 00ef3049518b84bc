"""A block that gives values and a Jacobian. Its second derivatives are learnt from point to point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batchopt.numerics.memo import Rows
from batchopt.numerics.tape import Secants

# Of an input's scale. Wider than rounding alone would ask, since a black box may solve only to a tolerance.
_STEP = 1e-4
# A secant is passed over if its step is this small beside the inputs, or so nearly at right angles.
_SHORTEST, _SKEWED = 1e-6, 0.05


@dataclass(frozen=True, eq=False)
class NumericBlock:
    """A `Block` of two functions on arrays."""

    values: Rows
    jacobian: Rows | None = None

    def __call__(self, inputs: np.ndarray) -> "_NumericRun":
        return _NumericRun(self, inputs)


class _NumericRun:
    """A `Run` of a NumericBlock."""

    def __init__(self, block: NumericBlock, inputs: np.ndarray) -> None:
        self._block, self._inputs, self.outputs = block, inputs, np.array(block.values(inputs)).ravel()

    @cached_property
    def _jacobian(self) -> np.ndarray:
        assert self._block.jacobian
        return np.array(self._block.jacobian(self._inputs))

    def tangents(self, seeds: np.ndarray) -> np.ndarray:
        return self._jacobian @ seeds

    def curvature(
        self, seeds: np.ndarray, weights: np.ndarray, secants: Secants
    ) -> tuple[np.ndarray, np.ndarray]:
        """By a symmetric rank-one update of each output's Hessian, which holds whatever the weights."""
        inputs, size = self._inputs, len(self._inputs)
        if not seeds.any():
            return np.zeros(size), np.zeros((seeds.shape[1],) * 2)
        jacobian = self._jacobian * (moving := seeds.any(axis=1))
        start = inputs, jacobian, np.zeros((len(self.outputs), size, size))
        before, earlier, hessians = secants.get("last", start)
        step = (inputs - before) * moving
        if (abs(step) > _SHORTEST * abs(inputs)).any():
            misses = jacobian - earlier - hessians @ step
            along = misses @ step
            sound = abs(along) > _SKEWED * (abs(misses) @ abs(step))
            factors = np.divide(1.0, along, out=np.zeros_like(along), where=sound)
            hessians = hessians + np.nan_to_num(factors[:, None, None] * misses[:, :, None] * misses[:, None])
            before, earlier = inputs, jacobian
        secants["last"] = before, earlier, hessians
        return weights @ jacobian, seeds.T @ np.tensordot(weights, hessians, 1) @ seeds


def differences(
    values: Rows,
    point: np.ndarray,
    varying: list[int],
    scales: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """The Jacobian by central differences in the `varying` inputs, one-sided at the `bounds`."""
    matrix = np.zeros((len(values(point)), len(point)))
    for i in varying:
        below, above, step = point.copy(), point.copy(), _STEP * (scales[i] or 1.0)
        below[i] = max(point[i] - step, min(bounds[0][i], point[i]))
        above[i] = min(point[i] + step, max(bounds[1][i], point[i]))
        if above[i] > below[i]:
            matrix[:, i] = (values(above) - values(below)) / (above[i] - below[i])
    return matrix
