"""A good set of purchases with no proof: start from the dearest, and give up what saves most for its time."""

import heapq
import math
from collections.abc import Callable, Sequence

Places = tuple[int, ...]  # for each type, its option, counted from the cheapest
# From places to the plant's whole cost, infinite if it cannot run, and its least share of the horizon.
Appraiser = Callable[[Places], tuple[float, float]]
_LEAST_TIME = 1e-3  # of the horizon, so that steps that cost no time go by what they save


def trim(counts: Sequence[int], appraise: Appraiser, persist: bool) -> None:
    """Show `appraise` ever better plants. To `persist` is to restore each type in turn, and trim again."""
    dearest = tuple(count - 1 for count in counts)
    best, before = _descend(dearest, appraise), math.inf
    while persist and (least := appraise(best)[0]) < before:
        before = least
        for k, top in enumerate(dearest):
            found = _descend(_descend(_with(best, k, top), appraise, kept=k), appraise)
            best = min(best, found, key=lambda places: appraise(places)[0])


def _descend(places: Places, appraise: Appraiser, kept: int | None = None) -> Places:
    """Greedy steps. One is appraised again only when its old worth would still put it first."""
    cost, time = appraise(places)
    steps = [(-math.inf, k, option) for k, place in enumerate(places) if k != kept for option in range(place)]
    while steps and cost < math.inf:
        _, k, option = heapq.heappop(steps)
        if option < places[k]:
            new_cost, new_time = appraise(trial := _with(places, k, option))
            if new_cost < cost:
                rank = (new_cost - cost) / (max(new_time - time, 0.0) + _LEAST_TIME)
                if steps and rank > steps[0][0]:
                    heapq.heappush(steps, (rank, k, option))
                else:
                    places, cost, time = trial, new_cost, new_time
    return places


def _with(places: Places, k: int, option: int) -> Places:
    return (*places[:k], option, *places[k + 1 :])
