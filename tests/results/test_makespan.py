"""What a result shows and stores when its objective is the makespan, or its proof rests on a default."""

import json

import openpyxl
import pytest

import batchopt
from batchopt.cli import main
from tests.results.plants import plant, slow_or_dear, task, vessel


@pytest.fixture(scope="module")
def shortest():
    return batchopt.optimise(slow_or_dear(objective="makespan"))


def shown(result, folder):
    result.save(folder)
    cells = openpyxl.load_workbook(folder / "result.xlsx")["Summary"].values
    return str(result), (folder / "report.html").read_text("utf-8"), str(list(cells))


def test_the_bound_is_shown_in_hours(shortest, tmp_path):
    assert (shortest.campaign_time, shortest.lower_bound, shortest.cost.total) == pytest.approx((2, 2, 200))
    texts = shown(shortest, tmp_path)
    assert all("no design is shorter" in text for text in texts)
    assert "('lower bound [h]', 2)" in texts[2]


def test_a_runner_up_shows_its_extra_hours_and_its_saving(shortest):
    assert ["+6", "h", "-192.00", "USD", "S"] in [line.split() for line in str(shortest).splitlines()]


def test_a_stored_bound_above_the_makespan_is_refused(shortest, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(shortest.to_dict() | {"lower_bound": 3.0}))
    with pytest.raises(batchopt.InputError, match="above the makespan"):
        batchopt.load_result(tmp_path)


def test_the_command_seeks_no_saving_from_one_more_unit(shortest, tmp_path):
    (tmp_path / "case.json").write_text(json.dumps(shortest.case.to_dict()))
    with pytest.raises(SystemExit) as ended:
        main(["optimise", str(tmp_path / "case.json"), "--out", str(tmp_path / "out")])
    saved = batchopt.load_result(tmp_path / "out")
    assert not ended.value.code and "one_more" not in saved.rows and saved.one_more.empty


def test_assumptions_stand_beside_the_status(tmp_path):
    result = batchopt.optimise(
        plant([vessel("A", 100, 1), vessel("B", 100, 1)], [task("a", 1), task("b", 1)], 100)
    )
    assert all("given one stage for each unit" in text for text in shown(result, tmp_path))
    assert batchopt.load_result(tmp_path).assumptions == result.assumptions
