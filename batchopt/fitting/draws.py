"""Samples of a case's fitted constants, drawn together from the covariance of their fit."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from batchopt.case.case import Case
from batchopt.case.constants import Constant, changes_for, constant_at
from batchopt.case.fit import Fitted
from batchopt.errors import InputError

_AGAIN = "run `batchopt fit` again, or leave the fit out with --set fitted=none"


class Draws(NamedTuple):
    """A row for each sample, and a column for each constant."""

    values: np.ndarray  # in the working units
    standard: np.ndarray  # uncorrelated, and in standard errors


class FittedConstants:
    """The constants of all a case's fits, but for those at the paths `apart`. Raises InputError."""

    def __init__(self, case: Case, apart: Collection[str] = ()) -> None:
        self._case, self.constants = case, list[Constant]()
        self.fits: list[tuple[Fitted, list[int]]] = []  # each with the places of those that are drawn
        for fit in case.fitted:
            if unknown := [path for path in fit.undetermined if path not in apart]:
                fix = "add runs or leave it out of the fit, or give it a distribution of its own"
                raise InputError.at(
                    unknown[0], f"its fit could not fix it, so no chance can be stated; {fix}"
                )
            if kept := [i for i, path in enumerate(fit.parameters) if path not in apart]:
                self.fits.append((fit, kept))
                self.constants += (self._constant(fit.parameters[i]) for i in kept)

    def _constant(self, path: str) -> Constant:
        try:
            found = constant_at(self._case, path)
        except InputError:
            raise InputError.at(path, f"was fitted, but the case no longer states it; {_AGAIN}") from None
        if found.bounds:
            raise InputError.at(path, f"was fitted, but is now free; {_AGAIN}")
        return found

    @property
    def dimensions(self) -> int:
        """The uniform numbers that a sample takes: one for each constant, and one for each fit's scatter."""
        return len(self.constants) + len(self.fits)

    def draw(self, shares: np.ndarray) -> Draws:
        """From Student's t round the case's values, as the fit's intervals are; some in their logarithms."""
        from scipy.special import chdtri, ndtri

        standard, first = ndtri(shares[:, : len(self.constants)]), 0
        values = np.tile([one.value for one in self.constants], (len(shares), 1))
        for (fit, kept), scatter in zip(self.fits, shares.T[len(self.constants) :], strict=True):
            own, first = slice(first, first + len(kept)), first + len(kept)
            if freedom := fit.degrees_of_freedom:
                standard[:, own] *= np.sqrt(freedom / chdtri(freedom, scatter))[:, None]
            covariance = np.array(fit.covariance)[np.ix_(kept, kept)]
            errors = np.sqrt(np.diag(covariance)) + 1e-150
            weights, axes = np.linalg.eigh(covariance / errors / errors[:, None])
            moves = standard[:, own] @ (axes * np.sqrt(weights.clip(0))) @ axes.T * errors
            logs = np.array([fit.parameters[i] in fit.logarithmic for i in kept])
            factors = np.exp(np.clip(moves / np.where(logs, np.array(fit.values)[kept], 1.0), -200, 200))
            values[:, own] = np.where(logs, values[:, own] * factors, values[:, own] + moves)
        return Draws(values, standard)

    def changes(self, values: np.ndarray) -> dict[str, Any]:
        """The argument of `with_values` for one sample."""
        return changes_for(self._case, dict(zip(self.constants, values.tolist(), strict=True)))


def sobol(dimensions: int, samples: int, seed: int) -> np.ndarray:
    """A row for each sample: the first points of a scrambled Sobol sequence, within the unit cube."""
    from scipy.stats import qmc

    shares = qmc.Sobol(dimensions, rng=seed).random_base2((samples - 1).bit_length())[:samples]
    return np.clip(shares, 1e-9, 1 - 1e-9)
