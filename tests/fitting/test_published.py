"""Fits whose answers are published, or were worked out by another program."""

import json

import pytest

import batchopt
from batchopt.cli import main
from tests.fitting.laboratory import alpha_pinene, boxbod, errors, sixteen_runs, values
from tests.support import shared


def test_from_the_laboratory_to_a_design(tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(shared("cases/fit-kinetics.toml")), "--out", str(tmp_path)])
    assert "1.592 to 1.617" in capsys.readouterr().out
    keys = json.loads((tmp_path / "result.json").read_text())
    found = keys["parameters"].values()
    assert next(iter(keys["parameters"])) == "reactions.main.k"
    assert [one["value"] for one in found] == pytest.approx(
        [1.604069, 55.02809, 0.1203241, 76.34457], rel=1e-5
    )
    assert [one["standard_error"] for one in found] == pytest.approx(
        [0.006293, 0.3427, 0.001451, 1.295], rel=1e-3
    )
    assert keys["sum_of_squares"] == pytest.approx(0.001927164, rel=1e-6)
    assert (keys["degrees_of_freedom"], keys["warnings"]) == (68, [])
    assert values(batchopt.load_result(tmp_path)) == [one["value"] for one in found]
    result = batchopt.optimise(batchopt.load(tmp_path / "fitted.toml", values={"costing": "steady"}))
    assert result.status == "feasible"


def test_boxbod_from_its_hard_start():
    problem, case, table = boxbod()
    fit, answer = batchopt.fit(case, table), problem["published"]
    for found, key in ((values(fit), ""), (errors(fit), "_standard_error")):
        assert [found[0] * 1e6, found[1] * 24] == pytest.approx(
            [answer[f"b1{key}"], answer[f"b2{key}"]], rel=1e-4
        )
    assert fit.sum_of_squares == pytest.approx(answer["sum_of_squares"], rel=1e-6)


def test_alpha_pinene_from_guesses_a_thousand_times_too_fast():
    problem, case, table = alpha_pinene()
    fit, answer = batchopt.fit(case, table), problem["recomputed"]
    assert [k / 60 for k in values(fit)] == pytest.approx(answer["k_per_min"], rel=1e-4)
    # The answer's errors leave out the row at time zero, which has no residual.
    scale = (fit.degrees_of_freedom / (fit.degrees_of_freedom - 5)) ** 0.5
    assert [k / 60 * scale for k in errors(fit)] == pytest.approx(answer["standard_error_per_min"], rel=1e-2)
    assert fit.sum_of_squares == pytest.approx(answer["sum_of_squares"], rel=1e-6)


def test_sixteen_runs():
    problem, case, table = sixteen_runs()
    fit, answer = batchopt.fit(case, table), problem["recomputed"]
    assert values(fit) == pytest.approx(answer["A_per_h"] + answer["E_kJ_per_mol"], rel=1e-5)
    assert errors(fit) == pytest.approx(answer["standard_error_A"] + answer["standard_error_E"], rel=3e-3)
    assert fit.sum_of_squares == pytest.approx(answer["sum_of_squares"], rel=1e-5)
