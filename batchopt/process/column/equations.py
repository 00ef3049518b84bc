"""The algebraic equations of a column at one moment of a run.

The overflow is constant in moles, the condenser is total, and the stages stand at the steady profile
for the column's present contents. Vectors hold the volatile components only.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from batchopt.process.summary import Scalar, Vector
from batchopt.process.thermodynamics import PhaseEquilibrium

# A stage's unknown is this over its temperature, so that a unit change moves ln K by about one.
KELVIN_SCALE = 4000.0
# The still counts as dry when what boils would need this vapour pressure in Pa: more than any liquid has.
_DRY_PRESSURE = 2e7
# Components scarcer than this do not slow the clock of `_pace`.
_TRACE = 1e-7
# It runs up to four times faster once this share of the charge is left.
_DREGS = 0.01
# Below this many stages times components and unknowns, scalar operations are faster than those on arrays.
_FEW = 60

# The unknowns, a guess at them, groups of equations, the distillate's enrichment, and the ends' coldness.
_System = tuple[Vector, list[float], list[Vector], Vector, Vector]


@dataclass(frozen=True)
class ColumnForm:
    """What sets the form of the equations. `keys` selects the short-cut model: (light, heavy)."""

    stages: int
    holdup: bool = False
    keys: tuple[str, ...] = ()


@dataclass(frozen=True)
class Equations:
    """A column's equations, as functions of the unknowns and the conditions.

    The conditions are the moles, then inert, reflux, pressure and hold-up.
    The outputs are each component's rate of loss -d ln n/dσ, then 1/T in the still and at the top, and
    a number that turns positive when only dissolved matter is left to heat.
    """

    values: ca.Function  # the residual and the outputs
    # The residual's Jacobian in the unknowns; the residual beside its Jacobian in the conditions;
    # then the same two for the outputs.
    linearised: ca.Function
    guess: np.ndarray
    lowest: np.ndarray  # for each unknown, the index of its like in the still

    @property
    def small(self) -> bool:
        """Whether the Jacobian costs little more than the values."""
        return bool(self.linearised.is_a("SXFunction") and self.linearised.n_instructions() < 5000)


_BUILT: dict[tuple[str, ColumnForm], Equations] = {}
_KEPT = 128


def equations_for(mixture: PhaseEquilibrium, form: ColumnForm) -> Equations:
    """Building takes longer than a run, so cuts, levels and like cases share the result."""
    key = mixture.fingerprint(), form
    if key not in _BUILT:
        if len(_BUILT) >= _KEPT:
            _BUILT.clear()
        _BUILT[key] = _EquationBuilder(mixture, form).build()
    return _BUILT[key]


class _EquationBuilder:
    """The symbols from which one column's Equations are built."""

    def __init__(self, mixture: PhaseEquilibrium, form: ColumnForm) -> None:
        self.mixture, self.form = mixture, form
        self.count = len(mixture.volatile)
        self.conditions = ca.MX.sym("conditions", self.count + 4)
        self.moles = self.conditions[: self.count]
        self.inert, self.reflux, self.pressure, self.holdup = ca.vertsplit(self.conditions[self.count :])
        self.boiling = ca.sum1(self.moles)
        self.in_still = self.boiling
        if form.holdup:
            self.in_still = ca.fmax(self.boiling - self.holdup, 1e-3 * self.holdup)
        # Non-volatile matter dilutes the still. The floor lies beyond dryness, and keeps T finite there.
        share, floor = self.in_still / (self.in_still + self.inert), self.pressure / (5 * _DRY_PRESSURE)
        self.dilution = (share**8 + floor**8) ** 0.125 if mixture.thermal else 1.0
        self.dryness = ca.log(self.pressure / _DRY_PRESSURE / share) if mixture.thermal else -1.0
        self.links: list[tuple[Vector, Vector]] = []
        # Rows whose Jacobian in a link is known, with that link's symbol.
        self.known: tuple[Vector, Vector, Vector] | None = None

    def build(self) -> Equations:
        unknowns, guess, residual, enrichment, ends = self._shortcut() if self.form.keys else self._trays()
        groups = [*residual, self._pace(enrichment), ca.vertcat(ends / KELVIN_SCALE, self.dryness)]
        inputs, size = [unknowns, self.conditions], unknowns.numel()
        rows, jacobian = self._differentiate(groups, inputs)
        blocks = [
            block
            for part in (slice(0, size), slice(size, rows.numel()))
            for block in (jacobian[part, :size], ca.horzcat(rows[part], jacobian[part, size:]))
        ]
        functions = [
            ca.Function(name, inputs, outputs, {"cse": True})
            for name, outputs in (("values", [rows[:size], rows[size:]]), ("linearised", blocks))
        ]
        if self.count * self.form.stages + size < _FEW:
            functions = [function.expand(function.name(), {"cse": True}) for function in functions]
        stages, lowest = self.form.stages, np.arange(size)
        if not self.form.keys:
            lowest[:stages], lowest[stages:] = 0, stages + np.arange(size - stages) % self.count
        return Equations(functions[0], functions[1], np.array(guess), lowest)

    def _differentiate(self, groups: list[Vector], inputs: list[Vector]) -> list[Vector]:
        """The rows and their Jacobian. That of each link or group is sparse, where the whole is dense."""
        flat = ca.vertcat(*inputs)
        chain = [(flat, ca.MX(ca.DM.eye(flat.numel())))]

        def total(value: Vector) -> Vector:
            jacobian = ca.MX(value.numel(), flat.numel())
            for symbol, inner in chain:
                if self.known and value is self.known[0] and symbol is self.known[1]:
                    jacobian += self.known[2] @ inner
                elif ca.depends_on(value, symbol):
                    outer = ca.jacobian(value, symbol)
                    jacobian += outer if symbol is flat else outer @ inner
            return jacobian

        for symbol, value in self.links:
            chain.append((symbol, total(value)))
        results, top = [ca.vertcat(*groups), ca.MX.zeros(sum(map(ca.MX.numel, groups)), flat.numel())], 0
        for group in groups:  # stacking sparse blocks would transpose each of them
            results[1][top : top + group.numel(), :] = ca.densify(total(group))
            top += group.numel()
        for symbol, value in reversed(self.links):
            results = ca.substitute(results, [symbol], [value])
        return results

    def _link(self, value: Vector) -> Vector:
        """A symbol that stands for `value` while derivatives are taken."""
        symbol = ca.MX.sym(f"link{len(self.links)}", *value.shape)
        self.links.append((symbol, ca.densify(value)))
        return symbol

    def _ideal(self, coldness: Scalar) -> Vector:
        """ln K without activities. At constant volatility the stage's unknown is ln Σ α·x."""
        logs = self.mixture.log_volatilities(coldness / KELVIN_SCALE)
        return logs - (ca.log(self.pressure) if self.mixture.thermal else ca.repmat(coldness, self.count, 1))

    def _first_guess(self) -> float:
        return KELVIN_SCALE / 350 if self.mixture.thermal else 0.0

    def _trays(self) -> _System:
        """Stage 0 is the still. Given every K, each component's profile follows with no subtraction."""
        stages, count = self.form.stages, self.count
        unknowns = ca.MX.sym("unknowns", stages * (1 + count * (self.mixture.model == "uniquac")))
        coldness, activities = unknowns[:stages].T, ca.reshape(unknowns[stages:], count, -1)
        log_k = self._ideal(coldness)
        k = self._link(ca.exp(log_k + activities if activities.numel() else log_k))
        dilution, in_still = ca.vertsplit(self._link(ca.vertcat(self.dilution, self.in_still)))

        returned, each = self.reflux / (self.reflux + 1), ca.horzsplit(k)
        divisors, lift = {}, 1.0  # lift is the distillate's mole fraction over that of a stage's vapour
        for j in range(stages - 1, 0, -1):
            lift = lift * each[j]
            divisors[j] = returned + (1 - returned) * lift
            lift = lift / divisors[j]
        # Only with hold-up does the scale of the liquids matter, and not just their proportions.
        liquids, vapour = [ca.MX.ones(count)], each[0] * (dilution if self.form.holdup else 1.0)
        for j in range(1, stages):
            liquids.append(vapour / divisors[j])
            vapour = each[j] * liquids[j]
        relative = self._link(ca.horzcat(*liquids, vapour))
        spread = ca.MX.ones(count)
        if self.form.holdup:
            spread = in_still + self.holdup / (stages - 1) * ca.sum2(relative[:, 1:stages])
        spread = self._link(spread)
        x = self._link(relative[:, :stages] * ca.repmat(self.moles / spread, 1, stages))

        boiling = ca.log(ca.sum1(x) / ca.sum1(k * x)).T
        residual = [boiling - ca.log(dilution) * np.eye(stages, 1)]
        if activities.numel():
            residual.append(ca.vec(activities - self.mixture.log_activities(x, coldness / KELVIN_SCALE)))
            self.known = residual[1], x, -self.mixture.activity_jacobian(x, coldness / KELVIN_SCALE)
        guess = [self._first_guess()] * stages + [0.0] * activities.numel()
        return unknowns, guess, residual, relative[:, stages] / spread, ca.vec(coldness[[0, stages - 1]])

    def _shortcut(self) -> _System:
        """Fenske, Underwood and Gilliland (Eduljee's form), with volatilities at the still's bubble point."""
        light, heavy = (self.mixture.volatile.index(name) for name in self.form.keys)
        unknowns = ca.MX.sym("unknowns", 3)
        still, top, least = ca.vertsplit(unknowns)
        fractions, stages = self.moles / self.boiling, self.form.stages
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
        return unknowns, guess, [residual], enrichment, unknowns[:2]

    def _pace(self, enrichment: Vector) -> Vector:
        """Rates of loss against a clock σ that slows while a component runs out.

        In the amount distilled the run is stiff, as the last of a light component leaves very fast. Each
        unit of σ takes about one factor e off whatever is leaving, so equal steps suit every mixture.
        """
        given = ca.SX.sym("enrichment", self.count), ca.SX.sym("moles", self.count), ca.SX.sym("share")
        fractions = given[1] / ca.sum1(given[1])
        rates = given[0] / ca.dot(given[0], fractions)
        speed = ca.dot(fractions**2 / (fractions + _TRACE), (rates**2) ** 2) ** 0.25
        pace = ca.Function("pace", given, [rates / speed * given[2]])
        hurry = 1 + 3 * _DREGS / (_DREGS + self.boiling)
        return pace(self._link(enrichment), self.moles, hurry * self.in_still / self.boiling)
