"""The major iterations, which alternate between a subproblem and a master problem."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from batchopt.decomposition.model import Model
from batchopt.decomposition.program import MixedIntegerProgram
from batchopt.decomposition.run import DecompositionRun
from batchopt.decomposition.separable import separated
from batchopt.decomposition.solution import Iteration, Solution
from batchopt.decomposition.subproblem import Trial
from batchopt.errors import InputError, suggest
from batchopt.numerics.deadline import Deadline

METHODS = ("oa-ap", "oa", "gbd", "hybrid-1", "hybrid-2")


def solve(
    model: Model,
    *,
    method: str = "oa-ap",
    start: Mapping[str, float] | None = None,
    tangents: Sequence[Mapping[str, float]] = (),
    tolerance: float = 1e-6,
    patience: int = 3,
    max_iterations: int = 500,
    restarts: int = 0,
    seed: int = 0,
    time_limit: float | Deadline | None = None,
    ipopt: bool = True,
    thorough: bool = True,
    progress: Callable[[Iteration, Mapping[str, float] | None], None] | None = None,
) -> Solution:
    """Solve `model` by one of METHODS. Raises InputError for a model or an option that cannot be used.

    `start` gives values by name; if it names an integer, the first subproblem has those integers, the
    other binaries at 0 and the other integers at their own starts. `tangents` are further points at which
    to linearise before the first master. While convexity keeps the bound valid, the search ends when the
    bound is within the relative `tolerance`; after that, when `patience` subproblems in a row bring no gain.
    `restarts` adds seeded random starts to each nonconvex subproblem. `thorough` gives a small one at least
    three, and goes on for another spell of `patience` without the tangents that convexity does not vouch
    for. `ipopt=False` leaves out the sparse solver, which takes large subproblems and those where SQP
    fails. `progress` is given each iteration, with its subproblem's solution if that is feasible.
    Ctrl-C returns the incumbent, or raises KeyboardInterrupt if there is none.
    """
    if method not in METHODS:
        raise InputError.at("method", f"'{method}' is not a choice; {suggest(method, METHODS)}")
    if not 0 < tolerance < 1 or min(patience, max_iterations) < 1 or min(restarts, seed) < 0:
        raise InputError.at(
            "options",
            "tolerance lies between 0 and 1, patience and max_iterations are at least 1, "
            "and restarts and seed at least 0",
        )
    if not isinstance(deadline := time_limit, Deadline):
        deadline = Deadline(deadline)
        with deadline.catching_interrupt():
            found = solve(
                model, method=method, start=start, tangents=tangents, tolerance=tolerance, patience=patience,
                max_iterations=max_iterations, restarts=restarts, seed=seed, time_limit=deadline, ipopt=ipopt,
                thorough=thorough, progress=progress,
            )  # fmt: skip
        deadline.abort_if_empty(found.values)
        return found
    # Only the sparse solver can afford a variable for each term.
    program = MixedIntegerProgram(separated(model) if ipopt and not model.black_boxes else model)
    run = DecompositionRun(
        program, method, tolerance, deadline, ipopt=ipopt, restarts=restarts, seed=seed, thorough=thorough
    )
    first = _vector(program, start or {})
    extra = [_vector(program, values) for values in tangents]
    named = any(program.integer[program.names.index(name)] for name in start or {})
    relaxed = bool(program.integer.any()) and not named and not program.units
    point: np.ndarray | None = first
    if program.units and not named:  # a relaxation would run every unit, some of them dry
        point = run.propose().point
        point = None if point is None else np.where(program.integer, point, first)

    def signed(value: float) -> float | None:
        return float(model.sense * value) + 0.0 if math.isfinite(value) else None

    iterations: list[Iteration] = []
    nearest: Trial | None = None
    stopped, idle, doubting = "no binaries are left to try", 0, False
    while point is not None:
        before = run.objective
        trial = run.visit(point, extra, relaxed=relaxed)
        nearest = trial if nearest is None or trial.violation < nearest.violation else nearest
        idle = idle + 1 if run.meets(run.objective, before) else 0
        doubting = doubting and idle > 0
        proposal = run.propose(doubting=doubting)
        stalled = idle >= patience or proposal.point is None
        if thorough and run.penalised and stalled and not (doubting or proposal.proved):
            # Tangents of nonconvex rows may hide better integers, so a last spell goes without them.
            idle, doubting, proposal = 0, True, run.propose(doubting=True)
        predicted = proposal.value * run.scale
        chosen = tuple(
            program.names[k] + ("" if program.binary[k] else f"={point[k]:.0f}")
            for k in np.flatnonzero(program.integer & (point != 0))
        )
        figures = trial.objective if trial.feasible else math.inf, run.objective, predicted, run.bound
        iterations.append(Iteration(len(iterations) + 1, None if relaxed else chosen, *map(signed, figures)))
        if progress:
            progress(iterations[-1], _named(model, trial) if trial.feasible and not relaxed else None)
        trusted = proposal.proved or not run.penalised
        endings = {
            "the bounds meet": run.closed,
            "Ctrl-C was pressed": deadline.interrupted,
            "time ran out": deadline.expired,
            "no binaries are left to try": proposal.value == math.inf,
            "the master predicts no gain": trusted and run.meets(predicted, run.objective),
            "the master problem could not be solved": proposal.point is None,
            "the subproblems stopped improving": (doubting or not proposal.proved) and idle >= patience,
            "the iteration limit was reached": len(iterations) >= max_iterations,
        }
        if reason := next((reason for reason, ended in endings.items() if ended), None):
            stopped = reason
            break
        rounded = run.rounded(trial) if relaxed else None
        point, relaxed, extra = proposal.point if rounded is None else rounded, False, []

    if runaways := run.runaways():
        stopped = f"the model seems unbounded; give bounds to {', '.join(runaways[:5])}"
    best = run.best
    return Solution(
        status="infeasible" if best is None else "optimal" if run.closed else "feasible",
        objective=signed(run.objective),
        bound=model.sense * math.inf if run.bound == math.inf else signed(run.bound),
        values=_named(model, best) if best else {},
        stopped=stopped,
        iterations=tuple(iterations),
        suboptimised={name: model.sense * value for name, value in run.suboptimised.items()},
        simulations=program.simulations,
        nearest=_named(model, nearest) if nearest and not best else {},
        violation=nearest.violation if nearest else math.inf,
    )


def _vector(program: MixedIntegerProgram, values: Mapping[str, float]) -> np.ndarray:
    point = np.where(program.binary, 0.0, np.where(program.integer, program.start.round(), program.start))
    places = {name: index for index, name in enumerate(program.names)}
    for name, value in values.items():
        if name not in places:
            raise InputError.at(str(name), f"is not a variable; {suggest(str(name), program.names)}")
        index = places[name]
        if not math.isfinite(value) or (program.binary[index] and value not in (0, 1)):
            raise InputError.at(name, f"cannot be {value}; give a finite value, and 0 or 1 for a binary")
        if program.integer[index] and value != round(value):
            raise InputError.at(name, f"cannot be {value}; give a whole number")
        point[index] = value
    return np.clip(point, program.lower, program.upper)


def _named(model: Model, trial: Trial) -> dict[str, float]:
    return {variable.name: float(trial.point[k]) + 0.0 for k, variable in enumerate(model.variables)}
