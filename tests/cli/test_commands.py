"""The commands' output and exit statuses."""

import json
import subprocess
import sys

import pytest
from pytest import approx

import batchopt
from tests.support import STUDIES

FOUR = STUDIES / "four-vessels" / "case.toml"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_example_then_optimise_then_evaluate(run, tmp_path):
    assert run("example", "series-441", tmp_path / "study")[0] == 0
    case, out = tmp_path / "study" / "case.toml", tmp_path / "out"
    status, text, _ = run("optimise", case, "--out", out)
    assert status == 0
    for words in ("638,690 USD", "R-3", "C-4", "react.temperature", "bottleneck", str(out / "gantt.png")):
        assert words in text
    assert (out / "gantt.png").read_bytes().startswith(b"\x89PNG")
    status, text, _ = run("evaluate", case, "--design", out / "result.json")
    assert (status, "638,690 USD" in text) == (0, True)


def test_set_replaces_a_value(run):
    # With V-4 priced out, V-2 and V-3 make 75 kg/h for 65 USD/h.
    status, text, _ = run("optimize", FOUR, "--set", "units.V-4.rental=500 USD/h")
    assert (status, "Cost: 43,333 USD" in text) == (0, True)


def test_check_counts_structures_and_lists_free_settings(run):
    status, text, _ = run("check", STUDIES / "series-441" / "case.toml")
    assert status == 0
    assert "structures: 441" in text
    assert "react.time, react.temperature" in text


def test_earlier_output_survives_bad_input_and_no_earlier_chart_survives_an_infeasible_run(run, tmp_path):
    (tmp_path / "units.csv").write_text("the user's own")
    assert run("optimise", FOUR, "--out", tmp_path)[0] == 0
    before = contents(tmp_path)
    assert json.loads(before["result.json"])["cost"]["total"] == approx(38_333.33)

    assert run("optimise", FOUR, "--out", tmp_path, "--set", "units.V-1.volume=500")[0] == 2
    assert contents(tmp_path) == before

    status, text, _ = run("optimise", FOUR, "--out", tmp_path, "--set", "horizon=10 h")
    keys = json.loads((tmp_path / "result.json").read_text())
    assert (status, keys["status"], keys["cost"]) == (3, "infeasible", None)
    assert keys["reasons"][0] in text
    assert all(contents(tmp_path)[name] != before[name] for name in ("gantt.png", "schedule.csv"))  # nearest

    no_unit = "products.P.tasks.react.ban=['V-1', 'V-2', 'V-3', 'V-4']"
    assert run("optimise", FOUR, "--out", tmp_path, "--set", no_unit)[0] == 3
    assert not {"gantt.png", "schedule.csv"} & set(contents(tmp_path))
    assert contents(tmp_path)["units.csv"] == b"the user's own"


def test_a_failure_while_writing_leaves_the_earlier_files(run, tmp_path, monkeypatch):
    run("optimise", FOUR, "--out", tmp_path)
    before = contents(tmp_path)

    def fail(*_, **__):
        raise MemoryError("out of memory")

    monkeypatch.setattr("batchopt.report.gantt.save_gantt", fail)
    status, _, error = run("optimise", FOUR, "--out", tmp_path, "--set", "products.P.demand=20 t")
    assert (status, "Traceback" in error) == (1, False)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["optimise", "missing.toml"], "missing.toml"),
        (["optimise", STUDIES], "case_studies"),
        (["optimise", FOUR, "--method", "best"], "best"),
        (["optimise", FOUR, "--time-limit", "-1"], "above zero"),
        (["optimise", FOUR, "--set", "horizn=5 h"], "horizon"),
        (["optimise", FOUR, "--set", "horizon"], "="),
        (["optimise", FOUR, "--out", FOUR], "folder"),
        (["evaluate", FOUR], "several structures"),
        (["evaluate", FOUR, "--design", "missing.toml"], "missing.toml"),
        (["check", FOUR, "--set", "products.P.tasks.react.unit_type=kettle"], "kettle"),
        (["example", "series-44", "study"], "series-441"),
        (["example", "series-441"], "folder"),
    ],
)
def test_bad_input_exits_2(run, arguments, words):
    status, text, error = run(*arguments)
    assert (status, text) == (2, "")
    assert words in error
    assert "Traceback" not in error


def test_example_overwrites_nothing(run, tmp_path):
    (tmp_path / "case.toml").write_text("mine")
    assert run("example", "series-441", tmp_path)[0] == 2
    assert contents(tmp_path) == {"case.toml": b"mine"}


def test_every_study_is_listed(run):
    listed = [line.split()[0] for line in run("example")[1].splitlines()]
    assert listed == sorted(folder.name for folder in STUDIES.iterdir())
    assert listed == list(batchopt.examples())


def test_help_imports_no_solver():
    command = [sys.executable, "-X", "importtime", "-m", "batchopt", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"casadi", "numpy", "pandas", "pint", "pydantic", "matplotlib"}
