"""A whole cut as a block of the recipe: a run at each reflux ratio in turn."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from batchopt.numerics.memo import remembering
from batchopt.numerics.numeric_block import NumericBlock
from batchopt.process.column.cut_integrator import PATH_POINTS, STEP, CutIntegrator
from batchopt.process.column.ending import Ending
from batchopt.process.column.short_runs import ShortRuns
from batchopt.process.column.stage_model import ColumnForm
from batchopt.process.column.stages import ABSENT, StageSolver
from batchopt.process.thermodynamics import PhaseEquilibrium

# The result of a run of `CutIntegrator`, and a function for its Jacobian.
_Run = tuple[np.ndarray, Callable[[], np.ndarray]]


class CutFunction:
    """The runs of one cut. A failure is an ArithmeticError.

    The inputs are the moles, inert, pressure, the ending's a and b, each run's reflux, and each run's target.
    The outputs are z = ln(n/n0) at the end, the vapour, and the margin to dryness. Where there are
    temperatures, each run's three 1/T follow.
    """

    def __init__(self, mixture: PhaseEquilibrium, form: ColumnForm, ending: Ending, runs: int) -> None:
        self._stages, self._ending, self._holdup = StageSolver(mixture, form), ending, form.holdup
        self._count, self._runs, self._thermal = self._stages.count, runs, mixture.thermal
        self._integrator = CutIntegrator(self._stages, ending, form.holdup)
        self.size_out = self._count + 2 + 3 * runs * self._thermal

    def fast(self, level: int) -> tuple[NumericBlock, int]:
        """On the grid of a `level`, with a Jacobian; and the count of its outputs."""
        runs = remembering(lambda inputs: self._fixed(inputs, level), 2)
        block = NumericBlock(
            lambda inputs: self._outputs(inputs, np.array([result for result, _ in runs(inputs)])),
            lambda inputs: self._jacobian(inputs, runs(inputs)),
        )
        return block, self.size_out

    def accurate(self, place: str) -> tuple[NumericBlock, int]:
        """By adaptive steps. The path follows the outputs, with two more columns: vapour and reflux."""

        def outputs(inputs: np.ndarray) -> np.ndarray:
            try:
                return self._adaptive(inputs)
            except ArithmeticError as error:
                raise ArithmeticError(f"{place}: no steady profile of the stages was found") from error

        path = self._runs * PATH_POINTS * (2 * self._count + 4)
        return NumericBlock(outputs), self.size_out + path

    @cached_property
    def _short(self) -> ShortRuns | None:
        if self._runs == 1 or self._stages.many or not ShortRuns.suit(self._stages.equations, self._ending):
            return None
        return ShortRuns(self._stages.equations, self._ending, self._holdup)

    def _begin(self, inputs: np.ndarray, jacobian: bool) -> np.ndarray:
        """A row of inputs for each run, whose logarithms are as yet those of the first."""
        count, rows = self._count, np.empty((self._runs, self._count + 6))
        rows[:, :count] = np.log(self._start(inputs))
        rows[:, [count, count + 2, count + 4, count + 5]] = inputs[count : count + 4]
        rows[:, count + 1], rows[:, count + 3] = inputs[count + 4 :].reshape(2, -1)
        self._stages.begin(rows[0, :count], jacobian)
        return rows

    def _start(self, inputs: np.ndarray) -> np.ndarray:
        return np.maximum(inputs[: self._count], ABSENT)

    def _fixed(self, inputs: np.ndarray, level: int) -> list[_Run]:
        count, short, rows, runs = self._count, self._short, self._begin(inputs, True), []
        logs = rows[0, :count]
        if short:
            self._stages.operate(rows[0, count : count + 3])
            self._stages.solve(logs)
            short.unknowns[:] = self._stages.unknowns
        for row in rows:
            row[:count] = logs
            if not (run := short and short.solve(row, STEP / 2**level)):
                table = self._integrator.fixed(row, level)
                run = table[:, 0], table[:, 1:].copy
                if short:
                    short.unknowns[:] = self._stages.unknowns
            runs.append(run)
            logs = logs + run[0][:count]
        return runs

    def _adaptive(self, inputs: np.ndarray) -> np.ndarray:
        count, rows, results, paths, vapour = self._count, self._begin(inputs, False), [], [], np.zeros(1)
        logs = rows[0, :count]
        for row in rows:
            row[:count], reflux = logs, row[count + 1]
            result, path = self._integrator.adaptive(row)
            left = path[:, :count].sum(axis=1)
            vapour = vapour[-1] + (reflux + 1) * (left[0] - left)
            results.append(result[:, 0])
            paths.append(np.column_stack([path, vapour, np.full(PATH_POINTS, reflux)]))
            logs = logs + result[:count, 0]
        return np.append(self._outputs(inputs, np.array(results)), np.vstack(paths).T)

    def _amounts(self, inputs: np.ndarray, results: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each run, the moles that go and those that are left, and the vapour for each that goes."""
        logs = results[:, : self._count]
        left = self._start(inputs) * np.exp(logs.cumsum(axis=0))
        before = np.concatenate((self._start(inputs)[None], left[:-1]))
        return -before * np.expm1(logs), left, 1 + inputs[self._count + 4 : -self._runs]

    def _outputs(self, inputs: np.ndarray, results: np.ndarray) -> np.ndarray:
        gone, _, boiled = self._amounts(inputs, results)
        outputs = results[:, : self._count].sum(axis=0), [(boiled @ gone).sum(), results[-1, -1]]
        return np.concatenate((*outputs, results[:, -4:-1].ravel() if self._thermal else ()))

    def _jacobian(self, inputs: np.ndarray, runs: list[_Run]) -> np.ndarray:
        """In reverse, so that the work for an output grows only linearly with the runs."""
        count, each = self._count, np.arange(self._runs)
        gone, left, boiled = self._amounts(inputs, np.array([result for result, _ in runs]))
        tables = np.empty((self._runs, count + 4, count + 6))
        for table, (_, jacobian) in zip(tables, runs, strict=True):
            table[:] = jacobian()
        # The outputs' Jacobian in each run's inputs: first directly, then through the later runs too.
        parts = np.zeros((self._runs, self.size_out, count + 6))
        parts[:, :count], parts[-1, count + 1] = tables[:, :count], tables[-1, -1]
        parts[:, count] = -np.einsum("r,ri,rij->rj", boiled, left, tables[:, :count])
        parts[:, count, :count] += boiled[:, None] * gone
        parts[:, count, count + 1] += gone.sum(axis=1)
        if self._thermal:
            parts[each[:, None], count + 2 + 3 * each[:, None] + range(3)] = tables[:, count:-1]
        by_logs = np.zeros((self.size_out, count))
        for part, table in zip(parts[::-1], tables[::-1, :count], strict=True):
            part += by_logs @ table
            by_logs += part[:, :count]
        shared = parts[:, :, [count, count + 2, count + 4, count + 5]].sum(axis=0)
        return np.hstack(
            [by_logs / self._start(inputs), shared, parts[:, :, count + 1].T, parts[:, :, count + 3].T]
        )
