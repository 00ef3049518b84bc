"""Row by row arithmetic on compressed sparse matrices."""

import numpy as np
from scipy.sparse import csr_array


def with_entries(pattern: csr_array, entries: np.ndarray) -> csr_array:
    """A matrix that has `entries` in the places of `pattern`. The two share those places: sort neither."""
    return csr_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)


def scaled_rows(matrix: csr_array, factors: np.ndarray) -> csr_array:
    return with_entries(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def largest_terms(matrix: csr_array, sizes: np.ndarray) -> np.ndarray:
    """For each row, the greatest magnitude of an entry times its column's size; zero if it has none."""
    largest, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    if filled.any():
        terms = np.abs(matrix.data * sizes[matrix.indices])
        largest[filled] = np.maximum.reduceat(terms, matrix.indptr[:-1][filled])
    return largest
