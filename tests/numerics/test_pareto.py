"""The Pareto filter against its definition."""

import math

import numpy as np
import pytest

from batchopt.numerics.pareto import undominated


@pytest.mark.parametrize("keep", [1, 2, 5, 100])
@pytest.mark.parametrize("size", [0, 1, 2, 7, 60])
def test_it_keeps_what_fewer_than_keep_others_match(size, keep):
    for seed in range(10):
        time, cost = np.random.default_rng(seed).integers(-4, 8, (2, size)).tolist()  # many ties
        points = sorted(zip(time, cost, range(size), strict=True))
        expected = [i for n, (_, c, i) in enumerate(points) if sum(p[1] <= c for p in points[:n]) < keep]
        assert undominated(time, cost, keep).tolist() == expected


def test_points_with_no_cost_are_dropped_and_hide_no_others():
    assert undominated([1, 2, 3, 4], [math.nan, math.inf, 5, 4], 2).tolist() == [2, 3]
