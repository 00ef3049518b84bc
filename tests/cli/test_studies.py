import csv
import json

import pytest
import tomli_w
from pytest import approx

from batchopt.cli import main
from tests.studies.plants import first_order, two_vessels


@pytest.fixture
def run(tmp_path, capsys):
    def command(name, *options, case=None):
        (tmp_path / "case.toml").write_text(tomli_w.dumps((case or two_vessels()).to_dict()), "utf-8")
        with pytest.raises(SystemExit) as stop:
            main([name, str(tmp_path / "case.toml"), *options])
        return stop.value.code, "".join(capsys.readouterr())

    return command


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_sweep_writes_its_files_and_leaves_others(run, tmp_path):
    (tmp_path / "result.json").write_text("kept")
    code, text = run("sweep", "--rental", "0.25,1,4", "--out", str(tmp_path))
    assert code == 0 and "3.75" in text
    rows = rows_of(tmp_path / "sweep.csv")
    assert [[float(row[key]) for key in ("value", "cost", "campaign_time")] for row in rows] == [
        approx([0.25, 350, 5]),
        approx([1, 650, 5]),
        approx([4, 1800, 20]),
    ]
    assert [(row["status"], row["units"]) for row in rows] == [("optimal", name) for name in "LLS"]
    assert (tmp_path / "report.html").read_text("utf-8").count("data:image/png") == 4
    assert (tmp_path / "result.json").read_text() == "kept"


def test_a_sweep_with_no_design_exits_with_3_and_leaves_no_stale_chart(run, tmp_path):
    assert run("sweep", "--rental", "1,2", "--no-breaks", "--out", str(tmp_path))[0] == 0
    assert (tmp_path / "sweep.png").exists()
    assert run("sweep", "--vary", "horizon=1 h,2 h", "--out", str(tmp_path))[0] == 3
    assert [(row["status"], row["cost"]) for row in rows_of(tmp_path / "sweep.csv")] == [
        ("infeasible", "")
    ] * 2
    assert not (tmp_path / "sweep.png").exists()


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["sweep", "--rental", "2", "--only", "L", "--set", "units.S.rental=20 USD/h"], 0, "1,050"),
        (["sweep"], 2, "--rental"),
        (["sweep", "--only", "L", "--vary", "horizon=9 h"], 2, "add --rental"),
        (["sweep", "--vary", "horizon"], 2, "horizon=800 h"),
        (["sweep", "--rental", "1", "--vary", "rental=2"], 2, "twice"),
        (["sweep", "--rental", "1", "--method", "best"], 2, "not a choice"),
        (["tornado", "--vary", "rental", "--by", "0.5"], 0, "by 400.00 USD"),
        (["tornado", "--vary", "rental=1,2,3"], 2, "a low one and a high one"),
        (["tornado", "--by", "20"], 2, "such as 0.2"),
        (["uncertainty", "--vary", "rental=uniform(1,2)", "--samples", "2"], 2, "samples"),
        (["uncertainty", "--vary", "rental=uniform(1,2)", "--set", "horizon=1 h"], 3, "no design to test"),
        (["scenarios", "--scenario", "expensive:rental=9", "--weight", "expensive=3"], 0, "2,400.00 USD"),
        (["scenarios", "--scenario", "rush:horizon=1 h"], 3, "rush: horizon"),
        (["scenarios", "--scenario", "rental=9"], 2, "NAME:PATH=VALUE"),
        (["round"], 0, "nothing to round"),
    ],
)
def test_statuses_and_messages(run, arguments, code, words):
    found, text = run(*arguments)
    assert found == code and words in text


def test_a_rounded_design_goes_on_to_an_uncertainty_study(run, tmp_path):
    case, out = first_order(0.99), str(tmp_path)
    assert run("round", "--step", "react.time=2 h", "--out", out, case=case)[0] == 0
    assert json.loads((tmp_path / "result.json").read_text())["products"]["B"]["settings"]["react.time"] == 10
    options = ["--vary", "rental=uniform(1,2)", "--samples", "20", "--design", f"{out}/result.json"]
    code, text = run("uncertainty", *options, "--out", out, case=case)
    assert code == 0 and "20 of 20 samples" in text
    assert len(rows_of(tmp_path / "uncertainty.csv")) == 20
