"""The Pareto filter on time against cost."""

import numpy as np
from numpy.typing import ArrayLike


def undominated(time: ArrayLike, cost: ArrayLike, keep: int = 1) -> np.ndarray:
    """The indices, in order of time, of the points that fewer than `keep` others match in both.

    Of equal points the first count as the better. A point whose cost is +inf or NaN is never kept.
    """
    costs = np.fmin(np.asarray(cost, float), np.inf)
    order = np.lexsort((costs, np.asarray(time, float)))
    left = costs[order]
    # Pass k finds the k-th least cost before each point, and hands the costs that it displaced to the next.
    for _ in range(min(keep, len(order))):
        least = np.minimum.accumulate(np.concatenate(([np.inf], left[:-1])))
        left = np.maximum(left, least)
    return order[costs[order] < left]
