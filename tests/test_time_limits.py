"""What gives way when time is short. Deadlines here expire by count or are spent already, never by a race."""

import itertools
import math
import random
import threading
from collections import namedtuple

import openpyxl
import pytest
from pytest import approx

import batchopt
from batchopt.api import solve
from batchopt.cli import clock
from batchopt.evaluation.params import SearchParams
from batchopt.numerics.deadline import Deadline
from batchopt.report import workbook
from batchopt.report.sheets import Sheet
from batchopt.schedule.solvers.budget import Depth, SchedulerParams, SchedulingBudget
from batchopt.search import finish
from batchopt.search.oa import improve
from batchopt.search.starts import open_search
from batchopt.structure import sharing
from tests.benchmarks import growing
from tests.studies.plants import first_order, two_vessels
from tests.support import searching, study

Item = namedtuple("Item", "cost time")


class AfterPolls(Deadline):
    """A limit of an hour, which expires once it or a part of it has been polled so many times."""

    def __init__(self, polls):
        super().__init__(3600)
        self.polls = polls

    @property
    def remaining(self):
        self.polls -= 1
        return 3600.0 * (self.polls >= 0)


@pytest.mark.parametrize(("spared", "left"), [(0, 1000), (300, 700), (5000, 200)])
def test_sparing_leaves_time_for_later_work(spared, left):
    assert Deadline(1000).sparing(spared).remaining == approx(left, abs=30)
    assert Deadline().sparing(spared).time_limit is None


def test_a_command_keeps_time_to_write_and_more_for_many_products(tmp_path):
    watch = clock.CommandClock(1e5)
    bare, many = (watch.working_time("batchopt", *given) for given in ((None, 10**6), (tmp_path, 10**6)))
    assert bare.remaining > 0.99e5 > 0.9e5 > many.remaining
    assert many.seconds == 1e5  # a study's journal goes by the limit as stated


def test_progress_goes_on_while_the_work_reports_none(monkeypatch):
    lines, enough = [], threading.Event()
    monkeypatch.setattr(clock, "FIRST_LINE", 0.0)
    monkeypatch.setattr(clock, "LOG_PERIOD", 0.0)
    monkeypatch.setattr(
        clock.typer, "echo", lambda line, **_: (lines.append(line), len(lines) > 1 and enough.set())
    )
    with clock.CommandClock().showing("writing"):
        assert enough.wait(60)
    assert all(line.endswith("] writing") for line in lines)


@pytest.mark.parametrize("polls", [0, 40, 200])
@pytest.mark.parametrize("costing", ["steady", "scheduled"])
@pytest.mark.parametrize("keys", [growing.fixed_portfolio(6), growing.portfolio(4)], ids=["fixed", "free"])
def test_a_stopped_search_of_several_products_returns_the_cost_that_it_showed(keys, costing, polls):
    case, steps = batchopt.Case(**keys | {"costing": costing, "horizon": "9000 h"}), []
    result = solve(case, "auto", SearchParams(), AfterPolls(polls), progress=steps.append)
    shown = min(step.best_cost for step in steps if step.best_cost)
    assert result.cost.total <= shown * (1 + 1e-3)
    assert result.proved or polls or any("time limit" in note for note in result.notes)


def test_late_products_take_the_design_of_the_one_before():
    result = solve(
        batchopt.Case(**growing.portfolio(4) | {"horizon": "9000 h"}), "auto", SearchParams(), AfterPolls(0)
    )
    assert len({product.stages[0].units for product in result.design.products.values()}) == 1
    assert result.effort.simulations < 400


def test_past_the_deadline_one_start_is_solved_once_a_design_is_feasible():
    search = searching(study("series-441"))
    open_search(search)
    search.budget.interrupt()
    starts = [(layout, search.best.x) for layout in search.problem.extremes()]
    assert len(search.solve(starts)) == 1 < len(starts)
    assert search.structures(search.best.x, 1, None) == []


def test_runners_up_are_left_out_with_a_note(monkeypatch):
    monkeypatch.setattr(finish, "_GRACE", 0.0)
    result = solve(two_vessels(), "auto", SearchParams(), AfterPolls(0))
    assert result.design and not result.runners_up
    assert any("runners-up are left out" in note for note in result.notes)


def test_oa_gives_up_a_model_that_it_has_no_time_to_state():
    search = searching(study("series-441"))
    open_search(search)
    search.budget.share = lambda _: AfterPolls(3)
    assert not improve(search, search.best, "oa") and search.archive.hurried


def test_a_late_scheduler_only_glances():
    params = SchedulerParams(grace=0.0)
    late = SchedulingBudget(params, deadline=AfterPolls(0))
    assert late.depth is late.at_most(Depth.SEARCH).depth is Depth.GLANCE and late.expired
    assert SchedulingBudget(params, Depth.SEARCH).depth is Depth.SEARCH


@pytest.mark.parametrize("seed", range(20))
def test_a_hurried_knapsack_bounds_what_it_drops(monkeypatch, seed):
    monkeypatch.setattr(sharing, "_HURRIED_SUMS", 2)
    rng = random.Random(seed)
    rows = [[Item(rng.uniform(1, 3) / t, t) for t in (rng.uniform(1, 9) for _ in range(4))] for _ in range(6)]
    horizon = sum(min(item.time for item in row) for row in rows) + 9

    def cost(way):
        return sum(item.cost for item in way) if sum(item.time for item in way) <= horizon else math.inf

    least = min(map(cost, itertools.product(*rows)))
    (way,), lost = sharing.knapsack(rows, horizon, 1, AfterPolls(0))
    assert least / 2 < min(cost(way), lost) <= least + 1e-12 and cost(way) < math.inf


def test_a_late_workbook_cuts_long_sheets_and_says_so(tmp_path):
    sheet = Sheet("Long", ("n",), [[n] for n in range(workbook.FEWEST_ROWS + 30)])
    workbook.write_sheets([sheet], tmp_path / "book.xlsx", AfterPolls(10))
    *_, (last,) = openpyxl.load_workbook(tmp_path / "book.xlsx")["Long"].values
    assert last.startswith("20 more rows")


def test_a_late_sweep_has_every_point_and_no_breaks():
    sweep = batchopt.sweep(two_vessels(), rental=[0.5, 10], time_limit=AfterPolls(0))
    assert [row["cost"] for row in sweep.rows] == approx([450, 3000])
    assert any("time limit ran out" in note for note in sweep.notes)


@pytest.mark.parametrize("exact", [True, False])
def test_late_samples_are_left_out_and_the_rest_are_the_first_ones(exact):
    given = two_vessels(), {"products.P.tasks.make.time": "uniform(1 h, 3 h)"}
    whole = batchopt.uncertainty(*given, samples=100, exact=exact)
    late = batchopt.uncertainty(*given, samples=100, exact=exact, time_limit=AfterPolls(0))
    assert 0 < len(late.rows) < 100 and f"only {len(late.rows)} of the 100" in " ".join(late.notes)
    assert [row["cost"] for row in late.rows] == approx(
        [r["cost"] for r in whole.rows[: len(late.rows)]], rel=2e-3
    )


def test_late_scenarios_and_rounding_still_give_a_design():
    assert batchopt.round_settings(first_order(), time_limit=AfterPolls(0)).design
    late = batchopt.optimise_scenarios(first_order(), {"dear": {"rental": "2x"}}, time_limit=AfterPolls(0))
    assert late.result.design
