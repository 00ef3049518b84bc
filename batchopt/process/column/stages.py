"""The stages of a column through a run, with ever fewer components as the light ones leave."""

from typing import NamedTuple

import numpy as np

from batchopt.process.column.equations import ColumnForm, equations_for
from batchopt.process.column.profile import ProfileSolver
from batchopt.process.thermodynamics import PhaseEquilibrium

# A component counts as gone at this share of what could boil at the start. It then stays as it is.
_GONE = 1e-10
# Each set of components has equations of its own, so a smaller set must be worth building.
_WORTH, _MANY = 0.8, 5


class _Subset(NamedTuple):
    """The components that are still present, and their solver."""

    kept: np.ndarray  # the indices of its components
    gone: np.ndarray  # whether each of all is left out
    profile: ProfileSolver
    places: tuple[np.ndarray, ...]  # of its outputs among those of all


class StageSolver:
    """A solver for the outputs of `Equations`, in vectors that hold all volatile components."""

    def __init__(self, mixture: PhaseEquilibrium, form: ColumnForm) -> None:
        self._mixture, self._form = mixture, form
        self.count = len(mixture.volatile)
        self._profiles: dict[bytes, ProfileSolver] = {}
        self.many = self.count >= _MANY
        self._thins = self.many and not form.keys

    def begin(self, conditions: np.ndarray, jacobian: bool) -> None:
        self._others, self._jacobian = conditions[self.count :], jacobian
        self._floor = _GONE * conditions[: self.count].sum()
        # What is absent may be so only at these settings, and then its derivatives matter.
        self._needed = (conditions[: self.count] == 0) & jacobian
        self._subsets: list[_Subset] = []

    def solve(self, moles: np.ndarray) -> np.ndarray:
        """The outputs as a column, beside their Jacobian in the conditions if the run has one."""
        subsets = self._subsets
        if self._thins:
            present = (moles > self._floor) | self._needed
            while subsets and np.count_nonzero(present & subsets[-1].gone):  # a trial step went too far
                subsets.pop()
            if 0 < np.count_nonzero(present) <= _WORTH * (len(subsets[-1].kept) if subsets else self.count):
                subsets.append(self._subset(present))
        if not subsets:
            subsets.append(self._subset(np.ones(self.count, bool)))
        kept, _, profile, places = subsets[-1]
        if len(kept) == self.count:
            return profile.solve(moles, self._jacobian)
        outputs = np.zeros((self.count + 3, self.count + 5 if self._jacobian else 1))
        outputs[places] = profile.solve(moles[kept], self._jacobian)[:, : outputs.shape[1]]
        return outputs

    def _subset(self, present: np.ndarray) -> _Subset:
        count, stages, kept = self.count, self._form.stages, np.flatnonzero(present)
        if present.tobytes() not in self._profiles:
            mixture = self._mixture.only([self._mixture.volatile[i] for i in kept])
            self._profiles[present.tobytes()] = ProfileSolver(equations_for(mixture, self._form))
        profile, start = self._profiles[present.tobytes()], None
        if self._subsets:
            wider = self._subsets[-1]
            temperatures, activities = np.split(wider.profile.unknowns, [stages])
            if activities.size:
                activities = activities.reshape(stages, -1)[:, present[wider.kept]]
            start = np.append(temperatures, activities)
        profile.begin(self._others, start)
        columns = np.r_[0, 1 + kept, count + 1 : count + 5] if self._jacobian else np.zeros(1, int)
        return _Subset(kept, ~present, profile, np.ix_(np.r_[kept, count : count + 3], columns))
