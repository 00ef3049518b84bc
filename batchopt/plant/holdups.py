"""What a schedule keeps in the tanks of recycles and side streams, and what filling the loops costs."""

from collections.abc import Sequence
from itertools import accumulate

from batchopt.case.recipe_graph import Connection
from batchopt.plant.cost import Cost
from batchopt.plant.line import Line
from batchopt.plant.operations import Operation


def holdup(product: str, stream: Connection, operations: Sequence[Operation]) -> float:
    """In units of demand: the most of a side stream that waits at once, or of a recycle that is out at once.

    A stream is drawn as the work of its target starts, and is there again as that of its source ends.
    """
    sign, moves = -1.0 if stream.fate == "recycle" else 1.0, []
    for row in operations:
        if row.product == product and row.activity == "process":
            moves += [(round(row.end, 6), sign * row.amount)] * (row.task == stream.source)
            moves += [(round(row.start, 6), -sign * row.amount)] * (row.task == stream.target)
    # At one instant a stream comes before it is drawn.
    moves.sort(key=lambda move: (move[0], -sign * move[1]))
    largest = max(abs(amount) for _, amount in moves)
    return max(largest, *accumulate(amount for _, amount in moves))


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
