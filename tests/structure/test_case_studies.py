import re
import runpy
import tomllib

import matplotlib.pyplot as plt
import pytest

import batchopt
from tests.support import ROOT, STUDIES


def test_two_products_meet_in_a_binding_horizon():
    case = batchopt.load(STUDIES / "two-products" / "case.toml")
    result = batchopt.optimise(case)
    # The best of all 441 pairs, which the study's script and the benchmark find by enumeration.
    assert result.cost.total == pytest.approx(1_173_327, rel=1e-5)
    assert result.campaign_time == pytest.approx(550)
    (worth,) = result.limits.query("limit == 'horizon'").marginal
    assert worth == pytest.approx(121, rel=0.01)  # solving again with 550.1 h saves 12.1 USD
    costs = [batchopt.evaluate(case, design).cost.total for design in result.runners_up]
    assert [cost - result.cost.total for cost in costs] == pytest.approx(
        list(result.alternatives.extra_cost[1:])
    )
    assert len({design.products["B"].settings["react.time"] for design in result.runners_up}) == 5


def test_the_heuristics_study_plots_each_excess_against_its_time():
    study = runpy.run_path(str(STUDIES / "heuristics" / "run.py"))
    runs = study["compare"]((2, 2, 4), 1).set_index(["size", "method"])
    assert runs.excess.min() == runs.excess.xs("ilp", level="method").item() == 0
    figure = study["plot"](runs)
    drawn = {line.get_label(): tuple(line.get_xydata()[0]) for line in figure.axes[0].lines}
    plt.close(figure)
    assert drawn == {method: (row.ms, row.excess) for (_, method), row in runs.iterrows()}


def test_the_example_of_the_manual():
    page = (ROOT / "docs" / "structure.md").read_text("utf-8")
    result = batchopt.optimise(batchopt.Case(**tomllib.loads(re.search(r"```toml(.*?)```", page, re.S)[1])))
    (row,) = result.exclusions.itertuples()
    assert f"`{row.unit} {row.reason}`" in page
