"""Vapour-liquid equilibrium as CasADi expressions: an ideal vapour over one liquid phase."""

import math
from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from batchopt.case.thermodynamics import ATMOSPHERE, Equilibrium, choose_model, lightness, log_pressure
from batchopt.numerics.bridge import BufferedFunction
from batchopt.numerics.numeric_block import NumericBlock
from batchopt.process.chemistry import Chemistry
from batchopt.process.integrate.protocol import Integrator
from batchopt.process.summary import Scalar, Vector

_HALF_COORDINATION = 5.0
_BUBBLE_ITERATIONS = 8
_SOME = 1e-60  # mol, so that a liquid with nothing volatile still has a vapour


def _blocks(columns: Vector, width: int) -> Vector:
    """A block-diagonal matrix. Each of `columns` holds one block, `width` wide, column after column."""
    block = ca.Sparsity.dense(columns.size1() // width, width)
    return ca.sparsity_cast(ca.vec(ca.densify(columns)), ca.kron(ca.Sparsity.diag(columns.size2()), block))


class PhaseEquilibrium:
    """The vapour-liquid equilibrium of the components `names`, or of all. Vectors follow `names`.

    Those without the data of the model do not boil: they only dilute the others, which are `volatile`.
    A solid or a gas does not even do that.
    The methods that take `coldness`, which is 1/T, take a row of them and a column of moles for each: whole
    arrays run several times faster in CasADi than their elements do.
    """

    def __init__(
        self, chemistry: Chemistry, model: Equilibrium | None = None, names: Sequence[str] | None = None
    ) -> None:
        self.names = list(chemistry.components if names is None else names)
        self._chemistry = chemistry
        data = {name: chemistry.components[name] for name in self.names}
        self.model = model or choose_model(chemistry.thermodynamics, data.values())
        self.thermal = self.model != "constant"
        self.active = self.model in ("uniquac", "nrtl")  # whether it has activity coefficients
        self.volatile = [name for name, item in data.items() if lightness(item, self.model)]
        self._liquid = ca.DM([float(item.phase not in ("solid", "gas")) for item in data.values()])
        self._data = [data[name] for name in self.volatile]
        self._curves = [item.vapour_pressure for item in self._data if item.vapour_pressure]
        self._interactions = chemistry.thermodynamics.interactions if chemistry.thermodynamics else {}
        pairs = chemistry.thermodynamics.nrtl if chemistry.thermodynamics and self.model == "nrtl" else ()
        self.pairs = [entry for entry in pairs if set(entry.pair) <= set(self.volatile)]

    def only(self, names: Sequence[str]) -> "PhaseEquilibrium":
        return PhaseEquilibrium(self._chemistry, self.model, names)

    def fingerprint(self) -> str:
        """Equal for mixtures whose volatile components behave alike."""
        data = [(item.volatility, item.vapour_pressure, item.uniquac) for item in self._data]
        return repr((self.model, self.volatile, data, self._interactions, self.pairs))

    def log_volatilities(self, coldness: Vector) -> Vector:
        """For the volatile components, ln of the vapour pressure in Pa, or of the constant volatility.

        Outside its equation's span, ln P is a straight line in 1/T, and so always finite.
        """
        coldness = ca.repmat(coldness, len(self.volatile), 1)

        def wide(values: Sequence[float]) -> Vector:
            return ca.repmat(ca.DM(values), 1, coldness.size2())

        if not self.thermal:
            return wide([math.log(item.volatility or 1.0) for item in self._data])
        curves = self._curves
        low, high = ([curve.span[end] for curve in curves] for end in (0, 1))
        above, below = ca.fmin(coldness - 1 / wide(high), 0), ca.fmax(coldness - 1 / wide(low), 0)
        terms = [wide(values) for values in np.transpose([curve.terms for curve in curves]).tolist()]
        # An equation in °C has no logarithm or power where t may be negative: their factors are zero.
        inside = log_pressure(1 / (coldness - above - below), terms, lambda t: ca.log(ca.fmax(t, 1e-9)))
        slopes = [wide([curve.slope(curve.span[end]) for curve in curves]) for end in (0, 1)]
        return inside + slopes[0] * below + slopes[1] * above

    def log_activities(self, moles: Vector, coldness: Vector) -> Vector:
        """ln γ of the volatile components, from their amounts in any proportion."""
        if self.model == "nrtl":
            return self._nrtl[0].map(moles.size2())(moles, coldness)
        if self.model != "uniquac":
            return ca.DM.zeros(moles.shape)
        r, q, tau = self._uniquac(coldness)
        ones, wide = ca.DM.ones(r.shape), ca.repmat(q, 1, moles.size2())
        # Written in φ/x and θ/x, which stay finite at infinite dilution.
        total, volume, area = ca.sum1(moles), r.T @ moles, q.T @ moles
        pure = 1 + ca.log(r) + q - _HALF_COORDINATION * q * (1 + ca.log(r / q))
        mixed = ca.vertcat(
            ca.DM.ones(total.shape),
            ca.log(total / volume),
            (_HALF_COORDINATION * area - total) / volume,
            ca.log(area) - _HALF_COORDINATION * ca.log(area / volume),
        )
        surfaces = ca.vec(wide * moles)
        around = (surfaces.T @ tau).T
        local = ca.reshape(ca.log(around) + tau @ (surfaces / around), moles.shape)
        return ca.horzcat(pure, ones, r, q) @ mixed - wide * local

    def activity_slopes(self, moles: Vector, coldness: Vector) -> tuple[Vector, Vector]:
        """`log_activities` differentiated in the coldness, and in the logarithms of the moles.

        The second has a block for each column of moles, with a row for each logarithm. Written out, UNIQUAC's
        are far cheaper than the automatic ones.
        """
        if self.model == "nrtl":
            by_coldness, by_logs = self._nrtl[1].map(moles.size2())(moles, coldness)
            return by_coldness, by_logs
        (r, q, tau), (count, number) = self._uniquac(coldness), moles.shape
        total, volume, area = ca.sum1(moles), r.T @ moles, q.T @ moles
        wide = ca.repmat(q, 1, number)
        surfaces = ca.vec(wide * moles)
        around = (surfaces.T @ tau).T
        taus = ca.sparsity_cast(tau, ca.Sparsity.dense(count, count * number))
        warmed = _blocks(ca.reshape(taus, -1, number) * ca.repmat(self._energies, 1, number), count)
        growth, ratios = (surfaces.T @ warmed).T / around, surfaces / around
        by_coldness = -wide * ca.reshape(growth + warmed @ ratios - tau @ (ratios * growth), moles.shape)

        # Each block is the moles times a symmetric matrix: a sum of outer products, less the local terms.
        factors = [1 - r @ (total / volume), wide - r @ (area / volume), wide]
        weights = ca.horzsplit(ca.vertcat(1 / total, -_HALF_COORDINATION / area, 1 / area))
        outer = ca.horzsplit(ca.reshape(ca.vertcat(*factors), count, -1), 3)
        crosses = ca.horzsplit(
            (taus * ca.repmat(q, 1, count * number)) @ ca.diag(ca.vec(wide) / around), count
        )
        blocks = []
        for cross, part, weight, own, share in zip(
            crosses, outer, weights, ca.horzsplit(moles), ca.horzsplit(moles / wide), strict=True
        ):
            block = ca.mac(part, (part @ ca.diag(weight)).T, -cross - cross.T)
            blocks.append(ca.mac(cross @ ca.diag(share), cross.T, block) * ca.repmat(own, 1, count))
        return by_coldness, ca.horzcat(*blocks)

    @cached_property
    def _nrtl(self) -> tuple[ca.Function, ca.Function]:
        """For one liquid: its ln γ, and the two parts of `activity_slopes`."""
        count, place = len(self.volatile), self.volatile.index
        moles, coldness = ca.SX.sym("n", count), ca.SX.sym("coldness")
        tau, weights = ca.SX.zeros(count, count), ca.SX.ones(count, count)
        for entry in self.pairs:
            i, j = map(place, entry.pair)
            for at, a, b in zip(((i, j), (j, i)), entry.a or (0.0, 0.0), entry.b, strict=True):
                tau[at] = float(a) + float(b) * coldness
                weights[at] = ca.exp(-float(entry.alpha) * tau[at])
        around = weights.T @ moles
        mean = (tau * weights).T @ moles / around
        logs = ca.densify(mean + (weights * (tau - ca.repmat(mean.T, count, 1))) @ (moles / around))
        slopes = ca.jacobian(logs, coldness), ca.jacobian(logs, moles).T * ca.repmat(moles, 1, count)
        inputs = [moles, coldness]
        return ca.Function("nrtl", inputs, [logs]), ca.Function(
            "slopes", inputs, list(map(ca.densify, slopes))
        )

    def _uniquac(self, coldness: Vector) -> tuple[Vector, Vector, Vector]:
        """r, q, and a block of τ for each temperature."""
        shapes = [item.uniquac for item in self._data if item.uniquac]
        tau = _blocks(ca.exp(ca.mtimes(self._energies, coldness)), len(shapes))
        return ca.DM([shape.r for shape in shapes]), ca.DM([shape.q for shape in shapes]), tau

    @cached_property
    def _energies(self) -> ca.DM:
        rows = [self._interactions.get(name, {}) for name in self.volatile]
        return ca.DM([row.get(name, 0.0) for name in self.volatile for row in rows])

    def k_values(self, moles: Vector, temperature: Scalar, pressure: Scalar) -> Vector:
        """y/x of every component. The liquid boils where Σ K·x reaches 1."""
        boiling = self._boiling(moles)
        logs = self.log_volatilities(1 / temperature)
        values = ca.exp(logs + self.log_activities(boiling, 1 / temperature))
        values /= pressure if self.thermal else ca.dot(values, boiling) / ca.dot(self._liquid, moles)
        place = {name: i for i, name in enumerate(self.volatile)}
        return ca.vertcat(*(values[place[name]] if name in place else 0.0 for name in self.names))

    def bubble_point(self, moles: Vector, pressure: Scalar, integrator: Integrator) -> Scalar:
        """The temperature at which a liquid boils.

        It is found on numbers. Two more steps from there give it first and second derivatives.
        """
        given = ca.SX.sym("given", len(self.names) + 1)
        solve = BufferedFunction.of([given], [self._bubble(given[:-1], given[-1])])
        block = NumericBlock(solve, lambda inputs: np.zeros((1, len(inputs))))
        found = integrator.call(block, ca.vertcat(moles, pressure), 1)
        return 1 / self._newton(self._newton(found, moles, pressure), moles, pressure)

    def vapour(self, moles: Vector, temperature: Scalar) -> Vector:
        """The mole fractions over a liquid that boils at `temperature`."""
        partial = self.k_values(moles + _SOME, temperature, ATMOSPHERE) * (moles + _SOME)
        return partial / ca.sum1(partial)

    def drift(self, moles: Vector, temperature: Scalar, change: Vector) -> Scalar:
        """The rate at which the bubble point moves, at constant pressure, as the moles `change`."""
        held, kelvin = ca.SX.sym("n", len(self.names)), ca.SX.sym("T")
        partial = ca.dot(self.k_values(held + _SOME, kelvin, ATMOSPHERE), held + _SOME)
        slopes = ca.gradient(ca.log(partial / ca.dot(self._liquid, held)), ca.vertcat(held, kelvin))
        by_moles = ca.Function("drift", [held, kelvin], [-slopes[:-1] / slopes[-1]], {"cse": True})
        return ca.dot(by_moles(moles, temperature), change)

    def boiling_points(self, pressure: float = ATMOSPHERE) -> dict[str, float]:
        """Of each pure volatile component, in K."""
        pure = {name: ca.DM([float(name == other) for other in self.names]) for name in self.volatile}
        return {name: 1 / float(self._bubble(moles, pressure)) for name, moles in pure.items()}

    def _boiling(self, moles: Vector) -> Vector:
        return ca.vertcat(*(moles[self.names.index(name)] for name in self.volatile))

    @cached_property
    def _newton(self) -> ca.Function:
        """A step of Newton's method for the bubble point in 1/T, in which ln Σ K·x is nearly straight."""
        moles, pressure, coldness = ca.SX.sym("n", len(self.names)), ca.SX.sym("P"), ca.SX.sym("coldness")
        boiling = self._boiling(moles) + _SOME
        logs = self.log_volatilities(coldness) + self.log_activities(boiling, coldness)
        excess = ca.log(ca.dot(ca.exp(logs), boiling) / (pressure * ca.dot(self._liquid, moles + _SOME)))
        newton = ca.fmax(coldness - excess / ca.jacobian(excess, coldness), 1e-4)
        return ca.Function("newton", [coldness, moles, pressure], [newton], {"cse": True})

    @cached_property
    def _bubble(self) -> ca.Function:
        """(moles, pressure) -> 1/T at the bubble point."""
        moles, pressure = ca.SX.sym("n", len(self.names)), ca.SX.sym("P")
        held = ca.fmax(moles, 0)
        boiling = self._boiling(held) + _SOME
        guess = ca.dot(boiling / ca.sum1(boiling), ca.DM([1 / curve.boiling_point for curve in self._curves]))
        for _ in range(_BUBBLE_ITERATIONS):
            guess = self._newton(guess, held, pressure)
        return ca.Function("bubble", [moles, pressure], [guess])
