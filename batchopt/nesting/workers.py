"""Local solves in other processes. Each builds the case's problem once and keeps it."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Layout
from batchopt.nesting.conditions import best_conditions
from batchopt.nesting.judge import Candidate, Judge
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.pool import in_processes
from batchopt.performance.problem import Performance
from batchopt.process.recipe import Recipe

Trial = tuple[Layout, np.ndarray]
# How many of a list of trials are made even past the deadline.
ALWAYS_TRIED = 8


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
    share: float | None  # of the horizon


_built: dict[tuple[str, tuple[int, ...]], Performance] = {}


def _work(deadline: Deadline, order: Order, trial: Trial) -> tuple[Candidate, int, int]:
    key = order.search, order.levels
    if (performance := _built.get(key)) is None:
        _built.clear()
        products = [product for product in order.case.products if product.name in order.products]
        recipes = [Recipe(order.case, product) for product in products]
        performance = _built[key] = Performance(order.case, recipes, order.levels)
    simulations, costings = performance.simulations, performance.costings
    judge = Judge(performance, order.scheduled, share=order.share)
    found = best_conditions(judge, *trial, deadline, order.to_beat, order.precision)
    return found, performance.simulations - simulations, performance.costings - costings


def solve_in_processes(
    order: Order, trials: Sequence[Trial], jobs: int, deadline: Deadline
) -> list[tuple[Candidate, int, int]]:
    """Each trial's candidate, with the simulations and costings that it took.

    A trial that no worker survives is solved here. Past the deadline, the end of a long list is left out.
    """
    work = {place: (order, trial) for place, trial in enumerate(trials)}
    with closing(in_processes(_work, work, jobs, deadline, ALWAYS_TRIED)) as finished:
        done = dict(finished)
    return [done[place] or _work(deadline, *work[place]) for place in sorted(done)]
