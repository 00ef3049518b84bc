"""The stages of a column through a run, with ever fewer components as the light ones leave."""

import math
from typing import NamedTuple

import numpy as np

from batchopt.process.column.equations import Equations, equations_for
from batchopt.process.column.profile import ProfileSolver
from batchopt.process.column.stage_model import ColumnForm
from batchopt.process.thermodynamics import PhaseEquilibrium

# The amount that stands for none, so that each has a logarithm.
ABSENT = 1e-60
# A component counts as gone at this share of what could boil at the start. It then stays as it is.
_GONE = 1e-13
# Each set of components has equations of its own, so a smaller set must be worth building.
_WORTH, _MANY = 0.7, 5


class _Subset(NamedTuple):
    """The components that are still present, and their solver."""

    kept: np.ndarray  # the indices of its components
    gone: np.ndarray  # whether each of all is left out
    profile: ProfileSolver
    places: np.ndarray  # of its outputs among those of all, which are flattened


class StageSolver:
    """A solver for the outputs of `Equations`, in vectors that hold all volatile components."""

    def __init__(self, mixture: PhaseEquilibrium, form: ColumnForm) -> None:
        self._mixture, self._form = mixture, form
        self.count = len(mixture.volatile)
        self._profiles: dict[bytes, ProfileSolver] = {}
        self.many = self.count >= _MANY
        self._thins = self.many and not form.keys

    @property
    def equations(self) -> Equations:
        """Of all the components."""
        return equations_for(self._mixture, self._form)

    @property
    def unknowns(self) -> np.ndarray:
        """The last solution."""
        return self._subsets[-1].profile.unknowns

    def begin(self, logs: np.ndarray, jacobian: bool) -> None:
        """Start a run from the moles whose logarithms these are."""
        self._jacobian, self._subsets = jacobian, list[_Subset]()
        if self._thins:
            self._floors = np.full(self.count, math.log(_GONE * np.exp(logs).sum()))
            # What is absent may be so only at these settings, and then its derivatives matter.
            self._floors[(logs < math.log(2 * ABSENT)) & jacobian] = -math.inf

    def operate(self, others: np.ndarray) -> None:
        """Take the conditions other than the moles."""
        self._others = others
        for subset in self._subsets:
            subset.profile.conditions[-3:] = others

    def solve(self, logs: np.ndarray, back: int = 1) -> np.ndarray:
        """As `ProfileSolver.solve`."""
        subsets = self._subsets
        if self._thins:
            present = logs > self._floors
            while subsets and np.count_nonzero(present & subsets[-1].gone):  # a trial step went too far
                subsets.pop()
            if 0 < np.count_nonzero(present) <= _WORTH * (len(subsets[-1].kept) if subsets else self.count):
                subsets.append(self._subset(present))
        if not subsets:
            subsets.append(self._subset(np.ones(self.count, bool)))
        kept, _, profile, places = subsets[-1]
        if len(kept) == self.count:
            return profile.solve(logs, self._jacobian, back)
        outputs = np.zeros((self.count + 3, self.count + 4 if self._jacobian else 1))
        outputs.put(places, profile.solve(logs[kept], self._jacobian, back))
        return outputs

    def _subset(self, present: np.ndarray) -> _Subset:
        count, stages, kept = self.count, self._form.stages, np.flatnonzero(present)
        if present.tobytes() not in self._profiles:
            mixture = self._mixture.only([self._mixture.volatile[i] for i in kept])
            self._profiles[present.tobytes()] = ProfileSolver(equations_for(mixture, self._form))
        profile, start = self._profiles[present.tobytes()], None
        if self._subsets:
            wider = self._subsets[-1]
            temperatures, activities = wider.profile.unknowns[:stages], wider.profile.unknowns[stages:]
            if activities.size:
                activities = activities.reshape(stages, -1)[:, present[wider.kept]]
            start = np.append(temperatures, activities)
        profile.begin(start)
        profile.conditions[-3:] = self._others
        places = rows = np.append(kept, range(count, count + 3))
        if self._jacobian:
            places = (count + 4) * rows[:, None] + np.append(0, rows + 1)
        return _Subset(kept, ~present, profile, places)
