"""The user's own model of a step: a function on CasADi symbols, or a black box on numbers."""

import runpy
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from importlib import import_module
from numbers import Real
from pathlib import Path
from traceback import extract_tb
from typing import Any

import casadi as ca
import numpy as np

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.python import PythonTask, Source
from batchopt.errors import InputError, suggest
from batchopt.numerics.interrupts import raise_if_aborted
from batchopt.numerics.numeric_block import NumericBlock, differences
from batchopt.process.guards import possible_temperature
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.protocol import Sampling
from batchopt.process.procedure import Step, duration
from batchopt.process.steps.plain import begin_step, end_step, stated_time
from batchopt.process.summary import Limit, Scalar
from batchopt.process.task_run import Context, Settings, Stream, TaskRun

_KEYS = ("outlet", "waste", "temperature", "time", "utilities", "margin")
_RUNNING = threading.RLock()  # runpy borrows sys.argv and an entry of sys.modules
Slopes = Callable[[Scalar, dict[str, Scalar]], Mapping[str, Scalar]]


@dataclass(frozen=True)
class Batch:
    """What a model is given: the stated batch, once it is charged and at the task's temperature."""

    moles: dict[str, Scalar]
    volume: Scalar
    temperature: Scalar
    parameters: dict[str, Scalar]
    _inputs: Any  # the column that all of the above come from
    _given: Any  # what that column stands for in the recipe, if it holds symbols
    _context: Context

    @property
    def liquid_volume(self) -> Scalar:
        """`volume` without the solids: the litres that concentrations refer to."""
        components = self._context.chemistry.components.items()
        solids = (self.moles[name] * data.per_mole("L") for name, data in components if data.phase == "solid")
        return self.volume - sum(solids)

    def integrate(self, slopes: Slopes, start: Mapping[str, Scalar], time: Scalar) -> dict[str, Scalar]:
        """The state after `time` hours of d(state)/dt = `slopes(t, state)`, by a stiff method."""
        if isinstance(self._inputs, np.ndarray):
            from scipy.integrate import solve_ivp

            def rates(t: float, state: np.ndarray) -> list[float]:
                found = slopes(t, dict(zip(start, state, strict=True)))
                return [found[name] for name in start]

            run = solve_ivp(rates, (0, time), list(start.values()), "LSODA", rtol=1e-11, atol=1e-14)
            if not run.success:
                raise ArithmeticError(run.message)
            return dict(zip(start, run.y[:, -1], strict=True))
        clock, state = ca.SX.sym("t"), {name: ca.SX.sym(name) for name in start}
        found = slopes(clock, dict(state))
        slope = ca.vertcat(ca.SX(1), *(found[name] for name in start))
        states = ca.vertcat(clock, *state.values())
        read = ca.vertcat(ca.SX(0, 1), *(s for s in ca.symvar(slope) if not ca.depends_on(states, s)))
        given = [ca.vertcat(ca.SX(0), *start.values()), read, ca.SX(time)]
        first, parameters, hours = ca.substitute(given, [self._inputs], [self._given])
        run = self._context.integrator.run(Ode(states, read, slope), first, parameters, hours, Sampling())
        return dict(zip(start, ca.vertsplit(run.ends[1:]), strict=True))


def run_python(task: PythonTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    if context.integrator.traces:
        raise NotImplementedError("its Python model")
    vessel = begin_step(task, inlet, settings, context)
    given = [*ca.vertsplit(vessel.moles), vessel.volume, vessel.temperature]
    given += map(vessel.terms, task.parameters.values())
    model, size = _UserFunction(task, context), len(context.chemistry.names)
    column = ca.densify(ca.vertcat(ca.SX(0, 1), *given))
    outputs = model.numeric(column) if task.black_box else model.symbolic(column)
    vessel.moles, vessel.wasted, vessel.excess = outputs[:size], outputs[size : 2 * size], 0.0
    vessel.temperature, time, utilities, margin = ca.vertsplit(outputs[2 * size :])
    vessel.utilities += utilities
    vessel.limits.append(Limit("margin of its Python model", (margin,), 0.0, False, guard=True))
    vessel.limits += possible_temperature("temperature of its outlet", [vessel.temperature])
    vessel.vent()
    vessel.expect_outlet()
    vessel.note()
    whole = Formula(f"model_time + {stated_time(task).text}")
    vessel.steps.append(Step("Run", (duration(whole),), taken={"to waste": outputs[size : 2 * size]}))
    return replace(end_step(task, vessel, intensive={"model_time": time}), time=whole)


class _UserFunction:
    """The user's function, between the column of a `Batch` and a column of its results."""

    def __init__(self, task: PythonTask, context: Context) -> None:
        self._task, self._names, self._function = task, context.chemistry.names, _load(task.source)
        self._context = context

    def symbolic(self, given: ca.SX) -> ca.SX:
        inputs = ca.SX.sym("batch", given.numel())
        hint = "use CasADi's functions and no `if` on values, or set black_box = true"
        outputs = ca.vertcat(ca.SX(0, 1), *self._results(inputs, f"; it is given symbols, so {hint}", given))
        function = ca.Function("model", ca.symvar(outputs), [outputs])
        constants = (k for k in range(function.n_instructions()) if function.instruction_id(k) == ca.OP_CONST)
        if any(np.isnan(function.instruction_constant(k)) for k in constants):
            raise InputError.at("source", f"it gives NaN, as `math` functions do on symbols; {hint}")
        return ca.densify(ca.substitute(outputs, inputs, given))

    def numeric(self, given: ca.SX) -> ca.SX:
        def values(inputs: np.ndarray) -> np.ndarray:
            try:
                return np.array(self._results(inputs, ""))
            except InputError as error:
                # The optimiser steps back from any failure. An accurate run tells a bug from a bad point.
                place, message = f"tasks.{self._task.name}.source", error.problems[0].message
                numerical = isinstance(error.__cause__, ArithmeticError | ValueError | RuntimeError)
                if numerical:
                    raise ArithmeticError(f"{place}: {message}") from error
                raise ArithmeticError from InputError.at(place, message)

        varying = [i for i, value in enumerate(ca.vertsplit(given)) if ca.symvar(value)]
        lower, upper = np.zeros(given.numel()), np.full(given.numel(), np.inf)
        for i, setting in enumerate(self._task.parameters.values(), len(self._names) + 2):
            lower[i], upper[i] = setting.min, setting.max

        def jacobian(inputs: np.ndarray) -> np.ndarray:
            scales = np.where(np.isfinite(upper), upper - lower, np.abs(inputs))
            scales[: len(self._names)] += 1e-3 * inputs[: len(self._names)].sum()
            return differences(values, inputs, varying, scales, (lower, upper))

        return self._context.integrator.call(NumericBlock(values, jacobian), given, 2 * len(self._names) + 4)

    def _results(self, inputs: Any, advice: str, given: ca.SX | None = None) -> list[Scalar]:
        items = inputs.tolist() if isinstance(inputs, np.ndarray) else ca.vertsplit(inputs)
        volume, temperature, *parameters = items[len(self._names) :]
        moles = dict(zip(self._names, items, strict=False))
        named = dict(zip(self._task.parameters, parameters, strict=True))
        try:
            batch = Batch(dict(moles), volume, temperature, named, inputs, given, self._context)
            result = self._function(batch)
        except (Exception, SystemExit) as error:  # the user's code can raise anything
            raise_if_aborted(error)
            raise InputError.at("source", f"it raised {_describe(error)}{advice}") from error
        raise_if_aborted()  # the model may have swallowed it
        if not isinstance(result, Mapping):
            raise InputError.at("source", f"it must return a dict with any of {', '.join(_KEYS)}")
        streams = [result.get(key, {}) for key in ("outlet", "waste")]
        if not all(isinstance(stream, Mapping) for stream in streams):
            raise InputError.at("source", "its outlet and waste must be dicts of mol, by component")
        for keys, known in ((result, _KEYS), *((stream, self._names) for stream in streams)):
            for key in set(keys).difference(known):
                raise InputError.at("source", f"it returns the unknown '{key}'; {suggest(str(key), known)}")
        waste = [streams[1].get(name, 0.0) for name in self._names]
        outlet = [streams[0].get(name, moles[name] - lost) for name, lost in zip(moles, waste, strict=True)]
        defaults = {"temperature": temperature, "time": 0.0, "utilities": 0.0, "margin": 1.0}
        results = [*outlet, *waste, *(result.get(key, default) for key, default in defaults.items())]
        for value in results:
            if not (isinstance(value, Real) or getattr(value, "shape", None) in ((), (1, 1))):
                raise InputError.at("source", f"it returns {value!r:.60} where one number should stand")
        return [float(value) for value in results] if isinstance(inputs, np.ndarray) else results


def _load(source: Source) -> Callable[[Batch], Any]:
    if not source.allowed:
        raise InputError.at("source", "a saved result does not run Python; load its case with allow_python")
    if callable(source.target):
        return source.target
    file, _, name = source.target.rpartition(":")
    first, *rest = name.split(".")
    try:
        found = _run(file, Path(file).read_bytes()) if file.endswith(".py") else vars(import_module(file))
    except (Exception, SystemExit) as error:
        raise InputError.at("source", f"loading {file} raised {_describe(error)}") from error
    function = reduce(lambda holder, key: getattr(holder, key, None), rest, found.get(first))
    if not callable(function):
        known = [key for key, value in found.items() if callable(value)]
        raise InputError.at("source", f"{Path(file).name} has no function '{name}'; {suggest(name, known)}")
    return function


@lru_cache(maxsize=16)
def _run(file: str, _content: bytes) -> dict[str, Any]:
    """The names that a file defines. It runs again only once it has changed."""
    with _RUNNING:
        return runpy.run_path(file)


def _describe(error: BaseException) -> str:
    """The error with its own type and text, and the line of the user's code that it came from."""
    own = [f for f in extract_tb(error.__traceback__)[1:] if f.filename != __file__ and f.filename[0] != "<"]
    place = f" at line {own[0].lineno} of {Path(own[0].filename).name}" if own else ""
    return f"{type(error).__name__}{place}: {' '.join(str(error).split())[:200]}"
