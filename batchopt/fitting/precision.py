"""How closely the data fix the constants: their covariance and intervals, from the Jacobian."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batchopt.fitting.unknowns import Unknown

CONFIDENCE = 0.95
# A constant has no effect if changing it by its own size moves the fit by this share of the data.
_NO_EFFECT = 1e-7
# Columns of length one with a singular value below this are dependent. By whether they are exact.
_DEPENDENT = {True: 1e-6, False: 3e-5}


@dataclass(frozen=True)
class Precision:
    """`covariance` is in the working units, and NaN for a constant that is not `determined`."""

    covariance: np.ndarray
    idle: np.ndarray  # the constants that have no effect
    tied: np.ndarray  # those that can be offset by others
    freedom: int
    scaled: bool  # whether the scatter comes from the residuals, and not from the stated errors
    logarithmic: np.ndarray
    intervals: np.ndarray  # a row for each constant

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def determined(self) -> np.ndarray:
        return np.isfinite(self.errors)


def precision_of(
    unknowns: Sequence[Unknown],
    point: np.ndarray,
    jacobian: np.ndarray,
    residuals: np.ndarray,
    size: float,
    paired: Sequence[int],
    exact: bool,
    weighted: bool,
) -> Precision:
    """`jacobian`, `residuals` and `size`, the norm of the data, are weighted.

    `paired` are the rate constants whose activation is fitted too, which are normal only in their logarithms.
    """
    from scipy.special import stdtrit

    lengths = np.linalg.norm(jacobian, axis=0)
    sizes = np.maximum(abs(point), [abs(one.constant.value) for one in unknowns])
    idle = ~(lengths * sizes > _NO_EFFECT * size)
    active, tied = np.flatnonzero(~idle), np.zeros(len(point), dtype=bool)
    inverse, rank = np.full((len(point),) * 2, math.nan), 0
    if active.size:
        padded = np.vstack([jacobian[:, active] / lengths[active], np.zeros((active.size,) * 2)])
        _, singular, axes = np.linalg.svd(padded, full_matrices=False)
        rank = int((singular > _DEPENDENT[exact]).sum())
        tied[active] = np.linalg.norm(axes[rank:], axis=0) > 1e-3
        root = axes[:rank] / singular[:rank, None] / lengths[active]
        inverse[np.ix_(active, active)] = root.T @ root
    inverse[tied], inverse[:, tied] = math.nan, math.nan
    freedom = len(residuals) - rank
    variance = residuals @ residuals / freedom if freedom else 1.0 if weighted else math.nan
    covariance = variance * inverse
    errors = np.sqrt(np.diag(covariance))
    wide = np.array([one.wide for one in unknowns])
    logarithmic = wide & ((errors < abs(point)) | np.isin(range(len(point)), paired)) & (point != 0)
    reach = stdtrit(freedom or math.inf, (1 + CONFIDENCE) / 2) * errors[:, None] * [-1, 1]
    with np.errstate(all="ignore"):
        by_factor = point[:, None] * np.exp(np.clip(reach / point[:, None], -200, 200))
    intervals = np.where(logarithmic[:, None], by_factor, point[:, None] + reach)
    ends = np.array([(one.lower, one.upper) for one in unknowns])
    intervals = np.clip(intervals, ends[:, :1], ends[:, 1:])
    return Precision(covariance, idle, tied, freedom, bool(freedom), logarithmic, intervals)
