"""The fixed point of a taped function, as a block with the derivatives of the implicit function."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batchopt.numerics.tape import Pass, Secants, TapedFunction

_FINER = 0.03  # than the noise: the error from which one more step ends the iteration
_STEPS = 40
_SUBSTITUTIONS = 4  # after a step of Newton's that does not help
_CONTRACTION = 0.05  # a Jacobian is kept while each step cuts the error to this share
_DIFFERENCE = 1e-5
# A state is judged against its own size, plus this share of the typical size of its kind.
_FLOOR = 1e-4
_UNBOUNDED = 1e6  # times the typical size
_LARGE = 30  # times the typical size: an amount beyond this gets no wider tolerance
_SINGULAR = 1e-7


class NoFixedPoint(ArithmeticError):
    """Iteration does not settle. `growing` lists the states that rise without end, if that is why."""

    def __init__(self, growing: list[int]) -> None:
        super().__init__()
        self.growing = growing


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """A `Block` from (parameters, a first state) to the state that repeated calls of `function` settle at.

    `function` maps (parameters, state) to the next state, and then any other outputs. The states of one of
    the `kinds` are of like size. Those that are `amounts` are never negative. `noise` is the relative error
    that is accepted where the function is too rough for less. Unless `exact`, it has no derivatives.
    """

    function: TapedFunction
    kinds: np.ndarray
    amounts: np.ndarray
    noise: float
    exact: bool

    def __call__(self, inputs: np.ndarray) -> "_FixedPointRun":
        parameters, state = np.split(inputs, [len(inputs) - len(self.kinds)])
        typical = np.bincount(self.kinds, abs(state))[self.kinds]
        typical[typical == 0] = 1.0
        here, slope, before = self.at(parameters, state), None, np.inf
        for _ in range(_STEPS):
            scale = abs(state) + _FLOOR * typical
            residual = here.values[: len(state)] - state
            error = abs(residual / scale).max()
            if (abs(state) > _UNBOUNDED * typical).any():
                break
            # What builds up without end gains ever less for its size, but no less than before.
            closes = (abs(residual) <= _LARGE * self.noise * typical)[self.amounts].all()
            if closes and (error <= _FINER * self.noise or _CONTRACTION * before < error <= self.noise):
                if slope is not None and abs(np.linalg.eigvals(slope)).max() > 1 + 1e-3:
                    slope = self._slope(parameters, state, here, scale)
                    if abs(np.linalg.eigvals(slope)).max() > 1 + 1e-3:  # no plant would stay there
                        raise NoFixedPoint([])
                last = residual if slope is None else _solved(slope, scale, residual[:, None])[:, 0]
                return _FixedPointRun(
                    np.where(self.amounts, np.maximum(state + last, 0), state + last), here, scale
                )
            if slope is None or error > _CONTRACTION * before:
                slope = self._slope(parameters, state, here, scale)
            step = _solved(slope, scale, residual[:, None])[:, 0]
            trial = np.where(self.amounts, np.maximum(state + step, 0.1 * state), state + step)
            there = self.function(np.concatenate([parameters, trial]))
            if abs((there.values[: len(state)] - trial) / np.maximum(scale, abs(trial))).max() < 0.99 * error:
                # Broyden's update keeps the Jacobian good for longer.
                moved, change = trial - state, (there.values - here.values)[: len(state)]
                weights = moved / scale**2
                slope = slope + np.outer(change - slope @ moved, weights) / (weights @ moved)
                state, here = trial, there
            else:
                for _ in range(_SUBSTITUTIONS):
                    here = self.at(parameters, state := here.values[: len(state)])
            before = error
        raise NoFixedPoint(self._growing(parameters, state, here, typical))

    def at(self, parameters: np.ndarray, state: np.ndarray) -> Pass:
        found = self.function(np.concatenate([parameters, state]))
        if not np.isfinite(found.values).all():
            raise found.failure or ArithmeticError()
        return found

    def _slope(self, parameters: np.ndarray, state: np.ndarray, here: Pass, scale: np.ndarray) -> np.ndarray:
        """Of the next state in this one. What is never there is left out."""
        size = len(state)
        live = (state != 0) | (here.values[:size] != 0)
        if self.exact:
            matrix = here.jacobian[:size, len(parameters) :]
        else:
            matrix = np.zeros((size, size))
            for i in np.flatnonzero(live):
                step = _DIFFERENCE * scale[i]
                moved = self.at(parameters, state + step * (np.arange(size) == i))
                matrix[:, i] = (moved.values - here.values)[:size] / step
        return np.where(np.outer(live, live), np.nan_to_num(matrix, posinf=0.0, neginf=0.0), 0.0)

    def _growing(
        self, parameters: np.ndarray, state: np.ndarray, here: Pass, typical: np.ndarray
    ) -> list[int]:
        """The amounts that gain as much in one round as in the round before."""
        second = here.values[: len(state)]
        gain, later = second - state, self.at(parameters, second).values[: len(state)] - second
        return np.flatnonzero(self.amounts & (gain > 1e-9 * typical) & (later > 0.999 * gain)).tolist()


def _solved(slope: np.ndarray, scale: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """(I - slope)⁻¹ × sides. A state that merely keeps its value is left where it is."""
    matrix = np.eye(len(scale)) - slope * scale / scale[:, None]
    kept = abs(np.diag(matrix)) > _SINGULAR
    found = np.zeros(sides.shape)
    try:
        found[kept] = np.linalg.solve(matrix[np.ix_(kept, kept)], (sides / scale[:, None])[kept])
    except np.linalg.LinAlgError:
        found = np.linalg.lstsq(matrix, sides / scale[:, None], rcond=None)[0]
    return np.asarray(found * scale[:, None])


class _FixedPointRun:
    """A `Run` of a FixedPoint. It does not depend on the first state."""

    def __init__(self, state: np.ndarray, last: Pass, scale: np.ndarray) -> None:
        self.outputs, self._last, self._scale = state, last, scale

    @cached_property
    def _jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the next state: in the parameters, and in the state."""
        matrix = self._last.jacobian[: len(self.outputs)]
        by_parameters, slope = np.split(matrix, [matrix.shape[1] - len(self.outputs)], axis=1)
        if not np.isfinite(by_parameters).all():
            raise ArithmeticError
        return by_parameters, np.nan_to_num(slope, posinf=0.0, neginf=0.0)

    def tangents(self, seeds: np.ndarray) -> np.ndarray:
        by_parameters, slope = self._jacobians
        return _solved(slope, self._scale, by_parameters @ seeds[: by_parameters.shape[1]])

    def curvature(
        self, seeds: np.ndarray, weights: np.ndarray, secants: Secants
    ) -> tuple[np.ndarray, np.ndarray]:
        by_parameters, slope = self._jacobians
        adjoint = _solved(slope.T, 1 / self._scale, weights[:, None])[:, 0]
        directions = np.vstack([seeds[: by_parameters.shape[1]], self.tangents(seeds)])
        hessian = self._last.hessian(np.pad(adjoint, (0, len(self._last.values) - len(adjoint))), secants)
        moving = directions.any(axis=1)
        curvature = directions[moving].T @ hessian[np.ix_(moving, moving)] @ directions[moving]
        return np.pad(adjoint @ by_parameters, (0, len(adjoint))), curvature
