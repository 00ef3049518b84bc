"""The public call behind `synthesise`."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from batchopt.errors import InputError
from batchopt.numerics import or_tools
from batchopt.numerics.deadline import Deadline, refuse_bad_time_limit
from batchopt.synthesis.effort import BoxCounter, Progress
from batchopt.synthesis.network.problem import NetworkProblem
from batchopt.synthesis.reading import Problem, Source, read_problem
from batchopt.synthesis.result import SynthesisResult
from batchopt.synthesis.sequence.problem import SequenceProblem
from batchopt.synthesis.sequence.protocol import UnitModel
from batchopt.synthesis.sequence.solve import solve_sequence


def synthesise(
    problem: Source | Problem,
    *,
    values: Mapping[str, Any] | None = None,
    models: Mapping[str, UnitModel] | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> SynthesisResult:
    """Find the cheapest separation network or sequence, with a lower bound on its cost.

    `problem` is a file, a dict of its keys, or what `read_problem` returns. `values` change it by path.
    `models` are your own kinds of unit for a sequence, by name. After `time_limit` seconds, or a Ctrl-C,
    the best flowsheet so far is returned with its gap. Raises InputError for bad input, and ImportError
    for a network if OR-Tools cannot be loaded.
    """
    if not isinstance(problem, NetworkProblem | SequenceProblem):
        problem = read_problem(problem, values, models)
    elif values:
        raise InputError.at("values", "cannot change a problem that is read; give them to read_problem")
    refuse_bad_time_limit(time_limit)
    if models and isinstance(problem, NetworkProblem):
        raise InputError.at("models", "are for sequences; a network has only sharp separators")
    started, deadline = time.perf_counter(), Deadline(time_limit)
    effort = BoxCounter(problem.search.max_boxes, deadline, progress)
    with deadline.catching_interrupt():
        if isinstance(problem, NetworkProblem):
            if why := or_tools.fault("ortools.linear_solver.pywraplp"):
                raise ImportError(f"{why}, and a separation network cannot be solved without it")
            from batchopt.synthesis.network.solve import solve_network

            result = solve_network(problem, effort)
        else:
            result = solve_sequence(problem, models or {}, effort)
    deadline.abort_if_empty(result.flowsheets)
    return replace(result, seconds=time.perf_counter() - started)
