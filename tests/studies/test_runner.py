import os
import signal

import pytest

import batchopt
from batchopt.studies.runner import Job, Runner
from tests.studies.plants import REACT, first_order, two_vessels

FACTORS = [0.5, 2, 3, 8]


class Steps(list):
    """A progress callback that can stop a study, as Ctrl-C does."""

    def __init__(self, stop_after=None):
        self.stop_after = stop_after

    def __call__(self, step):
        self.append(step.phase)
        if self.count("full searches") == self.stop_after:
            raise KeyboardInterrupt


def test_an_interrupted_sweep_resumes_without_redoing_points(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        batchopt.sweep(two_vessels(), rental=FACTORS, resume=tmp_path, progress=Steps(stop_after=3))
    with (tmp_path / "sweep-points.jsonl").open("a") as file:
        file.write('\n{"case": "cut off in the mid')
    resumed = batchopt.sweep(two_vessels(), rental=FACTORS, resume=tmp_path, progress=(steps := Steps()))
    assert steps == ["full searches", "break points"]
    assert "Resumed: 4 finished steps" in str(resumed)
    whole = batchopt.sweep(two_vessels(), rental=FACTORS)
    assert resumed.rows == whole.rows and resumed.best_range == whole.best_range
    batchopt.sweep(two_vessels(), rental=FACTORS, resume=tmp_path, progress=(steps := Steps()))
    assert not steps


@pytest.mark.parametrize(("values", "seed", "cost"), [({"products.P.demand": "2 t"}, 0, 2100), ({}, 1, 1050)])
def test_a_changed_case_or_option_is_noticed(tmp_path, values, seed, cost):
    batchopt.sweep(two_vessels(), rental=[2], resume=tmp_path)
    again = batchopt.sweep(two_vessels().with_values(values), rental=[2], seed=seed, resume=tmp_path)
    assert again.table.cost[0] == pytest.approx(cost)
    assert "have changed" in str(again)


def squared(options, stop, number):
    if number == 2:
        raise ZeroDivisionError("no good")
    if number == 13:
        os._exit(1)
    if number == 99:
        signal.raise_signal(signal.SIGINT)
    return {"square": number**2}


def test_a_job_that_raises_is_labelled_and_tried_again_on_resuming(tmp_path):
    for expected in (3, 1):
        runner = Runner("test", two_vessels(), resume=tmp_path, progress=(steps := Steps()))
        answers = runner.run("squares", [Job(squared, (n,)) for n in (1, 2, 3)])
        assert answers == [{"square": 1}, {"failed": "ZeroDivisionError: no good"}, {"square": 9}]
        assert len(steps) == expected


def test_work_that_ctrl_c_cut_short_is_not_kept(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        Runner("test", two_vessels(), resume=tmp_path).run(
            "squares", [Job(squared, (n,)) for n in (3, 99, 4)]
        )
    assert (tmp_path / "test-points.jsonl").read_text().count("square") == 1


def test_a_process_that_dies_costs_only_its_own_job():
    answers = Runner("test", two_vessels(), jobs=2).run("squares", [Job(squared, (n,)) for n in (13, 3, 4)])
    assert "died" in answers[0]["failed"]
    assert answers[1:] == [{"square": 9}, {"square": 16}]


def studies(**options):
    case = first_order()
    sweep = batchopt.sweep(case, rental="0.5:4:14", **options)
    inputs = {f"{REACT}.reactions.1.k": "lognormal(1x, 1.2)"}
    return sweep.rows, batchopt.uncertainty(case, inputs, sweep.result.design, samples=70, **options).rows


@pytest.fixture(scope="module")
def serial():
    return studies()


def test_processes_do_not_change_the_result(serial):
    assert studies(jobs=2) == serial


def test_dask_does_not_change_the_result(serial, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert studies(dask=client) == serial
        with pytest.raises(batchopt.InputError, match="either jobs or dask"):
            studies(dask=client, jobs=2)
