"""The settings that serve one layout best in several scenarios at once."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np
from scipy.optimize import minimize

from batchopt.case.design import Layout
from batchopt.errors import SimulationError
from batchopt.nesting.judge import Candidate, Judge
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.memo import remembering
from batchopt.performance.program import Program


def exact_at(judge: Judge, x: np.ndarray) -> Judge:
    """The judge with its fast model corrected to agree with the accurate one at `x`, if that can be run."""
    performance = judge.performance
    try:
        parts = zip(performance.fast, performance.spans, strict=True)
        defects = [fast.defect(x[span], fast.recipe.simulate(x[span]).summary) for fast, span in parts]
    except SimulationError:
        return judge
    return replace(judge, defects=defects)


class Together:
    """Judges of the same decisions, one for each scenario. `weights` add up to one."""

    def __init__(self, judges: Sequence[Judge], weights: Sequence[float]) -> None:
        self.judges, self.weights = list(judges), np.array(weights)

    def assess(self, layout: Layout, x: np.ndarray) -> Candidate:
        """The expected cost, and the violations in all scenarios."""
        each = [judge.assess(layout, x) for judge in self.judges]
        if any(math.isinf(one.cost) for one in each):
            return Candidate(layout, x)
        return Candidate(
            layout, x, float(self.weights @ [c.cost for c in each]), sum(c.violation for c in each)
        )

    def solve(self, layout: Layout, x: np.ndarray, deadline: Deadline) -> Candidate:
        """A local optimum of the expected steady cost, hurried until every schedule meets its dates."""
        best = self.assess(layout, x)
        horizons = [judge.horizon for judge in self.judges]
        for attempt in range(6):
            if not x.size or deadline.expired:
                break
            x = self._descend(layout, x, horizons)
            best = min(best, self.assess(layout, x), key=lambda candidate: candidate.rank)
            late = [
                (i, one)
                for i, judge in enumerate(self.judges)
                if judge.scheduled and (one := judge.assess(layout, x)).overrun > 0
            ]
            if not late:
                break
            for i, one in late:
                share = max(1 - 1.5**attempt * one.overrun / one.time - 1e-6, 0.5)
                horizons[i] = share * self.judges[i].steady(layout, x)[0].time
        return best

    def _descend(self, layout: Layout, x: np.ndarray, horizons: Sequence[float | None]) -> np.ndarray:
        """SQP on the scenarios' programs side by side: they share the settings, and nothing else."""
        pairs = zip(self.judges, horizons, strict=True)
        programs = [j.performance.program(layout, x, hours, defects=j.defects) for j, hours in pairs]
        size = x.size
        ends = list(accumulate((len(program.start) - size for program in programs), initial=size))
        columns = [np.r_[:size, first:last] for first, last in pairwise(ends)]
        start = np.concatenate([programs[0].start[:size], *(program.start[size:] for program in programs)])
        scale = sum(abs(_cost(program, program.start)) for program in programs) / len(programs) or 1.0
        parts = list(zip(programs, columns, self.weights / scale, strict=True))

        def values(w: np.ndarray) -> np.ndarray:
            cost = sum(weight * _cost(program, w[own]) for program, own, weight in parts)
            rows = np.concatenate([[cost], *(program.values(w[own])[1:] for program, own, _ in parts)])
            return rows if np.isfinite(rows).all() else np.r_[1e6, np.full(len(rows) - 1, -1e3)]

        @remembering
        def jacobian(w: np.ndarray) -> np.ndarray:
            blocks = [np.zeros((1, len(w)))]
            for program, own, weight in parts:
                matrix = np.nan_to_num(program.jacobian(w[own]), posinf=0, neginf=0)
                blocks[0][0, own] += weight * math.hypot(program.cost, program.scale) * matrix[0]
                blocks.append(np.zeros((len(matrix) - 1, len(w))))
                blocks[-1][:, own] = matrix[1:]
            return np.vstack(blocks)

        with np.errstate(all="ignore"):
            found = minimize(
                lambda w: values(w)[0],
                start,
                jac=lambda w: jacobian(w)[0],
                method="SLSQP",
                bounds=[(0, 1)] * size + [(None, None)] * (len(start) - size),
                constraints={
                    "type": "ineq",
                    "fun": lambda w: values(w)[1:],
                    "jac": lambda w: jacobian(w)[1:],
                },
                options={"maxiter": 100 + 5 * size, "ftol": 1e-11},
            )
        return programs[0].settings(np.clip(found.x, 0, 1)) if np.isfinite(found.x).all() else x


def _cost(program: Program, w: np.ndarray) -> float:
    program.values(w)
    return program.cost
