"""The scheduling problem states a design in plain data, and is all that a scheduler needs."""

import io
import math
import pickle

import pytest

from batchopt.case.case import Case
from batchopt.plant.line import Line
from batchopt.schedule.build import build_problem
from batchopt.schedule.campaign import Unschedulable, arrange, schedule_lines
from batchopt.schedule.solvers.budget import Depth, SchedulerParams, SchedulingBudget
from tests.schedule.plants import line, lines_of, random_plant, unit


def test_a_group_has_its_own_limits_and_times_any_amount():
    units = [unit("U1", volume=1000, rental=3, min_fill=0.2), unit("U2", volume=400, rental=4)]
    hours = [{"formula": "1 + batch_volume / 100"}, 2]
    case = line(hours, 2000, "ZW", units=units, tasks={1: {"cleaning_cost": "7 USD"}})
    (product,) = build_problem(case, lines_of(case)).products
    (first,), (second,) = (stage.groups for stage in product.stages)
    assert (first.least, first.greatest, second.least, second.greatest) == pytest.approx((200, 1000, 0, 400))
    assert (first.run(250).timings[0].processes, first.run(250).cost) == ((3.5,), 7)
    assert (product.links, product.trains) == (((0, 1, None, 0, 1),), ((0, 1),))
    assert (product.demand, product.release, product.due, product.rent) == (2000, 0, math.inf, 7)


class CaseFreePickler(pickle.Pickler):
    def persistent_id(self, value):
        assert not isinstance(value, Case | Line)


def outcome(solve, *arguments, **keys):
    try:
        return solve(*arguments, **keys)
    except Unschedulable as error:
        return error.reasons


@pytest.mark.parametrize("seed", range(30))
def test_a_pickled_problem_holds_no_case_and_gives_the_same_schedule(seed):
    case, lines = random_plant(seed)
    CaseFreePickler(file := io.BytesIO()).dump(build_problem(case, lines))
    problem = pickle.loads(file.getvalue())
    found = outcome(lambda: arrange(problem, SchedulingBudget(SchedulerParams(), Depth.GLANCE)).schedule())
    assert found == outcome(schedule_lines, case, lines, thorough=False)
