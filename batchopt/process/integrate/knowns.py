"""The parameters of an ODE, gathered as its slope is written."""

import casadi as ca

from batchopt.process.summary import Scalar, Vector


class Knowns:
    """Stand-ins for the values that an ODE reads from the recipe around it."""

    def __init__(self, intervals: int = 1) -> None:
        self._intervals = intervals
        self._symbols, self._values = [ca.SX(0, 1)], [ca.SX(0, intervals)]

    def __call__(self, value: Scalar | Vector) -> Scalar | Vector:
        """A column for the slope to use. `value` is one column, or has one for each interval."""
        value = ca.densify(ca.SX(value))
        return ca.vertcat(*map(self._one, ca.vertsplit(value)))

    def _one(self, row: ca.SX) -> ca.SX:
        if row.is_constant() and len(set(ca.DM(row).elements())) == 1:
            return row[0]
        self._symbols.append(ca.SX.sym("known"))
        self._values.append(ca.repmat(row, 1, self._intervals // row.size2()))
        return self._symbols[-1]

    @property
    def symbols(self) -> ca.SX:
        return ca.vertcat(*self._symbols)

    @property
    def values(self) -> ca.SX:
        """With a column for each interval."""
        return ca.vertcat(*self._values)

    def along(self, state: ca.SX, read: ca.SX, states: ca.SX) -> ca.SX:
        """The column `read` at each column of `states`, of which each interval has an equal share."""
        count = states.size2()
        values = self.values[:, [i * self._intervals // count for i in range(count)]]
        return ca.Function("read", [state, self.symbols], [ca.densify(read)]).map(count)(states, values)
