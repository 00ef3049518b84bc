"""Moves in which every stage changes its units at once, where the stages' costs add up."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cache

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.structure.choices import Choices, Plan, StageChoice
from batchopt.structure.moves import removals

# From a stage and the campaign time to its cost with each kind added as a group, and last with none.
Pricing = Callable[[StageChoice, float], np.ndarray]
_ROUNDS, _TURNS = 10, 3


class Reassignment:
    """A descent by assignment problems: each stage keeps some of its units, and takes at most one more."""

    def __init__(self, choices: Choices, pricing: Pricing, deadline: Deadline | None = None) -> None:
        self._deadline = deadline or Deadline()
        self._choices, self._pricing, self._kinds = choices, pricing, len(choices.stock)
        self._barred, self._ways = cache(self._barred_from), cache(_ways)

    def descend(
        self, plan: Plan, places: Sequence[int], hours: float, emptied: Collection[int] = ()
    ) -> tuple[Plan, float]:
        """Other units for the stages at `places`, for a campaign of `hours`; and those stages' cost.

        The stages that are `emptied` start again from one unit, whatever that costs.
        """
        costs = cache(lambda kept: np.fmin(self._pricing(kept, hours) + self._barred(kept), np.inf))
        steps, stale = [step.with_groups([]) if i in emptied else step for i, step in enumerate(plan)], 0
        for turn in range(_ROUNDS):
            own = [steps[place] for place in places]
            now, spare = [float(costs(step)[-1]) for step in own], np.array([*self._choices.spare(steps), 1])
            free, chosen = np.where(spare > 0, 0.0, np.inf), []
            for step, cost in zip(own, now, strict=True):
                if self._deadline.expired:
                    return (plan, math.inf) if emptied else (tuple(steps), sum(now))
                # What pays with no other stage's help; else one unit goes back, for another stage to take.
                ways = self._ways(step)
                alone = [cost] if stale else [(costs(kept) + free).min() for kept, _ in ways]
                pays = min(alone) < cost and not math.isclose(min(alone), cost)
                way = alone.index(min(alone)) if pays else 1 + turn % max(len(step.kinds), 1)
                chosen.append(ways[way * bool(step.groups)])
            np.add.at(spare, [kind for _, freed in chosen for kind in freed], 1)
            total, kinds = _assigned(np.array([costs(kept) for kept, _ in chosen]), spare[:-1])
            if math.isinf(total) and not turn and emptied:
                return plan, math.inf
            if total < sum(now) - 1e-9 * abs(total):
                stale, now = 0, [total]
                for place, (kept, _), kind in zip(places, chosen, kinds, strict=True):
                    steps[place] = kept.with_groups([*kept.groups, (kind,)]) if kind < self._kinds else kept
            elif (stale := stale + 1) >= min(max(len(step.kinds) for step in own), _TURNS):
                break
        return tuple(steps), sum(now)

    def _barred_from(self, kept: StageChoice) -> np.ndarray:
        """Infinite for what the stage cannot add, and else zero."""
        span, used = self._choices.spans[kept.start, kept.end], kept.kinds
        missing = [kind for kind in span.pinned if kind not in used]
        barred = np.full(self._kinds + 1, np.inf)
        if len(used) < span.most and len(missing) < 2:
            barred[missing or list(span.kinds)] = 0.0
        barred[-1] = 0.0 if used and not missing else np.inf
        return barred


def _ways(step: StageChoice) -> list[tuple[StageChoice, list[int]]]:
    """What a stage may keep, with the kinds that this frees: all, all but one, and none."""
    fewer = [(rest, [kind]) for kind, rest in removals(step)]
    return [(step, []), *fewer, *[(step.with_groups([]), step.kinds)] * (len(fewer) > 1)]


def _assigned(costs: np.ndarray, stock: np.ndarray) -> tuple[float, list[int]]:
    """The least total, and each row's column. The last column has no limit, and the others have `stock`."""
    from scipy.optimize import linear_sum_assignment

    columns = np.repeat(np.arange(len(stock) + 1), np.minimum([*stock, len(costs)], len(costs)))
    try:
        rows, chosen = linear_sum_assignment(costs[:, columns])
    except ValueError:  # no assignment is possible
        return np.inf, []
    return float(costs[rows, columns[chosen]].sum()), columns[chosen].tolist()
