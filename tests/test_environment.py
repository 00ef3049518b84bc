"""batchopt fits the environment that it finds: without OR-Tools, under any MPLBACKEND, in any shell."""

import os
import random
import re
import subprocess
import sys
import tomllib
from importlib.abc import MetaPathFinder
from itertools import permutations
from types import ModuleType

import pytest

import batchopt
from batchopt.schedule.solvers.budget import SchedulerParams
from tests.schedule.plants import flowshop, job_shop, line
from tests.support import ROOT, STUDIES, schedule_with

NETWORK = STUDIES / "separation-network" / "case.toml"
FAULTS = {
    "is not installed": ModuleNotFoundError("No module named 'ortools'", name="ortools"),
    "clashes with highspy": ImportError("libortools.so.9: undefined symbol: setLocalOptionValue"),
    "cannot be loaded (TypeError: old protobuf)": TypeError("old protobuf"),
}


@pytest.fixture
def fault(request, monkeypatch):
    """Make OR-Tools, and our modules that import it, fail to load. Gives the words for that fault."""

    class Broken(MetaPathFinder):
        def find_spec(self, name, path, target=None):
            if name == "ortools":
                raise FAULTS[request.param]

    for name in list(sys.modules):
        if re.match(r"ortools|batchopt\.schedule\.solvers\.(cpsat|tour)", name):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.setattr(sys, "meta_path", [Broken(), *sys.meta_path])
    if "highspy" in request.param:
        monkeypatch.setitem(sys.modules, "highspy", ModuleType("highspy"))
    schedule_with(monkeypatch, SchedulerParams(thorough_work=3000, greedy_work=1e6, branching_work=0))
    return f"OR-Tools {request.param}"


def shop(policy):
    chance = random.Random(0)
    return flowshop([[chance.randint(1, 99) for _ in range(4)] for _ in range(7)], policy)


def campaigns():
    chance, names = random.Random(0), "ABCDEF"
    changeovers = [
        {"from": a, "to": b, "time": "1 h", "cost": f"{chance.randint(1, 99)} USD"}
        for a, b in permutations(names, 2)
    ]
    return job_shop({name: [("U", 2)] for name in names}, campaigns="sequential", changeovers=changeovers)


@pytest.mark.parametrize(
    ("fault", "call", "case"),
    [
        ("is not installed", "optimise", shop("NIS")),
        ("clashes with highspy", "evaluate", shop("ZW")),
        ("cannot be loaded (TypeError: old protobuf)", "evaluate", campaigns()),
    ],
    indirect=["fault"],
)
def test_without_or_tools_the_heuristics_answer_stands_with_a_note(fault, call, case):
    result = getattr(batchopt, call)(case)
    assert result.status == "feasible" and not result.schedule.proved
    assert str(result).count(f"Note: {fault}") == 1
    assert not batchopt.evaluate(line([4, 2], 3000)).notes  # this one has no use for it


@pytest.mark.parametrize("fault", ["is not installed"], indirect=True)
def test_without_or_tools_a_network_is_refused_with_the_cause(fault):
    with pytest.raises(ImportError, match=fault):
        batchopt.synthesise(NETWORK)


@pytest.mark.parametrize(
    ("backend", "call"),
    [
        ("no_such_backend", "batchopt.evaluate(case)"),
        ("no_such_backend", "batchopt.sweep(case, {'rental': [1, 2]})"),
        ("no_such_backend", f"batchopt.synthesise({str(NETWORK)!r})"),
        ("module://of_another_environment", "batchopt.evaluate(case)"),
        ("svg", "batchopt.evaluate(case)"),
    ],
    ids=["design", "study", "synthesis", "absent", "valid"],
)
def test_charts_are_saved_under_any_inherited_backend(backend, call, tmp_path):
    script = f"""
import os, batchopt
from tests.schedule.plants import line
case = line([4, 2], 3000)
{call}.save({str(tmp_path)!r})
import matplotlib
assert os.environ["MPLBACKEND"] == {backend!r}
assert {backend!r} != "svg" or matplotlib.get_backend() == "svg"
"""
    subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=os.environ | {"MPLBACKEND": backend}, check=True
    )
    assert list(tmp_path.glob("*.png"))


def test_the_manuals_commands_need_no_unix_shell():
    """cmd knows no single quotes, comments or continued lines, and PowerShell expands dollars."""
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *STUDIES.glob("*/README.md")]
    text = "\n".join(page.read_text("utf-8") for page in pages)
    commands = re.findall(r"^(?:batchopt|python|pip) (?:-|\w+ \S*[./]).*", text, re.MULTILINE)
    assert [command for command in commands if re.search(r"['#$]|&&|\\$", command)] == []
    assert "python -m pip install ." in re.findall("`(.*?)`", pages[0].read_text("utf-8"))


def test_every_dependency_has_its_licence_stated():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    licences = (ROOT / "docs" / "installing.md").read_text("utf-8").partition("## Licences")[2]
    names = {re.match(r"[\w-]+", requirement)[0] for requirement in project["dependencies"]}
    assert names <= set(re.findall(r"[\w-]+", licences))
