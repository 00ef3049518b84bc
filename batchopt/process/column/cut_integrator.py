"""The integration of a column at fixed reflux and pressure, until a condition is met.

The state is z = ln(n/n0) for each component, so no amount turns negative, and the distillate is what
has left, so every component balances. Jacobians are taken in the inputs: the conditions at the start (see
`Equations`) and the three numbers of the ending; and meanwhile in the length of the present step.
"""

import math

import numpy as np

from batchopt.numerics.bridge import BufferedFunction
from batchopt.process.column.ending import Ending, gap_function
from batchopt.process.column.profile import NoProfileError
from batchopt.process.column.stages import StageSolver

STEP = 0.5  # of σ at level 0
# The classical Runge-Kutta method: how far along each rate the next is taken, and then their weights.
SHARES, WEIGHTS = (0.5, 0.5, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
PATH_POINTS = 41
_LONGEST = 400.0  # σ; each component adds a few units, and dryness 16
# The error allowed in a step, in ln n. A component below the share `_MINOR` is allowed more, in proportion.
# A mixture of many components, each of whose steps is expensive, is allowed the larger one.
_TOLERANCES, _MINOR = (2e-9, 2e-7), 1e-4

# The column at one point of a run: the state over the outputs. The first column holds their values, and any
# others their Jacobian.
_Moment = np.ndarray


class CutIntegrator:
    """The integrator of a cut at one reflux, by fixed or adaptive steps, on stages that have begun a run.

    Its result is z at the end; 1/T in the still at the start, and in the still and at the top at the end;
    and how far the still is from dry, or if it ran dry first, the negative gap to the ending.
    """

    def __init__(self, stages: StageSolver, ending: Ending, holdup: float) -> None:
        self._stages, self.count = stages, stages.count
        self._gaps = BufferedFunction(gap_function(ending, holdup, self.count))
        self._inputs = self._gaps.inputs[0]
        self._logs, self._weights = self._inputs[: self.count], np.array(WEIGHTS)

    def fixed(self, inputs: np.ndarray, level: int) -> np.ndarray:
        """By equal Runge-Kutta steps and a shortened last one: the result beside its exact Jacobian."""
        count, full = self.count, STEP / 2**level
        first = now = self._begin(inputs, count + 8)
        gap, slope = self._gap(first)[0, [0, -1]].tolist()
        if gap >= 0:
            return self._result(first, first)[:, :-1]
        length, bend = full, 0.0
        for _ in range(int(_LONGEST / full)):
            length = min(-_excess(gap, slope, bend), full) if slope > 0 else full
            now[:, -1] = 0.0
            # Newton's method on the length, held within a bracket once the ending has been passed.
            low, high, moved = 0.0, math.inf, math.inf
            for attempt in range(80):
                end = self._step(now, length, again=attempt > 0)
                gaps = self._gap(end)
                ahead, rising = gaps.item(0), gaps.item(0, -1)
                bend = (4 * rising + 2 * slope - 6 * (ahead - gap) / length) / length
                if ahead < 0 and length == full:
                    break
                excess = _excess(ahead, rising, bend) if rising > 0 else math.copysign(math.inf, ahead)
                if abs(excess) < 3e-5 * length + 1e-14 and abs(ahead) < 1e-4:
                    result = self._result(first, end)
                    return (result - np.outer(result[:, -1], gaps[0] / rising))[:, :-1]
                low, high = (length, high) if ahead < 0 else (low, length)
                if high - low < 1e-13:  # the condition jumps, as when a front reaches the top
                    return self._result(first, end)[:, :-1]
                trial = length - excess
                if not (low < trial < high and abs(excess) < moved):
                    trial = (low + high) / 2
                trial = min(trial, full)
                length, moved = trial, 0.7 * abs(trial - length)
            else:
                break
            now, gap, slope = end, ahead, rising
        raise NoProfileError

    def adaptive(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By Dormand-Prince: the result, and a path whose columns are moles, distillate and two 1/T."""
        from scipy.integrate import RK45
        from scipy.optimize import brentq

        count, first = self.count, self._begin(inputs, 1)
        path, last = [first], first

        def at(state: np.ndarray) -> _Moment:
            return self._at(np.minimum(state, 0.0)[:, None])

        def slope(_: float, state: np.ndarray) -> np.ndarray:
            nonlocal last
            last = at(state)
            return -last[count:-3, 0]

        solver = RK45(slope, 0.0, np.zeros(count), _LONGEST, 4 * STEP, rtol=1e-12, first_step=STEP / 4)
        ended, length, calls = self._gap(first).item(0) >= 0, STEP / 4, 0
        while not ended:
            moles = np.exp(self._logs + path[-1][:count, 0])
            solver.atol = _TOLERANCES[self._stages.many] * (1 + _MINOR * moles.sum() / (moles + 1e-40))
            if solver.status != "running" or solver.step() or len(path) > 5000:
                raise NoProfileError
            # Steps shrink steadily towards a front. Expecting that spares a rejected step each time.
            trend, length = solver.step_size / length, solver.step_size
            solver.max_step = (
                length * max(trend, 0.7) if trend < 0.9 and solver.nfev > calls + 6 else 4 * STEP
            )
            calls = solver.nfev
            now = last  # the method's last stage is the end of its step
            if ended := (after := self._gap(now).item(0)) >= 0:
                states, known = (
                    solver.dense_output(),
                    {solver.t_old: self._gap(path[-1]).item(0), solver.t: after},
                )

                def gap(clock: float, states=states, known=known) -> float:  # type: ignore[no-untyped-def]
                    return known[clock] if clock in known else self._gap(at(states(clock))).item(0)

                now = at(states(brentq(gap, solver.t_old, solver.t, xtol=1e-14, rtol=1e-11)))
            path.append(now)
        return self._result(first, path[-1]), self._sampled(path)

    def _begin(self, inputs: np.ndarray, width: int) -> _Moment:
        self._inputs[:] = inputs
        self._stages.operate(inputs[self.count : self.count + 3])
        first = self._at(np.zeros((self.count, width)))
        if width > 1:  # the slopes in σ, which tell how far off the ending is
            count = self.count
            first[:count, -1] = -first[count:-3, 0]
            first[count:, -1] = first[count:, 1 : count + 1] @ first[:count, -1]
        return first

    def _at(self, state: np.ndarray, back: int = 1) -> _Moment:
        table = self._stages.solve(self._logs + state[:, 0], back)
        return np.concatenate((state, _chained(table, table[:, 1:-3], state)))

    def _step(self, now: _Moment, length: float, again: bool) -> _Moment:
        """`again` says that it was just taken at another length."""
        count, back = self.count, 4 if again else 1
        start, rates = now[:count], np.empty((4, count, now.shape[1]))

        def advance(along: np.ndarray, share: float) -> np.ndarray:
            state = start - (share * length) * along
            state[:, -1] -= share * along[:, 0]
            return state

        rates[0] = now[count:-3]
        for i, share in enumerate(SHARES):
            state = advance(rates[i], share)
            table = self._stages.solve(self._logs + state[:, 0], back)[:count]
            rates[i + 1] = _chained(table, table[:, 1:-3], state)
        return self._at(advance((self._weights @ rates.reshape(4, -1)).reshape(count, -1), 1.0), back)

    def _gap(self, now: _Moment) -> np.ndarray:
        """What turns positive at the end, over the margin to dryness, each beside its gradient."""
        self._gaps.inputs[1][:] = now[:, 0]
        self._gaps.run()
        table, inner = self._gaps.matrices
        return _chained(table.T, inner.T, now)

    def _result(self, first: _Moment, end: _Moment) -> np.ndarray:
        return np.concatenate((end[: self.count], first[-3:-2], end[-3:-1], self._gap(end)[1:]))

    def _sampled(self, path: list[_Moment]) -> np.ndarray:
        """The path at equal steps in the amount distilled."""
        count, moments = self.count, np.hstack(path).T
        moles = np.exp(self._logs + moments[:, :count])
        leaving = moles * moments[:, count:-3]
        table = np.hstack([moles, leaving / leaving.sum(axis=1, keepdims=True), moments[:, -3:-1]])
        gone = -moles.sum(axis=1)
        grid = np.linspace(gone[0], gone[-1], PATH_POINTS)
        return np.transpose([np.interp(grid, gone, column) for column in table.T])


def _chained(table: np.ndarray, inner: np.ndarray, arguments: np.ndarray) -> np.ndarray:
    """Values beside their whole Jacobian. `table` has its direct part, and `inner` that in `arguments`."""
    if arguments.shape[1] == 1:
        return table[:, :1].copy()
    rows = inner @ arguments
    rows[:, 0] = 0.0
    rows[:, : table.shape[1]] += table
    return rows


def _excess(gap: float, slope: float, bend: float) -> float:
    """How far past its zero a rising gap is, by Halley's method."""
    return gap / slope / min(max(1 - gap * bend / (2 * slope**2), 0.5), 2.0)
