"""The programs of one layout in several scenarios, as one program for the expected cost."""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from batchopt.numerics.tape import Secants
from batchopt.performance.program import Program, SmoothProgram, slices


class ExpectedProgram(SmoothProgram):
    """Programs side by side: they share the settings, and nothing else. `weights` add up to one."""

    def __init__(self, programs: Sequence[Program], weights: Sequence[float]) -> None:
        self._programs, self._shares, self.box = programs, weights, programs[0].box
        size = self.box.size
        self.start, self.lower, self.upper = (
            np.concatenate([getattr(programs[0], name)[:size], *(getattr(p, name)[size:] for p in programs)])
            for name in ("start", "lower", "upper")
        )
        spans = slices([size, *(len(program.start) - size for program in programs)])
        self._columns = [np.r_[:size, span] for span in spans[1:]]
        *self._offsets, rows = accumulate((program.height - 1 for program in programs), initial=0)
        self.height, self.scale, self.cost = rows + 1, max(program.scale for program in programs), math.nan
        self.secants: Secants = {}  # each program keeps its own
        self.rounded = any(program.rounded for program in programs)
        self.weights = np.concatenate([program.weights for program in programs])

    def values(self, w: np.ndarray) -> np.ndarray:
        rows = [
            program.values(w[own])[1:] for program, own in zip(self._programs, self._columns, strict=True)
        ]
        self.cost = float(np.dot(self._shares, [program.cost for program in self._programs]))
        return np.concatenate([[math.asinh(self.cost / self.scale)], *rows])

    def jacobian(self, w: np.ndarray) -> np.ndarray:
        self.values(w)
        matrix = np.zeros((self.height, len(w)))
        for program, own, first, weight in zip(
            self._programs, self._columns, self._offsets, self._shares, strict=True
        ):
            block = program.jacobian(w[own])
            share = weight * math.hypot(program.cost, program.scale) / math.hypot(self.cost, self.scale)
            matrix[0, own] += share * block[0]
            matrix[first + 1 : first + len(block), own] = block[1:]
        return matrix

    def hessian(self, w: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        gradient, size = self.jacobian(w)[0], math.hypot(self.cost, self.scale)
        total = -self.cost / size * np.outer(gradient, gradient)
        for program, own, first, share in zip(
            self._programs, self._columns, self._offsets, self._shares, strict=True
        ):
            rows = multipliers[first : first + program.height - 1]
            total[np.ix_(own, own)] += program.weighted_hessian(w[own], share / size, rows)
        return total
