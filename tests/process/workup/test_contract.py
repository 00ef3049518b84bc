"""The work-up cases in `../shared`, whose values come from an independent calculation."""

import json

import pytest
from pytest import approx

import batchopt
from tests.support import shared

# By case: the words in which each infeasible run must name its cause, in turn.
CAUSES = {
    "solvent-swap.toml": ["fill of S-1", "boiling point that the heating medium can reach"],
    "extract.toml": ["ratio of acid per product"],
    "crystallise.toml": ["mass fraction of impurity"],
    "crystal-size.toml": ["mean size of product"],
    "esterify.toml": ["conversion of acid"],
}


@pytest.mark.parametrize("file", CAUSES)
def test_every_run(file):
    causes = iter(CAUSES[file])
    for run in json.loads(shared("cases/work-up/expected.json").read_text("utf-8"))["cases"][file].values():
        result = batchopt.optimise(batchopt.load(shared(f"cases/work-up/{file}"), values=run["set"]))
        if not run["feasible"]:
            assert result.status == "infeasible" and next(causes) in result.reasons[0]
            continue
        assert {line: result.cost[line] for line in run["cost"]} == approx(run["cost"], rel=1e-4)
        assert result.campaign_time == approx(run["campaign_time"], rel=1e-4)
        units = {row["unit"]: row for row in result.rows["units"]}
        assert {name: row["cycle_time"] for name, row in units.items()} == approx(run["cycle_time"], rel=1e-4)
        assert [row["batches"] for row in units.values()] == approx([run["batches"]] * len(units), rel=1e-4)
        last = result.case.products[0].tasks[-1].name
        outlet = {row["component"]: row["outlet"] for row in result.rows["balances"] if row["task"] == last}
        assert outlet == approx(dict.fromkeys(outlet, 0.0) | run["outlet"], rel=1e-4, abs=1e-6)
        if "best_cooling_h" in run:
            (product,) = result.design.products.values()
            assert list(product.settings.values()) == approx([run["best_cooling_h"]], rel=1e-3)
    assert next(causes, None) is None
