"""Designs with a recycle: the best share, and what a schedule pays to fill and empty the loop."""

import pytest

import batchopt
from tests.support import settings_of, shared


def test_the_share_rises_until_the_impurity_binds():
    result = batchopt.optimise(batchopt.load(shared("cases/recycle.toml")))
    assert result.cost.total == pytest.approx(53_051.46, abs=0.01)
    assert settings_of(result)["filter.rest_to.share"] == pytest.approx(0.703509, abs=1e-6)
    impurity = result.build_up.query("stream == 'product' and component == 'I'").fraction
    assert impurity.is_monotonic_increasing and impurity.iloc[-1] == pytest.approx(0.005)


@pytest.mark.parametrize(("setup", "batches"), [("0 h", 2), ("2 h", 1)])
def test_a_schedule_pays_for_the_batches_that_are_in_the_loop(setup, batches):
    """The reactor starts its next batch 2 h before the liquor is there, unless a set-up takes that long."""
    values = {"costing": "scheduled", "products.P.tasks.filter.rest_to.share": 0.5}
    values |= {"products.P.tasks.react.setup_time": setup, "products.P.batches": "equal"}
    case = batchopt.load(shared("cases/recycle.toml")).with_values(values)
    result, steady = (
        batchopt.optimise(case),
        batchopt.optimise(case.with_values({"costing": "steady", "products.P.batches": None})),
    )
    # For 60 kg of product, 19 kg of A and 200 kg of S go back, with I = 0.475 * (2 kg + I).
    scale, impurity = batches * result.units.batch[0] / 60, 0.95 / 0.525
    assert result.cost.materials - steady.cost.materials == pytest.approx(scale * (19 * 4 + 200 * 0.3))
    assert result.cost.waste - steady.cost.waste == pytest.approx(scale * 0.5 * (219 + impurity))
    assert result.loops.tank[0] == pytest.approx(scale * (219 + impurity))
