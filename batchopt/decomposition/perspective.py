"""Perspective cuts, for curved rows whose variables a binary switches off.

With the binary at 0 the row's value is known, and lies above its tangent. The cut may rise by that much
as the binary falls, which leaves the master far less to branch on.
"""

from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from batchopt.decomposition.cuts import NOISE, Cuts
from batchopt.decomposition.program import ALWAYS, MixedIntegerProgram


class Perspective:
    """For each row, the binary at whose 0 all that it is curved in vanishes; ALWAYS if there is none."""

    def __init__(self, program: MixedIntegerProgram) -> None:
        self._origin = program.plane.point
        self._at_origin = program.values(self._origin, np.zeros(len(program.equality), dtype=bool))
        jacobian = ca.jacobian(program.rows, program.symbols)
        curved = np.array(ca.which_depends(jacobian.nz[:], program.symbols, 1, True), dtype=bool)
        rows, columns = (np.array(part, dtype=int)[curved] for part in jacobian.sparsity().get_triplet())
        switches = _switches(program)[columns]
        self.switch = np.full(len(program.equality), ALWAYS)
        self.switch[rows] = switches
        self.switch[rows[self.switch[rows] != switches]] = ALWAYS
        self.switch[(program.row_owner != ALWAYS) | ~np.isfinite(self._at_origin)] = ALWAYS

    def lifted(self, cuts: Cuts) -> Cuts:
        """The tangents `cuts`, each valid one as high as its binary allows."""
        rise = cuts.factor * self._at_origin[cuts.source] - cuts.matrix @ self._origin - cuts.offsets
        rows = np.flatnonzero(cuts.valid & (self.switch[cuts.source] != ALWAYS) & (rise > NOISE))
        falls = csr_array((rise[rows], (rows, self.switch[cuts.source[rows]])), shape=cuts.matrix.shape)
        return replace(cuts, matrix=cuts.matrix - falls, offsets=cuts.offsets + falls.sum(axis=1))


def _switches(program: MixedIntegerProgram) -> np.ndarray:
    """For each variable, a binary that holds it at zero through a chain of rows such as x <= 5 w."""
    size, plane = len(program.names), program.plane
    switches = np.where(program.binary, np.arange(size), ALWAYS)
    pairs = program.linear & (program.row_owner == ALWAYS) & (program.reading(np.ones(size)) == 2)
    pairs[0] = False
    entries = plane.jacobian[pairs & (plane.offsets >= 0)]
    ends, slopes = entries.indices.reshape(-1, 2), entries.data.reshape(-1, 2)
    capped, by = ends.ravel(), ends[:, ::-1].ravel()
    holds = (slopes.ravel() > 0) & (program.lower[capped] == 0)
    while (fresh := holds & (switches[capped] == ALWAYS) & (switches[by] != ALWAYS)).any():
        switches[capped[fresh]] = switches[by[fresh]]
    return switches
