"""The algebraic equations of a column at one moment of a run.

The overflow is constant in moles, the condenser is total, and the stages stand at the steady profile
for the column's present contents. Vectors hold the volatile components only.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from batchopt.process.summary import Scalar
from batchopt.process.task_run import Vector
from batchopt.process.thermodynamics import Mixture

# A stage's unknown is this over its temperature, so that a unit change moves ln K by about one.
KELVIN_SCALE = 4000.0
# The still counts as dry when what boils would need this vapour pressure in Pa: more than any liquid has.
_DRY_PRESSURE = 2e7
# Components scarcer than this do not slow the clock of `_pace`.
_TRACE = 1e-7


@dataclass(frozen=True)
class Layout:
    """What sets the form of the equations. `keys` selects the short-cut model: (light, heavy)."""

    stages: int
    holdup: bool = False
    keys: tuple[str, ...] = ()


@dataclass(frozen=True)
class Equations:
    """Functions of the unknowns and the conditions: the moles, then inert, reflux, pressure and hold-up.

    The outputs are each component's rate of loss -d ln n/dσ, then 1/T in the still and at the top, and
    a number that turns positive when only dissolved matter is left to heat.
    """

    values: ca.Function  # the residual and the outputs
    # The residual's Jacobian in the unknowns; the residual beside its Jacobian in the conditions;
    # then the same two for the outputs.
    linearised: ca.Function
    guess: np.ndarray
    # For each unknown, the one in the same role on the lowest tray.
    lowest: np.ndarray


_BUILT: dict[tuple[str, Layout], Equations] = {}
_KEPT = 32


def equations_for(mixture: Mixture, layout: Layout) -> Equations:
    """Building takes longer than a run, so cuts, levels and like cases share the result."""
    key = mixture.fingerprint(), layout
    if key not in _BUILT:
        if len(_BUILT) >= _KEPT:
            _BUILT.clear()
        _BUILT[key] = _Builder(mixture, layout).build()
    return _BUILT[key]


class _Builder:
    def __init__(self, mixture: Mixture, layout: Layout) -> None:
        self.mixture, self.layout = mixture, layout
        self.count = len(mixture.volatile)
        self.conditions = ca.SX.sym("conditions", self.count + 4)
        self.moles = self.conditions[: self.count]
        self.inert, self.reflux, self.pressure, self.holdup = ca.vertsplit(self.conditions[self.count :])
        self.boiling = ca.sum1(self.moles)
        self.in_still = self.boiling
        if layout.holdup:
            self.in_still = ca.fmax(self.boiling - self.holdup, 1e-3 * self.holdup)
        # Non-volatile matter dilutes the still. The floor lies beyond dryness, and keeps T finite there.
        share, floor = self.in_still / (self.in_still + self.inert), self.pressure / (5 * _DRY_PRESSURE)
        self.dilution = (share**8 + floor**8) ** 0.125 if mixture.thermal else 1.0
        self.dryness = ca.log(self.pressure / _DRY_PRESSURE / share) if mixture.thermal else -1.0
        self.links: list[tuple[Vector, Vector]] = []
        self.frozen: list[tuple[Vector, Vector]] = []  # symbols that count as constants in derivatives

    def build(self) -> Equations:
        unknowns, guess, residual, enrichment, ends = self._shortcut() if self.layout.keys else self._trays()
        outputs = ca.vertcat(self._pace(enrichment), ends / KELVIN_SCALE, self.dryness)
        inputs, size, stages = [unknowns, self.conditions], unknowns.numel(), self.layout.stages
        rows, *parts = self._differentiate(ca.vertcat(residual, outputs), ca.vertcat(*inputs))
        values = ca.Function("values", inputs, [rows[:size], rows[size:]], {"cse": True})
        # The last product of the chain rule is most of the work, and runs faster as one matrix operation.
        arguments = values.mx_in()
        rows, direct, outer, inner = ca.Function("parts", inputs, [rows, *parts], {"cse": True})(*arguments)
        slopes = ca.mac(outer, inner, ca.densify(direct))
        blocks = [
            block
            for part in (slice(0, size), slice(size, rows.numel()))
            for block in (slopes[part, :size], ca.horzcat(rows[part], slopes[part, size:]))
        ]
        lowest = np.arange(size)
        if not self.layout.keys and stages > 1:
            lowest[1:stages] = 1
            activities = lowest[stages:].reshape(stages, -1)
            activities[1:] = activities[1]
        return Equations(values, ca.Function("linearised", arguments, blocks), np.array(guess), lowest)

    def _differentiate(self, rows: Vector, inputs: Vector) -> list[Vector]:
        """`rows`, and D, A and B of their Jacobian D + A·B. Each link's own Jacobian is sparse."""
        symbols, slopes = inputs, ca.SX.eye(inputs.numel())
        for symbol, value in self.links:
            slopes = ca.vertcat(slopes, ca.mtimes(ca.jacobian(value, symbols), slopes))
            symbols = ca.vertcat(symbols, symbol)
        outer, last = ca.jacobian(rows, symbols), symbols.numel() - self.links[-1][0].numel()
        results = [rows, ca.mtimes(outer[:, :last], slopes[:last, :]), outer[:, last:], slopes[last:, :]]
        for symbol, value in [*self.frozen, *reversed(self.links)]:
            results = ca.substitute(results, [symbol], [value])
        return results

    def _activities(self, liquid: Vector, coldness: Scalar) -> Vector:
        """ln γ, as its tangent at a frozen copy of `liquid`, so that the cheap Jacobian is the one taken."""
        copy = ca.SX.sym("copy", self.count)
        self.frozen.append((copy, liquid))
        slopes = ca.SX.sym("slopes", self.count, self.count)
        self.frozen.insert(0, (slopes, self.mixture.activity_slopes(copy, coldness / KELVIN_SCALE)))
        return self.mixture.log_activities(copy, coldness / KELVIN_SCALE) + slopes @ (liquid - copy)

    def _link(self, value: Vector) -> Vector:
        """A symbol that stands for `value` while derivatives are taken."""
        symbol = ca.SX.sym(f"link{len(self.links)}", *value.shape)
        self.links.append((ca.vec(symbol), ca.vec(value)))
        return symbol

    def _ideal(self, coldness: Scalar) -> Vector:
        """ln K without activities. At constant volatility the stage's unknown is ln Σ α·x."""
        logs = self.mixture.log_volatilities(coldness / KELVIN_SCALE)
        return logs - (ca.log(self.pressure) if self.mixture.thermal else coldness)

    def _first_guess(self) -> float:
        return KELVIN_SCALE / 350 if self.mixture.thermal else 0.0

    def _trays(self) -> tuple[Vector, list[float], Vector, Vector, Vector]:
        """Stage 0 is the still. Given every K, each component's profile follows with no subtraction."""
        stages = self.layout.stages
        coldness = ca.SX.sym("coldness", stages)
        log_k = ca.horzcat(*(self._ideal(coldness[j]) for j in range(stages)))
        activities = ca.SX.sym("log_gamma", self.count, stages if self.mixture.model == "uniquac" else 0)
        k = self._link(ca.exp(log_k + activities if activities.numel() else log_k))

        returned = self.reflux / (self.reflux + 1)
        divisors, lift = {}, 1.0  # lift is the distillate's mole fraction over that of a stage's vapour
        for j in range(stages - 1, 0, -1):
            divisors[j] = returned + (1 - returned) * lift * k[:, j]
            lift = lift * k[:, j] / divisors[j]
        # Only with hold-up does the scale of the liquids matter, and not just their proportions.
        liquids, vapour = [ca.SX.ones(self.count)], k[:, 0] * (self.dilution if self.layout.holdup else 1.0)
        for j in range(1, stages):
            liquids.append(vapour / divisors[j])
            vapour = k[:, j] * liquids[j]
        spread = self.in_still + self.holdup / (stages - 1) * sum(liquids[1:]) if self.layout.holdup else 1.0
        profile = ca.horzcat(*(liquid * self.moles / spread for liquid in liquids), vapour / spread)
        profile = self._link(profile)

        totals = [ca.sum1(profile[:, j]) for j in range(stages)]
        residual = [ca.log(totals[j] / ca.dot(k[:, j], profile[:, j])) for j in range(stages)]
        residual[0] -= ca.log(self.dilution)
        residual += [
            activities[:, j] - self._activities(profile[:, j], coldness[j]) for j in range(activities.size2())
        ]
        guess = [self._first_guess()] * stages + [0.0] * activities.numel()
        unknowns = ca.vertcat(coldness, ca.vec(activities))
        return unknowns, guess, ca.vertcat(*residual), profile[:, -1], coldness[[0, stages - 1]]

    def _shortcut(self) -> tuple[Vector, list[float], Vector, Vector, Vector]:
        """Fenske, Underwood and Gilliland (Eduljee's form), with volatilities at the still's bubble point."""
        light, heavy = (self.mixture.volatile.index(name) for name in self.layout.keys)
        unknowns = ca.SX.sym("unknowns", 3)
        still, top, least = ca.vertsplit(unknowns)
        fractions, stages = self.moles / self.boiling, self.layout.stages
        log_k = self._ideal(still) + self.mixture.log_activities(fractions, still / KELVIN_SCALE)
        log_alpha = log_k - log_k[light]
        enrichment = self._link(ca.exp(least * log_alpha))
        total, spread = ca.dot(enrichment, fractions), -log_alpha[heavy]
        least_reflux = -ca.expm1((1 - least) * spread) / (ca.expm1(spread) * total)
        # Inverted, Gilliland's curve is defined on both sides of the least reflux. Its X enters as
        # (Rmin + 1)/(R + 1) = 1 - X, which is solved for the reflux and compared in asinh.
        curve = ca.fmax(1 - (stages - least) / (0.75 * (stages + 1)), 1e-30) ** (1 / 0.5668)
        distillate = enrichment * fractions / total
        top_k = ca.exp(self._ideal(top) + self.mixture.log_activities(distillate, top / KELVIN_SCALE))
        residual = ca.vertcat(
            -ca.log(self.dilution * ca.dot(ca.exp(log_k), fractions)),
            -ca.log(ca.dot(top_k, distillate)),
            ca.asinh(least_reflux) - ca.asinh(self.reflux - (self.reflux + 1) * curve),
        )
        guess = [self._first_guess(), self._first_guess(), 1.0]
        return unknowns, guess, residual, enrichment, unknowns[:2]

    def _pace(self, enrichment: Vector) -> Vector:
        """Rates of loss against a clock σ that slows while a component runs out.

        In the amount distilled the run is stiff, as the last of a light component leaves very fast. Each
        unit of σ takes about one factor e off whatever is leaving, so equal steps suit every mixture.
        """
        rates = enrichment * self.boiling / ca.dot(enrichment, self.moles)
        fractions = self.moles / self.boiling
        speed = ca.dot(fractions**2 / (fractions + _TRACE), rates**4) ** 0.25
        return rates / speed * (self.in_still / self.boiling)
