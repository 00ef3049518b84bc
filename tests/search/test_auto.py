"""The default method against enumeration and against a closed form."""

import pytest
from pytest import approx

import batchopt
from tests.search.series import best_on_a_grid, closed_form, variation
from tests.support import settings_of, study, units_of


@pytest.mark.parametrize("seed", range(18))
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


@pytest.mark.parametrize(("factor", "horizon"), [(17.61616367, "200 day"), (1.384615385, "500 h")])
def test_a_neighbour_that_looks_poor_at_the_winners_settings_is_still_tried(factor, horizon):
    values = {
        f"units.{unit.name}.rental": f"{unit.rental * factor} USD/h" for unit in study("series-441").units
    }
    values |= {"storage.rental_per_volume": f"{0.005 * factor} USD/h/L", "horizon": horizon}
    case = study("series-441", values)
    found, listed = (batchopt.optimise(case, method=name, runners_up=0) for name in ("auto", "enumerate"))
    assert found.cost.total == approx(listed.cost.total, rel=1e-6)
