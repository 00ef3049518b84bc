"""Functions that are algebra round numerical blocks, with exact first and second derivatives.

A block, such as an ODE, is built once and never unrolled. Its outputs are fresh symbols in the algebra
that follows it, and the chain rule is applied to numbers.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import BufferedFunction, SparseFunction
from batchopt.numerics.memo import remembering

# What a solve has learnt of the blocks that have no second derivatives. Each block has its own part.
Secants = dict[Any, Any]


class Run(Protocol):
    """A block at one point. `seeds` have a row for each of its inputs, and a column for each direction."""

    outputs: np.ndarray

    def tangents(self, seeds: np.ndarray) -> np.ndarray:
        """The outputs' derivatives along the seeds."""
        ...

    def curvature(
        self, seeds: np.ndarray, weights: np.ndarray, secants: Secants
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the outputs' weighted sum: its gradient in the inputs, and its Hessian along the seeds."""
        ...


# From inputs to their run. It and the run's methods fail by an ArithmeticError.
Block = Callable[[np.ndarray], Run]


class _Call(NamedTuple):
    """One use of a block, with its inputs as expressions and its outputs as symbols."""

    block: Block
    inputs: ca.SX
    outputs: ca.SX


class Tape:
    """The blocks that a model calls while it is built, in order."""

    def __init__(self) -> None:
        self.calls: list[_Call] = []

    def call(self, block: Block, inputs: Any, size: int) -> ca.SX:
        """Symbols for the `size` outputs of a block at `inputs`."""
        self.calls.append(_Call(block, ca.densify(ca.SX(inputs)), ca.SX.sym("output", size)))
        return self.calls[-1].outputs


class TapedFunction:
    """`outputs` as a function of `inputs`, through the blocks of a tape."""

    def __init__(self, inputs: ca.SX, outputs: ca.SX, tape: Tape | None = None) -> None:
        calls = tape.calls if tape else []
        self.size_in, self.size_out = inputs.numel(), outputs.numel()
        self.blocks = [call.block for call in calls]
        # A block is not run again while its own inputs stay the same.
        self._runs = [remembering(block) for block in self.blocks]
        self._symbols = ca.vertcat(inputs, *(call.outputs for call in calls))
        self._parts = [*(call.inputs for call in calls), ca.densify(outputs)]
        ends = np.cumsum([self.size_in, *(call.outputs.numel() for call in calls)]).tolist()
        self._spans = list(map(slice, ends, ends[1:]))
        self._known = np.zeros(ends[-1])
        self._values = [BufferedFunction(self._function(part), self._known) for part in self._parts]

    def __call__(self, point: np.ndarray) -> "Pass":
        known, runs = self._known, list[Run]()
        known[: self.size_in] = point
        try:
            with np.errstate(all="ignore"):
                for run, part, span in zip(self._runs, self._values, self._spans, strict=False):
                    part.run()
                    if not np.isfinite(part.outputs[0]).all():
                        raise ArithmeticError
                    runs.append(run(part.outputs[0].copy()))
                    known[span] = runs[-1].outputs
        except ArithmeticError as error:
            return Pass(self, np.full(self.size_out, np.nan), known.copy(), None, error)
        self._values[-1].run()
        return Pass(self, self._values[-1].outputs[0].copy(), known.copy(), runs)

    @property
    def algebra(self) -> ca.Function:
        """The whole function in CasADi, if it has no blocks."""
        assert not self.blocks
        return self._function(self._parts[-1])

    @property
    def varying(self) -> list[bool]:
        """For each output, whether it depends on an input or on a block."""
        return list(ca.which_depends(self._parts[-1], self._symbols, 1, True))

    def _function(self, *outputs: ca.SX) -> ca.Function:
        return ca.Function("algebra", [self._symbols], list(outputs))

    @cached_property
    def _jacobians(self) -> SparseFunction:
        return SparseFunction(self._function(*(ca.jacobian(part, self._symbols) for part in self._parts)))

    @cached_property
    def _hessian(self) -> SparseFunction:
        every = ca.vertcat(*self._parts)
        weights = ca.SX.sym("weights", every.numel())
        hessian = ca.hessian(ca.dot(weights, every), self._symbols)[0]
        return SparseFunction(ca.Function("hessian", [self._symbols, weights], [hessian]))


class Pass:
    """A taped function at one point. After a `failure`, its values and derivatives are NaN."""

    def __init__(
        self,
        function: TapedFunction,
        values: np.ndarray,
        known: np.ndarray,
        runs: list[Run] | None,
        failure: ArithmeticError | None = None,
    ) -> None:
        self.values, self.failure = values, failure
        self._function, self._known, self._runs = function, known, runs

    @property
    def jacobian(self) -> np.ndarray:
        function = self._function
        return (
            self._forward[1][-1] if self._forward else np.full((function.size_out, function.size_in), np.nan)
        )

    def hessian(self, weights: np.ndarray, secants: Secants | None = None) -> np.ndarray:
        """Of the outputs' weighted sum."""
        function, secants = self._function, {} if secants is None else secants
        failed = np.full((function.size_in, function.size_in), np.nan)
        if not self._forward or self._runs is None:
            return failed
        (tangents, seeds), pulls = self._forward, [weights]
        function._jacobians(self._known)
        backward = function._jacobians.transposed
        adjoint, total = backward[-1] @ weights, np.zeros(failed.shape)
        try:
            with np.errstate(all="ignore"):
                for i in reversed(range(len(self._runs))):
                    pull, own = self._runs[i].curvature(
                        seeds[i], adjoint[function._spans[i]], secants.setdefault(i, {})
                    )
                    adjoint, total = adjoint + backward[i] @ pull, total + own
                    pulls.insert(0, pull)
        except ArithmeticError:
            return failed
        (algebra,) = function._hessian(self._known, np.concatenate(pulls))
        return total + tangents.T @ (algebra @ tangents)

    @cached_property
    def _forward(self) -> tuple[np.ndarray, list[np.ndarray]] | None:
        """The Jacobian of the inputs and all the blocks' outputs, and then that of each part."""
        if self._runs is None:
            return None
        function = self._function
        *leading, last = function._jacobians(self._known)
        tangents, seeds = np.eye(len(self._known), function.size_in), []
        try:
            with np.errstate(all="ignore"):
                for run, matrix, span in zip(self._runs, leading, function._spans, strict=True):
                    seeds.append(matrix @ tangents)
                    if seeds[-1].any():
                        tangents[span] = run.tangents(seeds[-1])
        except ArithmeticError:
            return None
        return tangents, [*seeds, last @ tangents]
