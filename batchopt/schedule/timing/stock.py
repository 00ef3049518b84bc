"""Stock in a timetable: a task waits for what it takes, and for room for what it gives."""

from collections.abc import Iterator, Mapping, Sequence

from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.problem import VisitKey
from batchopt.schedule.timing.network import TimePoint
from batchopt.schedule.timing.timetable import Timetable

Move = tuple[TimePoint, float]  # a moment, and an amount
_ROUNDING = 1e-7  # of all that passes through a stock


def keep_stock(table: Timetable, starts: Mapping[VisitKey, Sequence[float]]) -> None:
    """Tie the moves of each stock, first in, first out. Raises Unschedulable if its totals rule that out.

    The moves keep their order at the `starts` of an earlier timing, or else that of the units' sequence.
    """
    times: dict[int, float] = {}
    for visit in table.visits if all(visit.key in starts for visit in table.visits) else ():
        begin, *_ = own = starts[visit.key]
        times |= (
            zip(visit.nodes, own, strict=True) if len(own) > 1 else [(visit.fill, begin + visit.load.setup)]
        )
    moves: dict[tuple[str, bool], list[Move]] = {}
    for visit in table.sequence:
        for place, task in enumerate(visit.job.plan.stages[visit.load.stage].tasks):
            for move in task.moves:
                moment = visit.work_end(place) if move.gives else visit.work_start(place)
                moves.setdefault((move.stock, move.gives), []).append(
                    (moment, move.amount * visit.load.amount)
                )
    for own_moves in moves.values() if times else ():
        own_moves.sort(key=lambda move: round(times.get(move[0][0], 0.0) + move[0][1], 7))
    for name, initial, capacity, unit in table.problem.stock:
        gives, takes = (moves.get((name, side), []) for side in (True, False))
        given, taken = (sum(amount for _, amount in side) for side in (gives, takes))
        sliver, left = _ROUNDING * (given + taken), initial + given - taken
        if not -sliver <= left <= capacity + sliver:
            fault = f"{-left:,.6g} {unit} short" if left < 0 else f"{left - capacity:,.6g} {unit} too full"
            raise Unschedulable([f"stock {name} would end {fault}"], proved=True)
        for first, second in (
            *_waits(initial, gives, takes, sliver),
            *_waits(capacity - initial, takes, gives, sliver),
        ):
            table.network.order(first, second)


def _waits(
    spare: float, suppliers: Sequence[Move], users: Sequence[Move], sliver: float
) -> Iterator[tuple[TimePoint, TimePoint]]:
    """Each supplier and each user that draws on it, once the `spare` has gone."""
    place = -1
    for moment, amount in users:
        if place >= 0 and spare > sliver:
            yield suppliers[place][0], moment
        spare -= amount
        while spare < -sliver and place + 1 < len(suppliers):
            place += 1
            spare += suppliers[place][1]
            yield suppliers[place][0], moment
