"""The sizes at which batches keep within the stock, if they run in a given order."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from batchopt.numerics.linear_model import Linear, LinearModel, total
from batchopt.schedule.batching import TrainBatching
from batchopt.schedule.plan import Batch
from batchopt.schedule.problem import SchedulingProblem

Train = tuple[str, int]  # a product, and the place of one of its trains


class Turn(NamedTuple):
    """A batch of a train, at its place in an order."""

    train: Train
    batch: Batch


def fitted_to_stock(
    problem: SchedulingProblem, trains: Mapping[Train, TrainBatching], turns: Sequence[Turn], hurried: str
) -> list[Turn] | None:
    """The same turns, with the batches of `trains` as even as the stock allows. None if no sizes will do.

    Those of the product `hurried` are instead as large at first as they can be.
    """
    model, sizes = LinearModel(), list[Any]()
    own: dict[Train, list[Linear]] = {train: [] for train in trains}
    for train, batch in turns:
        if train in trains:
            own[train].append(
                model.variable(trains[train].least(batch.route), trains[train].windows[batch.route][1])
            )
        sizes.append(own[train][-1] if train in trains else batch.amount)
    merits = []
    for train, amounts in own.items():
        demand, smallest = trains[train].demand, model.variable(0.0, trains[train].demand)
        model.balance(total(amounts) - demand)
        model.require(*(amount - smallest for amount in amounts))
        merits.append(smallest * (len(amounts) / demand))
        if train[0] == hurried:
            merits += [amount * (-len(amounts) * place / demand) for place, amount in enumerate(amounts)]
    for name, level, capacity, _ in problem.stock:
        shares = {train: _shares(problem, train, name) for train in {turn.train for turn in turns}}
        moves = [
            (share, size) for turn, size in zip(turns, sizes, strict=True) for share in shares[turn.train]
        ]
        for place, (share, size) in enumerate(moves):
            level = level + size * share
            if share < 0:
                model.require(level)
            elif capacity < float("inf"):  # what is taken next may pass straight through
                taken = (amount * each for each, amount in moves[place + 1 : place + 2] if each < 0)
                model.require(capacity - level - total(taken))
    if (steps := model.minimise(-total(merits), 1.0)[1]) is None:
        return None
    return [
        Turn(train, Batch(batch.route, float(size.at(steps)))) if train in trains else Turn(train, batch)
        for (train, batch), size in zip(turns, sizes, strict=True)
    ]


def _shares(problem: SchedulingProblem, train: Train, stock: str) -> list[float]:
    """What each move of a train adds to a stock, for a unit of its batch."""
    product = problem.product_named[train[0]]
    tasks = (task for stage in product.trains[train[1]] for task in product.stages[stage].tasks)
    return [m.amount if m.gives else -m.amount for task in tasks for m in task.moves if m.stock == stock]
