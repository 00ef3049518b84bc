"""Ctrl-C, dead workers and threads. Signals come from models and callbacks, never from a clock."""

import math
import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import matplotlib
import pytest
import tomli_w
from pytest import approx

import batchopt
from batchopt.decomposition import Model, solve
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.pool import in_processes
from tests.process.cases import LITRE, case_of
from tests.sizing.plants import between, multiproduct
from tests.studies.plants import first_order, first_order_cost
from tests.support import ROOT, STUDIES

posix = pytest.mark.skipif(os.name != "posix", reason="needs process groups and SIGKILL")


def press(*_):
    signal.raise_signal(signal.SIGINT)


def swallow(times=1):
    for _ in range(times):
        with suppress(KeyboardInterrupt):
            press()


def raise_directly():
    raise KeyboardInterrupt


class Once:
    """Calls `action` at the first call for which `when` holds."""

    def __init__(self, action=press, when=lambda *_: True):
        self.action, self.when, self.done = action, when, False

    def __call__(self, *given):
        if not self.done and self.when(*given):
            self.done = True
            self.action()


def keys_of(source):
    """A -> B at 1/h, in any of two vessels or in both."""
    hours = {"min": "0.1 h", "max": "5 h", "start": "3 h"}
    task = {"name": "react", "model": "python", "unit_type": "pot", "source": source, "black_box": True}
    task |= {"charge": {"A": "1 mol"}, "parameters": {"hours": hours}, "setup_time": "1 h"}
    return {
        "costing": "steady",
        "units": [
            {"name": f"U{size}", "type": "pot", "volume": f"{size} L", "rental": f"{size**0.6} USD/h"}
            for size in (100, 400)
        ],
        "components": {"A": LITRE | {"price": "0.1 USD/mol"}, "B": LITRE},
        "products": [{"name": "P", "component": "B", "demand": "5000 mol", "tasks": [task]}],
    }


def decay(batch):
    left = batch.moles["A"] * math.exp(-batch.parameters["hours"])
    return {"outlet": {"A": left, "B": batch.moles["A"] - left}, "time": batch.parameters["hours"]}


def plant(hook=lambda: None):
    return batchopt.Case(**keys_of(lambda batch: hook() or decay(batch)))


STAGES = [{"tasks": ["react"], "units": ["U400"]}]
DESIGN = {"products": {"P": {"stages": STAGES}}}


@pytest.mark.parametrize("action", [press, swallow, raise_directly])
@pytest.mark.parametrize(
    "call",
    [
        lambda case: batchopt.evaluate(case, DESIGN),
        lambda case: batchopt.sweep(case, rental=[2]),
        lambda case: batchopt.tornado(case, {"rental": None}),
        lambda case: batchopt.uncertainty(case, {"rental": "lognormal(1x, 1.2)"}, DESIGN, samples=10),
        lambda case: batchopt.optimise_scenarios(case, {"dear": {"rental": "2x"}}),
    ],
    ids=["evaluate", "sweep", "tornado", "uncertainty", "scenarios"],
)
def test_ctrl_c_in_a_model_is_no_failure_of_the_model(call, action, capfd):
    with pytest.raises(KeyboardInterrupt):
        call(plant(Once(action)))
    assert capfd.readouterr() == ("", "")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert batchopt.evaluate(plant(), DESIGN).status == "feasible"


def test_check_does_not_lose_ctrl_c():
    task = {"model": "python", "charge": {"B": "1 mol"}, "source": lambda _: swallow() or {"time": 1}}
    with pytest.raises(KeyboardInterrupt):
        batchopt.check(case_of(task, components={"B": LITRE}, makes="B"))


def test_a_model_that_exits_is_bad_input():
    with pytest.raises(batchopt.InputError, match="SystemExit"):
        batchopt.evaluate(plant(sys.exit), DESIGN)


@pytest.mark.parametrize("call", [batchopt.optimise, batchopt.round_settings])
def test_a_first_ctrl_c_keeps_the_best_so_far(call):
    result = call(plant(Once()))
    assert result.status == "feasible" and any("Ctrl-C" in note for note in result.notes)
    assert batchopt.evaluate(plant(), result.design).cost.total == approx(result.cost.total)


@pytest.mark.parametrize("call", [batchopt.optimise, batchopt.round_settings])
@pytest.mark.parametrize("action", [lambda: (press(), press()), lambda: swallow(2), raise_directly])
def test_a_second_ctrl_c_aborts(call, action):
    with pytest.raises(KeyboardInterrupt):
        call(plant(Once(action)))


def test_a_stopped_search_with_no_design_claims_nothing():
    with pytest.raises(KeyboardInterrupt):
        batchopt.optimise(plant(Once()).with_values({"horizon": "1 h"}))


def test_sizing_keeps_its_best_plant():
    case = multiproduct([4e4, 2e4], [[2, 3], [4, 6]], [[8, 20], [16, 4]], [250, 500], between(250, 2500), 3)
    stop = Once(when=lambda step: step.best_cost)
    assert batchopt.size(case, progress=stop).cost.total >= batchopt.size(case).cost.total * (1 - 1e-6)
    assert stop.done


def test_synthesis_keeps_its_best_flowsheet():
    stop = Once(when=lambda line: line.startswith("best"))
    found = batchopt.synthesise(STUDIES / "separation-network" / "case.toml", progress=stop)
    assert found.status == "feasible" and "interrupt" in str(found)


def test_the_minlp_engine_keeps_its_incumbent():
    model = Model()
    x, y = model.continuous("x", 0, 4), model.binary("y")
    model.constrain(x <= 4 * y)
    model.minimise((x - 3) ** 2 + y)
    found = solve(model, start={"y": 0}, progress=Once())
    assert (found.status, found.objective, found.stopped) == ("feasible", approx(9), "Ctrl-C was pressed")


@posix
@pytest.mark.parametrize(
    "call",
    [
        lambda case, jobs: batchopt.optimise(case, method="enumerate", jobs=jobs).rows,
        lambda case, jobs: (
            batchopt.uncertainty(
                case, {"components.A.price": "lognormal(1x, 1.2)"}, DESIGN, samples=70, jobs=jobs
            ).rows
        ),
    ],
    ids=["optimise", "study"],
)
def test_a_killed_worker_loses_nothing(call, tmp_path):
    parent, mark = os.getpid(), tmp_path / "killed"

    def die():
        if os.getpid() != parent and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)

    assert call(plant(die), 2) == call(plant(), 1)
    assert mark.exists()


def test_workers_are_told_to_stop_and_later_work_is_left_out():
    def work(deadline, wait):
        while wait and not deadline.expired:
            pass
        return deadline.interrupted

    deadline, answers = Deadline(), {}
    for key, answer in in_processes(work, {0: (True,), 1: (False,), 2: (False,)}, 2, deadline):
        answers[key] = answer
        deadline.interrupt()
    assert answers == {0: True, 1: False}


_MODEL = """
import math, multiprocessing, os, pathlib, signal

def decay(batch):
    mark = pathlib.Path(__file__).with_name("pressed")
    if {when}:
        try:
            mark.touch(exist_ok=False)
        except FileExistsError:
            pass
        else:
            for _ in range({presses}):
                os.killpg(0, signal.SIGINT)
    left = batch.moles["A"] * math.exp(-batch.parameters["hours"])
    return dict(outlet=dict(A=left, B=batch.moles["A"] - left), time=batch.parameters["hours"])
"""


@posix
@pytest.mark.parametrize(
    ("command", "presses", "status", "written"),
    [
        ("evaluate --design design.toml", 1, 130, set()),
        ("optimise", 2, 130, set()),
        ("optimise --method enumerate --jobs 2", 1, 0, {"result.json"}),
        ("sweep --rental 2,3 --jobs 2", 1, 1, set()),
    ],
)
def test_ctrl_c_to_a_command_and_its_workers(tmp_path, command, presses, status, written):
    when = "multiprocessing.parent_process()" if "jobs" in command else "True"
    (tmp_path / "model.py").write_text(_MODEL.format(when=when, presses=presses))
    (tmp_path / "case.toml").write_text(tomli_w.dumps(keys_of("model.py:decay")))
    (tmp_path / "design.toml").write_text(tomli_w.dumps(DESIGN))
    run = subprocess.run(
        [sys.executable, "-m", "batchopt", *command.split(), "case.toml", "--allow-python", "--out", "out"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        start_new_session=True,
        capture_output=True,
        text=True,
    )
    assert run.returncode == status and "Traceback" not in run.stderr, run.stderr
    assert {path.name for path in tmp_path.glob("out/[!.]*.json")} == written
    assert ("Ctrl-C" in run.stdout) == bool(written)


def test_threads_within_their_models_leave_the_globals_alone():
    stream, filters, inside, seen = sys.stderr, warnings.filters, threading.Barrier(2, timeout=300), set()

    def run(_):
        meet = Once(inside.wait)
        case = plant(lambda: meet() or seen.add(sys.stderr is stream and warnings.filters is filters))
        return batchopt.optimise(case).cost.total

    with ThreadPoolExecutor(2) as pool:
        costs = list(pool.map(run, range(2)))
    assert seen == {True} and costs == [batchopt.optimise(plant()).cost.total] * 2


def test_threads_that_study_and_save_get_their_own_answers(tmp_path):
    def run(factor):
        study = batchopt.sweep(first_order(), rental=[factor])
        study.save(tmp_path / str(factor))
        return study.rows[0]["cost"]

    factors, settings = [2, 3, 5], dict(matplotlib.rcParams.copy())
    with ThreadPoolExecutor(3) as pool:
        costs = list(pool.map(run, factors))
    least = [min(first_order_cost(t / 1000, rent=100 * f) for t in range(500, 9000)) for f in factors]
    assert costs == approx(least, rel=1e-5)
    assert dict(matplotlib.rcParams.copy()) == settings
