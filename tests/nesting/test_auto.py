"""The default method against enumeration and against a closed form."""

import pytest
from pytest import approx

import batchopt
from tests.nesting.series import best_on_a_grid, closed_form, variation
from tests.support import settings_of, units_of


@pytest.mark.parametrize("seed", range(30))
def test_auto_equals_enumeration(seed):
    case = variation(seed)
    found = batchopt.optimise(case, runners_up=0)
    if seed % 2:  # a horizon that the free optimum breaks
        case = case.with_values({"horizon": f"{found.campaign_time * (0.95 - 0.01 * seed)} h"})
        found = batchopt.optimise(case, runners_up=0)
    listed = batchopt.optimise(case, method="enumerate", runners_up=0)
    assert found.status == listed.status
    if listed.status == "infeasible":
        assert best_on_a_grid(case) == float("inf")
        return
    assert found.cost.total == approx(listed.cost.total, rel=1e-6)
    assert units_of(found.design) == units_of(listed.design)

    stages = [[case.unit_named[name] for name in stage] for stage in units_of(found.design)]
    cost, hours = closed_form(case, *stages, *settings_of(found).values())
    assert (found.cost.total, found.campaign_time) == approx((cost, hours), rel=1e-6)
    assert found.cost.total <= best_on_a_grid(case)
