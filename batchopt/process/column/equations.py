"""The algebraic equations of a column at one moment of a run, as functions that take a Newton step.

The overflow is constant in moles, the condenser is total, and the stages stand at the steady profile
for the column's present contents. Vectors hold the volatile components only.
"""

from functools import cached_property

import casadi as ca

from batchopt.process.column.shortcut import shortcut
from batchopt.process.column.stage_model import KELVIN_SCALE, ColumnForm, Given
from batchopt.process.column.trays import trays
from batchopt.process.summary import Vector
from batchopt.process.thermodynamics import PhaseEquilibrium

# The still counts as dry when what boils would need this vapour pressure in Pa: more than any liquid has.
_DRY_PRESSURE = 2e7
# Components scarcer than this do not slow the clock of `_pace`.
_TRACE = 1e-7
# It runs up to four times faster once this share of the charge is left.
_DREGS = 0.01
# Smaller amounts than e to this power count as so much, since arithmetic near underflow is slow.
_LEAST_LOG = -200.0
# Up to this many components, or half as many with activities, scalar operations are faster than arrays.
_FEW = 4


class Equations:
    """A column's equations, as functions of the unknowns and the conditions.

    The conditions are the logarithms of the moles, then inert, reflux and pressure.
    The outputs are each component's rate of loss -d ln n/dσ, then 1/T in the still and at the top, and
    a number that turns positive when only dissolved matter is left to heat.
    A step is applied to the outputs too, so their error is about its square.
    """

    def __init__(self, mixture: PhaseEquilibrium, form: ColumnForm) -> None:
        self._given = Given(mixture)
        self._model = model = (shortcut if form.keys else trays)(self._given, form)
        self.count, self.guess, self.lowest = self._given.count, model.guess, model.lowest
        self.stages = form.stages
        self.small = self.count * (1 + mixture.active) <= _FEW
        self._inputs = [ca.MX.sym("unknowns", len(self.guess)), ca.MX.sym("conditions", self.count + 3)]

        conditions = ca.SX.sym("conditions", self.count + 3)
        logs, (inert, reflux, pressure) = conditions[: self.count], ca.vertsplit(conditions[self.count :])
        logs = ca.fmax(logs, _LEAST_LOG)
        moles = ca.exp(logs)
        boiling = ca.sum1(moles)
        in_still = ca.fmax(boiling - form.holdup, 1e-3 * form.holdup) if form.holdup else boiling
        # Non-volatile matter dilutes the still. The floor lies beyond dryness, and keeps T finite there.
        share, floor = in_still / (in_still + inert), pressure / (5 * _DRY_PRESSURE)
        dilution = ca.log(share**8 + floor**8) / 8 if mixture.thermal else 0.0
        dryness = ca.log(pressure / _DRY_PRESSURE / share) if mixture.thermal else ca.SX(-1.0)
        given = ca.vertcat(logs, ca.log(in_still), dilution, reflux, ca.log(pressure))
        self._prepare = _Pair([conditions], [given], [_gradients(given, conditions)])

        enrichment = ca.SX.sym("enrichment", self.count)
        pace = _pace(enrichment, moles / boiling) * (1 + 3 * _DREGS / (_DREGS + boiling)) * in_still / boiling
        slopes = [
            enrichment * ca.gradient(ca.log(pace), enrichment),
            ca.gradient(ca.log(pace), conditions),
            ca.gradient(dryness, conditions),
        ]
        self._rates = _Pair([enrichment, conditions], [enrichment * pace, dryness], slopes)

    @cached_property
    def newton(self) -> ca.Function:
        """(unknowns, conditions, damping) -> new unknowns, sizes, table, point and factors.

        The sizes are those of the step and the residual. The table has a column for each output: its value
        over its gradient in the conditions. The point is for `predict`, and the factors are for `coast`.
        """
        count, model, damping = self.count, self._model, ca.MX.sym("damping")
        given, chain = self._prepare.both(self._inputs[1])
        wanted = [model.residual, model.enrichment, model.changes, model.step, model.slopes]
        residual, enrichment, changes, step, slopes, *factors = self._at(
            [*wanted, *(model.factors if self.coasts else ())], given, damping
        )
        changes, slopes = ca.densify(changes), ca.densify(chain @ slopes)
        unknowns, size, enrichment, ends = self._stepped(enrichment, step @ changes)
        rates, dryness, by_enrichment, by_conditions, drying = self._rates.both(enrichment, self._inputs[1])
        distillate, moves = ca.horzsplit(changes, [0, count, changes.size2()])
        logs = slopes @ distillate - chain[:, :count]  # of the enrichment
        logs = logs + ca.repmat(logs @ by_enrichment + by_conditions, 1, count)
        coldness = slopes @ moves[:, list(model.ends)] / KELVIN_SCALE
        gradients = ca.horzcat(logs @ ca.diag(rates), coldness, drying)
        table = ca.vertcat(ca.vertcat(rates, ends, dryness).T, ca.densify(gradients))
        point = ca.veccat(self._inputs[1], unknowns, slopes, moves)
        results = [unknowns, ca.vertcat(size, ca.norm_inf(residual)), table, point, _flat(factors)]
        return self._function("newton", [*self._inputs, damping], results)

    @property
    def coasts(self) -> bool:
        """Whether a step on old factors costs much less than a new one."""
        return self._model.coast is not None and not self.small

    @cached_property
    def coast(self) -> ca.Function:
        """(unknowns, conditions, factors) -> new unknowns, the size of the step, and the outputs."""
        model = self._model
        assert model.coast is not None
        factors = [ca.MX.sym("factor", part.sparsity()) for part in model.factors]
        flat, given = _flat(factors), self._prepare.values(self._inputs[1])
        enrichment, step = self._at([model.enrichment, model.coast(factors)], given, 0.0, *factors)
        unknowns, size, enrichment, ends = self._stepped(enrichment, step)
        rates, dryness = self._rates.values(enrichment, self._inputs[1])
        return self._function(
            "coast", [*self._inputs, flat], [unknowns, size, ca.vertcat(rates, ends, dryness)]
        )

    @cached_property
    def relax(self) -> ca.Function:
        """(unknowns, conditions) -> those after a round of bubble-point iteration; the residual's size."""
        (residual,) = self._at([self._model.residual], self._prepare.values(self._inputs[1]), 0.0)
        unknowns = self._inputs[0] - ca.fmax(ca.fmin(0.7 * residual, 1), -1)
        return self._function("relax", self._inputs, [unknowns, ca.norm_inf(residual)])

    @cached_property
    def predict(self) -> ca.Function:
        """(conditions, point) -> a guess at the unknowns, and how far that is from the point's.

        A point holds the conditions and the unknowns of a solution, and then two factors of the tangent.
        """
        unknowns, conditions = self._inputs
        old, directions = ca.MX.sym("old", self.count + 3), self._model.changes.size1()
        slopes = ca.MX.sym("slopes", self.count + 3, directions)
        moves = ca.MX.sym("moves", directions, len(self.guess))
        move = ca.fmax(ca.fmin(conditions - old, 3), -3).T @ slopes @ moves
        size = ca.norm_inf(move)
        guess = unknowns + move.T / ca.fmax(size, 1)
        return self._function("predict", [conditions, ca.veccat(old, unknowns, slopes, moves)], [guess, size])

    def _at(self, expressions: list[Vector], given: Vector, damping: Vector, *others: Vector) -> list[Vector]:
        """The model's expressions in the inputs."""
        symbols = [self._model.unknowns, self._given.vector, self._given.damping, *others]
        inner = ca.Function("stages", symbols, expressions, {"cse": True})
        return list(inner.call([self._inputs[0], given, damping, *others], True, False))

    def _stepped(self, enrichment: Vector, step: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """The unknowns after a step of at most one, its whole size, the new enrichment, and the ends' 1/T."""
        logs, move = ca.vertsplit(ca.densify(step).T, [0, self.count, step.numel()])
        size = ca.norm_inf(move) + 1e-300 * ca.dot(step, step)  # a norm alone would pass over NaN
        share = 1 / ca.fmax(size, 1)
        unknowns = self._inputs[0] + share * move
        return (
            unknowns,
            size,
            enrichment * ca.exp(share * logs),
            unknowns[list(self._model.ends), 0] / KELVIN_SCALE,
        )

    def _function(self, name: str, inputs: list[Vector], outputs: list[Vector]) -> ca.Function:
        function = ca.Function(name, inputs, [ca.densify(output) for output in outputs])
        return function.expand(name, {"cse": True}) if self.small else function


class _Pair:
    """Scalar expressions as two functions: of their `values`, and of `both` those and their derivatives."""

    def __init__(self, inputs: list[ca.SX], values: list[ca.SX], derivatives: list[ca.SX]) -> None:
        self.values = ca.Function("values", inputs, values)
        self.both = ca.Function("both", inputs, values + derivatives, {"cse": True})


def _gradients(rows: ca.SX, inputs: ca.SX) -> ca.SX:
    """A column for each row. One at a time, so that a dense row does not make all of them dear."""
    return ca.horzcat(*(ca.jacobian(row, inputs).T for row in ca.vertsplit(rows)))


def _flat(parts: list[Vector]) -> Vector:
    return ca.veccat(ca.MX(0, 1), *(part for part in parts if part.nnz()))


def _pace(enrichment: ca.SX, fractions: ca.SX) -> ca.SX:
    """The factor from enrichments to rates of loss, against a clock σ that slows while a component runs out.

    In the amount distilled the run is stiff, as the last of a light component leaves very fast. Each
    unit of σ takes about one factor e off whatever is leaving, so equal steps suit every mixture.
    """
    total = ca.dot(enrichment, fractions)
    speed = ca.dot(fractions**2 / (fractions + _TRACE), ((enrichment / total) ** 2) ** 2) ** 0.25
    return 1 / (total * speed)


_BUILT: dict[tuple[str, ColumnForm], Equations] = {}
_KEPT = 128


def equations_for(mixture: PhaseEquilibrium, form: ColumnForm) -> Equations:
    """Building takes longer than a run, so cuts, levels and like cases share the result."""
    key = mixture.fingerprint(), form
    if key not in _BUILT:
        if len(_BUILT) >= _KEPT:
            _BUILT.clear()
        _BUILT[key] = Equations(mixture, form)
    return _BUILT[key]
