"""What a schedule keeps in the tanks of recycles and side streams, and what filling the loops costs."""

from collections.abc import Iterable, Sequence
from itertools import accumulate

from batchopt.case.recipe_graph import HEEL, Connection
from batchopt.plant.cost import Cost
from batchopt.plant.line import Line
from batchopt.plant.operations import Operation

Flow = tuple[float, float]  # a time, and an amount


def holdup(product: str, stream: Connection, operations: Sequence[Operation]) -> float:
    """In units of demand: the most of a side stream that waits at once, or of a recycle that is out at once.

    A stream is drawn as the work of its target starts, and is there again as that of its source ends.
    """
    work = [row for row in operations if row.product == product and row.activity == "process"]
    if stream.outlet == HEEL:
        return heels_kept((row.unit, row.amount) for row in work if row.task == stream.source)
    come = [(row.end, row.amount) for row in work if row.task == stream.source]
    drawn = [(row.start, row.amount) for row in work if row.task == stream.target]
    return greatest_gap(come, drawn, stream.fate == "recycle")


def heels_kept(batches: Iterable[tuple[str, float]]) -> float:
    """From the unit and amount of each batch. Every unit keeps a heel of its own, for its largest batch."""
    largest: dict[str, float] = {}
    for unit, amount in batches:
        largest[unit] = max(largest.get(unit, 0.0), amount)
    return sum(largest.values())


def greatest_gap(come: Sequence[Flow], drawn: Sequence[Flow], ahead: bool) -> float:
    """The most by which what is drawn runs `ahead` of what has come, or else behind; a batch at the least."""
    # At one instant a stream comes before it is drawn.
    moves = sorted(
        [*((round(t, 6), -amount) for t, amount in come), *((round(t, 6), amount) for t, amount in drawn)]
    )
    gaps = accumulate(amount if ahead else -amount for _, amount in moves)
    return max(*gaps, *(abs(amount) for _, amount in moves))


def loop_costs(line: Line, operations: Sequence[Operation]) -> dict[Connection, Cost]:
    """For each recycle, its first charge and the disposal of what is left in it at the end."""
    tasks = {task.name: task for task in line.summary}
    return {
        stream: Cost(materials=amount * sent.first_charge, waste=amount * sent.last_disposal)
        for stream in line.product.graph.recycles
        for sent, amount in [
            (tasks[stream.source].sent[stream.outlet], holdup(line.product.name, stream, operations))
        ]
    }
