"""Vapour-liquid equilibrium as CasADi expressions: an ideal vapour over one liquid phase."""

import math
from collections.abc import Sequence
from functools import cached_property

import casadi as ca

from batchopt.case.case import Case
from batchopt.case.thermodynamics import ATMOSPHERE, Equilibrium, VapourPressure, choose_model
from batchopt.process.summary import Scalar
from batchopt.process.task_run import Vector

_HALF_COORDINATION = 5.0
_BUBBLE_ITERATIONS = 5


def log_vapour_pressure(data: VapourPressure, coldness: Scalar) -> Scalar:
    """ln(P/Pa) at `coldness` = 1/T. It is a straight line outside the equation's span, so always finite."""
    low, high = data.span
    above, below = ca.fmin(coldness - 1 / high, 0), ca.fmax(coldness - 1 / low, 0)
    inside = data.log_pressure(1 / (coldness - above - below), ca.log)
    return inside + data.slope(high) * above + data.slope(low) * below


class Mixture:
    """The components `names` of a case, or all of them. Vectors follow `names`.

    Those without the data of the model do not boil: they only dilute the others, which are `volatile`.
    """

    def __init__(
        self, case: Case, model: Equilibrium | None = None, names: Sequence[str] | None = None
    ) -> None:
        self.names = list(case.components if names is None else names)
        data = {name: case.components[name] for name in self.names}
        self.model = model or choose_model(case.thermodynamics, data.values())
        self.thermal = self.model != "constant"
        self.volatile = [
            name for name, item in data.items() if (item.vapour_pressure if self.thermal else item.volatility)
        ]
        self._data = [data[name] for name in self.volatile]
        self._curves = [item.vapour_pressure for item in self._data if item.vapour_pressure]
        self._interactions = case.thermodynamics.interactions if case.thermodynamics else {}

    def fingerprint(self) -> str:
        """Equal for mixtures whose volatile components behave alike."""
        data = [(item.volatility, item.vapour_pressure, item.uniquac) for item in self._data]
        return repr((self.model, self.volatile, data, self._interactions))

    def log_volatilities(self, coldness: Scalar) -> Vector:
        """For the volatile components, ln of the vapour pressure in Pa, or of the constant volatility."""
        if self.thermal:
            return ca.vertcat(*(log_vapour_pressure(curve, coldness) for curve in self._curves))
        return ca.DM([math.log(item.volatility or 1.0) for item in self._data])

    def log_activities(self, moles: Vector, coldness: Scalar) -> Vector:
        """ln γ of the volatile components, from their amounts in any proportion."""
        if self.model != "uniquac":
            return ca.DM.zeros(len(self.volatile))
        r, q, tau = self._uniquac(coldness)
        # Written in φ/x and θ/x, which stay finite at infinite dilution.
        total, volume, area = ca.sum1(moles), ca.dot(r, moles), ca.dot(q, moles)
        combinatorial = 1 + ca.log(r) + ca.log(total / volume) - r * (total / volume)
        shape = q * (1 + ca.log(r / q)) + q * ca.log(area / volume) - r * (area / volume)
        around = ca.mtimes(tau.T, q * moles)
        residual = 1 + ca.log(area) - ca.log(around) - ca.mtimes(tau, q * moles / around)
        return combinatorial - _HALF_COORDINATION * shape + q * residual

    def activity_slopes(self, moles: Vector, coldness: Scalar) -> Vector:
        """The Jacobian of UNIQUAC's `log_activities` in the moles, at a third of the automatic one's cost."""
        r, q, tau = self._uniquac(coldness)
        total, volume, area = ca.sum1(moles), ca.dot(r, moles), ca.dot(q, moles)
        size, shape = 1 - r * (total / volume), q - r * (area / volume)
        local = ca.diag(q) @ tau @ ca.diag(1 / (tau.T @ (q * moles)))
        cross = local @ ca.diag(q)
        slopes = (size / total) @ size.T - (_HALF_COORDINATION / area * shape) @ shape.T + (q / area) @ q.T
        return ca.tril2symm(ca.tril(slopes - cross - cross.T + cross @ ca.diag(moles) @ local.T))

    def _uniquac(self, coldness: Scalar) -> tuple[Vector, Vector, Vector]:
        """r, q and τ."""
        shapes = [item.uniquac for item in self._data if item.uniquac]
        rows = [self._interactions.get(name, {}) for name in self.volatile]
        tau = ca.exp(ca.DM([[row.get(name, 0.0) for name in self.volatile] for row in rows]) * coldness)
        return ca.DM([shape.r for shape in shapes]), ca.DM([shape.q for shape in shapes]), tau

    def k_values(self, moles: Vector, temperature: Scalar, pressure: Scalar) -> Vector:
        """y/x of every component. The liquid boils where Σ K·x reaches 1."""
        boiling = self._boiling(moles)
        logs = self.log_volatilities(1 / temperature)
        values = ca.exp(logs + self.log_activities(boiling, 1 / temperature))
        values /= pressure if self.thermal else ca.dot(values, boiling) / ca.sum1(moles)
        place = {name: i for i, name in enumerate(self.volatile)}
        return ca.vertcat(*(values[place[name]] if name in place else 0.0 for name in self.names))

    def bubble_temperature(self, moles: Vector, pressure: Scalar) -> Scalar:
        """Where the liquid boils, in K. It needs vapour pressures."""
        return self._bubble(moles, pressure)

    def boiling_points(self, pressure: float = ATMOSPHERE) -> dict[str, float]:
        """Of each pure volatile component, in K."""
        pure = {name: ca.DM([float(name == other) for other in self.names]) for name in self.volatile}
        return {name: float(self._bubble(moles, pressure)) for name, moles in pure.items()}

    def _boiling(self, moles: Vector) -> Vector:
        return ca.vertcat(*(moles[self.names.index(name)] for name in self.volatile))

    @cached_property
    def _bubble(self) -> ca.Function:
        """Newton's method in 1/T, in which ln Σ K·x is nearly straight."""
        moles, pressure, coldness = ca.SX.sym("n", len(self.names)), ca.SX.sym("P"), ca.SX.sym("coldness")
        boiling = ca.fmax(self._boiling(moles), 0) + 1e-100
        fractions = boiling / ca.sum1(boiling)
        logs = self.log_volatilities(coldness) + self.log_activities(fractions, coldness)
        excess = ca.log(ca.dot(ca.exp(logs), boiling) / (pressure * ca.sum1(moles)))
        newton = ca.fmax(coldness - excess / ca.jacobian(excess, coldness), 1e-4)
        improve = ca.Function("improve", [coldness, moles, pressure], [newton])
        guess = ca.dot(fractions, ca.DM([1 / curve.boiling_point for curve in self._curves]))
        for _ in range(_BUBBLE_ITERATIONS):
            guess = improve(guess, moles, pressure)
        return ca.Function("bubble_temperature", [moles, pressure], [1 / guess])
