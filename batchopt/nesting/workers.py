"""Local solves in other processes. Each builds the case's problem once and keeps it."""

import signal
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Layout
from batchopt.deadline import Deadline
from batchopt.nesting.conditions import best_conditions
from batchopt.nesting.judge import Candidate, Judge
from batchopt.performance.problem import Performance
from batchopt.process.recipe import Recipe

Trial = tuple[Layout, np.ndarray]


@dataclass(frozen=True)
class Order:
    """All that a worker needs to make the same solve as the parent would."""

    search: str  # tells one search's problem from another's
    case: Case
    products: tuple[str, ...]
    levels: tuple[int, ...]
    scheduled: bool
    to_beat: float
    precision: float
    ends: float  # by the wall clock, which processes share
    share: float | None  # of the horizon


_built: dict[tuple[str, tuple[int, ...]], Performance] = {}


def _work(order: Order, trial: Trial) -> tuple[Candidate, int, int]:
    key = order.search, order.levels
    if key not in _built:
        _built.clear()
        products = [product for product in order.case.products if product.name in order.products]
        _built[key] = Performance(order.case, [Recipe(order.case, p) for p in products], order.levels)
    performance = _built[key]
    simulations, costings = performance.simulations, performance.costings
    deadline = Deadline(order.ends - time.time())
    with deadline.catching_interrupt():
        found = best_conditions(
            Judge(performance, order.scheduled, share=order.share),
            *trial,
            deadline,
            order.to_beat,
            order.precision,
        )
    return found, performance.simulations - simulations, performance.costings - costings


def solve_in_processes(order: Order, trials: Sequence[Trial], jobs: int) -> list[tuple[Candidate, int, int]]:
    """Each trial's candidate, with the simulations and costings that it took."""
    from joblib import Parallel, delayed

    # Ctrl-C reaches the whole process group; an idle worker must outlive it.
    pool = Parallel(n_jobs=jobs, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
    return list(pool(delayed(_work)(order, trial) for trial in trials))
