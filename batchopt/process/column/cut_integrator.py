"""The integration of a cut: a column at fixed reflux and pressure, until a condition is met.

The state is z = ln(n/n0) for each component, so no amount turns negative, and the distillate is what
has left, so every component balances. Jacobians are taken in the inputs: the conditions at the start (see
`Equations`), the three numbers of the ending, and last the length of the final step.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from batchopt.process.column.profile import NoProfileError
from batchopt.process.column.stages import StageSolver

STEP = 0.5  # of σ at level 0
PATH_POINTS = 41
# A still is dry when this share of what could boil at the start is left, or this share of the hold-up.
_DRY, _DRY_BESIDE_HOLDUP = 1e-7, 0.02
_LONGEST = 400.0  # σ; each component adds a few units, and dryness 16
# The error allowed in a step, in ln n. A component below the share `_MINOR` is allowed more, in proportion.
# A mixture of many components, each of whose steps is expensive, is allowed the larger one.
_TOLERANCES, _MINOR = (2e-9, 2e-7), 1e-4


@dataclass(frozen=True)
class Ending:
    """The end of a cut: where ln((above·v + a)/(below·v + b)) rises to a target.

    The inputs give the target, a and b.
    v is the column's contents or the distillate's composition. For the temperature of the `still` or
    the `top`, the target is -1000/T.
    """

    watch: Literal["contents", "distillate", "still", "top"]
    above: tuple[float, ...] = ()
    below: tuple[float, ...] = ()


@dataclass(frozen=True)
class _Moment:
    """The column at one point of a run. Each array is a column of values beside their Jacobian."""

    state: np.ndarray
    moles: np.ndarray
    outputs: np.ndarray


class CutIntegrator:
    """The integrator of one cut, by fixed or adaptive steps.

    Its result is z at the end; 1/T in the still at the start, and in the still and at the top at the end;
    and how far the still is from dry, or if it ran dry first, the negative gap to the ending.
    """

    def __init__(self, stages: StageSolver, ending: Ending) -> None:
        self._stages, self._watch = stages, ending.watch
        self._above, self._below = np.array(ending.above), np.array(ending.below)
        self.count = stages.count
        self.size_in, self.size_out = self.count + 7, self.count + 4
        self.size_path = PATH_POINTS * (2 * self.count + 2)

    def fixed(self, inputs: np.ndarray, level: int) -> np.ndarray:
        """By equal Runge-Kutta steps and a shortened last one: the result beside its exact Jacobian."""
        first = now = self._begin(inputs)
        gap, length = self._gap(first)[0], STEP / 2**level
        if gap[0] >= 0:
            return self._result(first, first)[:, :-1]
        for _ in range(int(_LONGEST / length)):
            ahead = self._step(now, length, last=False)
            gap_ahead = self._gap(ahead)[0]
            if gap_ahead[0] >= 0:
                return self._finish(first, now, length, length * gap[0] / (gap[0] - gap_ahead[0]))
            now, gap = ahead, gap_ahead
        raise NoProfileError

    def adaptive(self, inputs: np.ndarray) -> np.ndarray:
        """By Dormand-Prince: the result, then columns of moles, distillate fractions and the two 1/T."""
        from scipy.integrate import RK45
        from scipy.optimize import brentq

        count, first = self.count, self._begin(inputs, jacobian=False)
        path = [first]

        def at(state: np.ndarray) -> _Moment:
            return self._at(np.minimum(state, 0.0)[:, None])

        last = first

        def slope(_: float, state: np.ndarray) -> np.ndarray:
            nonlocal last
            last = at(state)
            return -last.outputs[:count, 0]

        solver = RK45(slope, 0.0, np.zeros(count), _LONGEST, 4 * STEP, rtol=1e-12, first_step=STEP / 4)
        ended, length, calls = self._gap(first)[0][0] >= 0, STEP / 4, 0
        while not ended:
            moles = path[-1].moles[:, 0]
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
            if ended := self._gap(now)[0][0] >= 0:
                states, before = solver.dense_output(), self._gap(path[-1])[0][0]

                def gap(clock: float, states=states, before=before) -> float:  # type: ignore[no-untyped-def]
                    return before if clock == solver.t_old else self._gap(at(states(clock)))[0][0]

                now = at(states(brentq(gap, solver.t_old, solver.t, xtol=1e-14, rtol=1e-11)))
            path.append(now)
        return np.concatenate([self._result(first, path[-1])[:, 0], self._sampled(path)])

    def _begin(self, inputs: np.ndarray, jacobian: bool = True) -> _Moment:
        count = self.count
        self._inputs, self._start = inputs, inputs[:count]
        self._least = (1 + _DRY_BESIDE_HOLDUP) * inputs[count + 3] + _DRY * self._start.sum()
        self._stages.begin(inputs[: count + 4], jacobian)
        return self._at(np.zeros((count, self.size_in + 2 if jacobian else 1)))

    def _at(self, state: np.ndarray) -> _Moment:
        count, left = self.count, np.exp(state[:, 0])
        moles = self._start * left
        solved = self._stages.solve(moles)
        amounts = moles[:, None] * state
        amounts[:, 0] = moles
        if state.shape[1] == 1:
            return _Moment(state, amounts, solved[:, :1])
        amounts.ravel()[1 :: state.shape[1] + 1] += left
        outputs = solved[:, 1 : count + 1] @ amounts
        outputs[:, 0] = solved[:, 0]
        outputs[:, count + 1 : count + 5] += solved[:, count + 1 :]
        return _Moment(state, amounts, outputs)

    def _step(self, now: _Moment, length: float, last: bool) -> _Moment:
        def advance(rates: np.ndarray, share: float) -> _Moment:
            state = now.state - (share * length) * rates
            if last:
                state[:, -1] -= share * rates[:, 0]
            return self._at(state)

        rates = [now.outputs[: self.count]]
        for share in (0.5, 0.5, 1.0):
            rates.append(advance(rates[-1], share).outputs[: self.count])
        return advance(rates[0] + 2 * (rates[1] + rates[2]) + rates[3], 1 / 6)

    def _finish(self, first: _Moment, now: _Moment, high: float, length: float) -> np.ndarray:
        """Newton's method on the length of the last step, held within a bracket."""
        low, moved = 0.0, math.inf
        for _ in range(80):
            end = self._step(now, length, last=True)
            gap, result = self._gap(end)[0], self._result(first, end)
            excess = gap[0] / gap[-1] if gap[-1] > 0 else math.inf
            if abs(excess) < 3e-5 * length + 1e-14 and abs(gap[0]) < 1e-4:
                return (result - np.outer(result[:, -1], gap / gap[-1]))[:, :-1]
            low, high = (length, high) if gap[0] < 0 else (low, length)
            if high - low < 1e-13:  # the condition jumps, as when a front reaches the top
                return result[:, :-1]
            trial = length - excess if low < length - excess < high and abs(excess) < moved else None
            trial = (low + high) / 2 if trial is None else trial
            length, moved = trial, 0.7 * abs(trial - length)
        raise NoProfileError

    def _gap(self, now: _Moment) -> tuple[np.ndarray, np.ndarray]:
        """What turns positive at the end, and the margin to dryness, each beside its gradient."""
        count, jacobian = self.count, now.state.shape[1] > 1
        target, *extras = self._inputs[count + 4 :]
        if self._watch in ("still", "top"):
            gap = -1000 * now.outputs[count + (self._watch == "top")]
        else:
            watched = now.moles if self._watch == "contents" else _leaving(now)
            above, below = self._above @ watched, self._below @ watched
            for column, side, extra in zip((count + 6, count + 7), (above, below), extras, strict=True):
                side[0] += extra
                side[column : column + 1] += 1.0
            gap = _log(above) - _log(below)
        gap[0] -= target
        gap[count + 5 : count + 6] -= 1.0
        dry = -_log(now.moles.sum(axis=0))
        dry[0] += math.log(self._least)
        if jacobian:
            dry[1 : count + 1] += _DRY / self._least
            dry[count + 4] += (1 + _DRY_BESIDE_HOLDUP) / self._least
        dry = max(dry, now.outputs[count + 2], key=lambda row: row[0])
        return (gap, -dry) if gap[0] >= min(dry[0], 0.0) else (dry, gap)

    def _result(self, first: _Moment, end: _Moment) -> np.ndarray:
        return np.vstack(
            [end.state, first.outputs[self.count], end.outputs[self.count : -1], self._gap(end)[1]]
        )

    def _sampled(self, path: list[_Moment]) -> np.ndarray:
        """The path at equal steps in the amount distilled."""
        rows = []
        for now in path:
            leaving = _leaving(now)[:, 0]
            rows.append([*now.moles[:, 0], *(leaving / leaving.sum()), *now.outputs[self.count : -1, 0]])
        table = np.array(rows)
        gone = -table[:, : self.count].sum(axis=1)
        grid = np.linspace(gone[0], gone[-1], PATH_POINTS)
        return np.concatenate([np.interp(grid, gone, column) for column in table.T])


def _leaving(now: _Moment) -> np.ndarray:
    """In proportion to the distillate's mole fractions."""
    rates = now.outputs[: len(now.moles)]
    flows = now.moles * rates[:, :1] + now.moles[:, :1] * rates
    flows[:, 0] /= 2
    return flows


def _log(row: np.ndarray) -> np.ndarray:
    value = max(row[0], 1e-200)
    logs = row / value
    logs[0] = math.log(value)
    return logs
