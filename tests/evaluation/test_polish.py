"""The steps of the polish, each on a plant where the brute force knows the answer."""

from dataclasses import replace

import numpy as np
import pytest

import batchopt
from batchopt.evaluation.costings import evaluator_of
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.tuning import fitted_on_schedule
from batchopt.numerics.deadline import Deadline
from batchopt.schedule.solvers.recounting import recounted
from tests.evaluation.brute_force import plant


def test_a_fit_passes_through_sizes_that_a_small_store_cannot_take():
    """Two batches meet the horizon, but reach the least fills only at a far lower conversion."""
    problem = DesignProblem.of(batchopt.Case(**plant(119), horizon="11.05 h"))
    evaluator, units = evaluator_of(problem, SearchParams()), [("U1",), ("U0", "U3"), ("U2",)]
    layout = next(one for one in problem.layouts() if [stage.units for stage in one[0]] == units)
    start = evaluator.evaluate(layout, np.array([4.63, 2.52]))
    assert not start.feasible
    options = recounted(evaluator.scheduling_problem(evaluator.lines(layout, start.x)), start.choices, 1)
    doubled = next(one for one in options if {len(train) for train in one.batches["P"]} == {2})
    found = fitted_on_schedule(evaluator, replace(start, choices=doubled), Deadline(None))
    assert found.feasible
    assert found.cost == pytest.approx(3293.52, rel=1e-4)


def test_a_glance_keeps_unlike_units_in_step_across_a_small_store():
    """At the brute force's settings and units, whose schedule costs 293,061.79 USD."""
    problem = DesignProblem.of(batchopt.Case(**plant(26), horizon="355.82 h"))
    evaluator, units = evaluator_of(problem, SearchParams()), [("U0",), ("U1", "U4"), ("U2",)]
    layout = next(one for one in problem.layouts() if [stage.units for stage in one[0]] == units)
    glanced = evaluator.evaluate(layout, np.array([6.440928, 6.0]))
    assert glanced.feasible
    assert glanced.cost <= 293_061.79


def test_a_cheap_layout_that_is_on_time_only_with_one_more_small_batch_is_found():
    """42 batches end 1 % late, and another unit costs a third more. The value is the brute force's."""
    result = batchopt.optimise(batchopt.Case(**plant(396), horizon="228.25 h"), runners_up=0)
    assert result.cost.total <= 50_921.84


def test_small_units_that_hold_the_demand_only_at_other_settings_are_found():
    """At the incumbent's shortest time the yield is too low for them. The value is the brute force's."""
    result = batchopt.optimise(batchopt.Case(**plant(499), horizon="8.88 h"), runners_up=0)
    assert result.cost.total == pytest.approx(1623.13, rel=1e-5)
