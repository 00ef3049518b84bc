"""Results as each format was first written. Never renew these files: every later version must open them."""

import json
from pathlib import Path

import pytest

import batchopt

FILES = sorted(Path(__file__).parent.glob("format-*/*.json"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_a_stored_result_opens_whole(file, tmp_path):
    stored = json.loads(file.read_text("utf-8"))
    batchopt.load_result(file).save(tmp_path)
    saved = json.loads((tmp_path / "result.json").read_text("utf-8"))
    if "lateness" in (saved["cost"] or {}):  # a line that came later
        stored["cost"].setdefault("lateness", 0.0)
    assert {key: saved[key] for key in stored} == stored


def test_a_stored_result_gives_its_case_and_design():
    result = batchopt.load_result(Path(__file__).parent / "format-1" / "optimise.json")
    # V-3 and V-4 make 120 kg/h for 92 USD/h.
    assert batchopt.evaluate(result.case, result.design).cost.total == pytest.approx(3000 / 120 * 92)


def test_a_stored_plan_is_replayed_and_mended():
    plan = batchopt.load_result(Path(__file__).parent / "format-1" / "orders.json")
    # B first, an hour late at 5 USD/h, and 7 h of rent at 10 USD/h.
    assert batchopt.evaluate(plan.case, plan).cost.total == pytest.approx(75)
    assert batchopt.replan(plan.case, plan, now=1).cost.total == pytest.approx(75)
