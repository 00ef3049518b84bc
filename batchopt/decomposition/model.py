"""The statement of a mixed-integer nonlinear program, in CasADi's SX symbols."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from batchopt.errors import InputError

Expression = Any  # a casadi.SX


@dataclass(frozen=True)
class Variable:
    """A continuous or integer variable, with its bounds and its start."""

    name: str
    symbol: Expression
    lower: float
    upper: float
    start: float
    integer: bool = False
    unit: int | None = None  # the index of the binary without which it is zero
    inlet: Expression | None = None

    @property
    def binary(self) -> bool:
        return self.integer and (self.lower, self.upper) == (0, 1)


@dataclass(frozen=True)
class Constraint:
    """A row of the model: `body` is at most zero, or equal to it."""

    body: Expression
    equality: bool
    unit: int | None


@dataclass(frozen=True)
class BlackBox:
    """A simulator: the variables `outputs` equal `function` of the variables `inputs`, both by index."""

    function: Callable[..., Any]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    step: float
    unit: int | None


class _Scope:
    """Where variables and constraints are declared: the whole model, or one optional unit."""

    _model: "Model"
    _unit: int | None = None

    def constrain(self, *relations: Expression) -> None:
        """Require each relation, written with `<=`, `>=` or `==`."""
        for relation in relations:
            if isinstance(relation, bool):
                relation = ca.SX(float(relation))
            if not isinstance(relation, ca.SX):
                raise InputError.at("constraint", "write it in the model's variables, with <=, >= or ==")
            for item in ca.vertsplit(ca.vec(relation)):
                if item.is_one():  # CasADi has seen that it always holds
                    continue
                if item.is_zero():
                    body = ca.SX(1.0)
                elif item.op() in (ca.OP_LE, ca.OP_EQ):
                    body = item.dep(0) - item.dep(1)
                else:
                    raise InputError.at(f"constraint {item}", "write it with <=, >= or ==")
                self._own(ca.symvar(body))
                self._model.constraints.append(Constraint(body, item.op() == ca.OP_EQ, self._unit))

    def black_box(
        self,
        function: Callable[..., Any],
        inputs: Sequence[Expression],
        outputs: Sequence[Expression],
        *,
        step: float = 1e-5,
    ) -> None:
        """Tie the pseudo-variables `outputs` to a simulator: `function(*inputs)` returns their values.

        Both are continuous variables. Derivatives come from perturbing each input by the relative
        `step`, within its bounds. A simulator that does not converge should return NaN.
        """
        if not 0 < step < 1:
            raise InputError.at("black box", f"step is {step}; give a fraction such as 1e-5")
        given, made = self._own(inputs), self._own(outputs)
        if not made or any(self._model.variables[index].integer for index in given + made):
            raise InputError.at("black box", "give continuous variables only, and at least one output")
        self._model.black_boxes.append(BlackBox(function, given, made, step, self._unit))

    def _own(self, symbols: Sequence[Expression]) -> tuple[int, ...]:
        indices = tuple(map(self._model.index, symbols))
        for index in indices:
            variable = self._model.variables[index]
            if self._unit is not None and self._unit not in (variable.unit, index):
                unit = self._model.variables[self._unit].name
                hint = "give the unit a variable of its own, and join the two with model.constrain"
                raise InputError.at(f"unit {unit}", f"{variable.name} is not one of its variables; {hint}")
        return indices


class Model(_Scope):
    """Variables, constraints and an objective, for `solve`."""

    def __init__(self) -> None:
        self._model = self
        self.variables: list[Variable] = []
        self.constraints: list[Constraint] = []
        self.black_boxes: list[BlackBox] = []
        self.objective: Expression | None = None
        self.sense = 1.0  # -1 to maximise
        self._names: set[str] = set()
        self._indices: dict[int, int] = {}

    def continuous(
        self, name: str, lower: float = -math.inf, upper: float = math.inf, *, start: float | None = None
    ) -> Expression:
        """A real variable. Without `start` it begins midway between its bounds, or near zero."""
        return self._add(name, lower, upper, start)

    def binary(self, name: str) -> Expression:
        """A variable that is 0 or 1."""
        return self._add(name, 0.0, 1.0, None, integer=True)

    def integer(
        self, name: str, lower: float = -math.inf, upper: float = math.inf, *, start: float | None = None
    ) -> Expression:
        """A variable that is a whole number."""
        if lower <= upper and np.ceil(lower) > np.floor(upper):
            raise InputError.at(
                name, f"no whole value lies between its bounds {lower} and {upper}; correct them"
            )
        lower, upper = float(np.ceil(lower)) + 0.0, float(np.floor(upper)) + 0.0
        return self._add(name, lower, upper, start, integer=True)

    def unit(self, name: str) -> "OptionalUnit":
        """A piece of equipment that exists if the binary called `name` is 1."""
        return OptionalUnit(self, self.binary(name))

    def minimise(self, objective: Expression) -> None:
        objective = ca.SX(objective)
        if not objective.is_scalar():
            raise InputError.at("objective", "must be one value; add its terms up")
        self._own(ca.symvar(objective))
        self.objective, self.sense = objective, 1.0

    def maximise(self, objective: Expression) -> None:
        self.minimise(-objective)
        self.sense = -1.0

    def index(self, symbol: Expression) -> int:
        """The place of a variable in `variables`."""
        known = isinstance(symbol, ca.SX) and symbol.is_scalar() and symbol.element_hash() in self._indices
        if not known:
            raise InputError.at(str(symbol), "is not a variable of this model; declare it first")
        return self._indices[symbol.element_hash()]

    def _add(self, name: str, lower: float, upper: float, start: float | None, **keys: Any) -> Expression:
        if name in self._names:
            raise InputError.at(name, "is declared twice; give each variable its own name")
        if not lower <= upper or lower == math.inf or upper == -math.inf:
            raise InputError.at(name, f"no value lies between its bounds {lower} and {upper}; correct them")
        if start is None:
            start = (lower + upper) / 2 if math.isfinite(upper - lower) else min(max(0, lower + 1), upper - 1)
        if not lower <= start <= upper:
            raise InputError.at(name, f"start must lie between {lower} and {upper}")
        symbol = ca.SX.sym(name)
        self._names.add(name)
        self._indices[symbol.element_hash()] = len(self.variables)
        self.variables.append(Variable(name, symbol, float(lower), float(upper), float(start), **keys))
        return symbol


class OptionalUnit(_Scope):
    """Equipment that may be absent. Its variables are then zero, and its equations are not evaluated."""

    def __init__(self, model: Model, exists: Expression) -> None:
        self._model, self._unit = model, model.index(exists)
        self.exists = exists

    def continuous(
        self,
        name: str,
        lower: float,
        upper: float,
        *,
        start: float | None = None,
        inlet: Expression | None = None,
    ) -> Expression:
        """A variable of the unit, within finite bounds while the unit exists.

        For a feed, `inlet` is the flow that the unit could draw on. If the first flowsheet lacks the
        unit, it is suboptimised on the value that this flow has there.
        """
        if not math.isfinite(upper - lower):
            raise InputError.at(name, "a variable of an optional unit needs finite bounds; give both")
        if inlet is not None:
            inlet = ca.SX(inlet)
            self._model._own(ca.symvar(inlet))
        return self._model._add(name, lower, upper, start, unit=self._unit, inlet=inlet)
