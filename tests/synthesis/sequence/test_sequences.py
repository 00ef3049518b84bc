import itertools

import numpy as np
import pytest

from batchopt import InputError, synthesise
from batchopt.numerics import intervals as iv
from batchopt.synthesis import Stream, UnitDesign, read_problem
from batchopt.synthesis.sequence.simulate import simulate
from batchopt.synthesis.sequence.space import Choice, Space
from tests.synthesis.problems import CHECK_TRAIN, listing, study, uniform


class Wash:
    """Lets the share `passing` of the dirt through, at a cost that rises as that falls."""

    ranges = {"passing": (0.02, 0.5)}  # noqa: RUF012

    def __init__(self, least=0.0):
        self.least = least

    def options(self, feed):
        return [""]

    def design(self, feed, option, settings):
        passing = iv.at_least(settings["passing"], self.least, "the wash clogs")
        dirt = feed.flows["dirt"]
        clean, removed = {**feed.flows, "dirt": dirt * passing}, {"dirt": dirt * (1 - passing)}
        return UnitDesign({"clean": Stream(clean), "removed": Stream(removed)}, capital=10 + 1 / passing)


def washing(least=0.0, model=Wash, **search):
    """n washes must let 1 % through in all, which costs at least n (10 + 100^(1/n)): 40, 43.9, 52.6."""
    keys = {
        "synthesis": "sequence",
        "objective": "capital",
        "components": {"gold": {}, "dirt": {}},
        "feed": {"flows": {"gold": "1 kg/h", "dirt": "100 kg/h"}},
        "products": [
            {"name": "gold", "max_flow": {"dirt": "1 kg/h"}},
            {"name": "dirt", "max_flow": {"gold": "0 kg/h"}},
        ],
        "search": {"best": 1, "max_depth": 4} | search,
    }
    return synthesise(keys, models={"wash": model(least)})


def test_an_own_model_reaches_the_closed_form():
    result = washing(best=2, tolerance=0.005)
    assert (result.status, result.ranks_proved) == ("optimal", 2)
    assert list(result.ranking()["total"]) == pytest.approx([40, 3 * (10 + 100 ** (1 / 3))], rel=1e-5)
    assert 40 * 0.995 <= result.lower_bound <= 40
    assert result.unlisted_bound <= 4 * (10 + 100**0.25)
    assert list(result.units()["passing"].dropna()) == pytest.approx([0.1, 0.1], rel=1e-2)


@pytest.mark.parametrize(("least", "washes"), [(0.0999, 2), (0.1001, 3)])
def test_a_sliver_of_a_partly_infeasible_box_is_not_lost(least, washes):
    result = washing(least, prove="structure")
    assert result.structure_proved
    assert result.cost.total == pytest.approx(washes * (10 + 100 ** (1 / washes)), rel=1e-3)


def test_coarse_cells_miss_the_sliver_but_claim_no_proof():
    result = washing(0.0999, method="uniform", levels=4)
    assert result.cost.total > 43
    assert result.lower_bound <= 40
    assert (result.status, result.structure_proved) == ("feasible", False)


def test_unreachable_products_are_proved_so_with_the_cause():
    result = washing(0.25, max_depth=3)
    assert (result.status, result.proved) == ("infeasible", True)
    assert "at most 3 units in series" in result.reasons[0]
    assert "'gold' needs a flow of dirt of at most 1 kg/h; the best reached is" in str(result)
    assert "wash fail because the wash clogs" in str(result)


def test_a_search_that_runs_out_of_boxes_proves_nothing():
    result = washing(max_boxes=3)
    assert (result.status, result.structure_proved) == ("feasible", False)
    assert result.lower_bound <= 40 <= result.cost.total * (1 + 1e-6)
    assert "raise search.max_boxes" in str(result)


def test_a_model_that_does_not_enclose_its_designs_gets_no_proof():
    class Careless(Wash):
        def design(self, feed, option, settings):
            return super().design(feed, option, {"passing": iv.lower(settings["passing"])})

    result = washing(model=Careless)
    assert (result.status, result.lower_bound, result.structure_proved) == ("feasible", None, False)
    assert "unsound on intervals" in str(result)


def test_an_object_that_is_no_model_is_refused():
    with pytest.raises(InputError, match=r"models\.wash: give an object"):
        synthesise(study("benzene"), models={"wash": Wash})


@pytest.mark.parametrize("objective", ["capital", "operating", "annualised"])
def test_the_search_equals_a_listing_of_all_14_hydrocarbon_structures(objective):
    result = synthesise(
        study("hydrocarbons"), values=uniform(3) | {"objective": objective, "search.best": 20}
    )
    assert len(result.flowsheets) == 14
    assert list(result.ranking()["total"]) == pytest.approx(listing(3)[objective], rel=1e-9)
    assert result.unlisted_bound is None
    assert result.effort["re-used"] > result.effort["streams"]


def test_hydrocarbon_bounds_narrow_as_levels_rise():
    results = [synthesise(study("hydrocarbons"), values=uniform(n) | {"search.best": 1}) for n in (1, 3, 6)]
    assert results[0].gap > results[1].gap > results[2].gap
    assert results[0].lower_bound < results[1].lower_bound < results[2].lower_bound < 1_128_548


def test_the_time_limit_gives_a_flowsheet_and_its_gap():
    for values in ({}, uniform(8)):
        result = synthesise(study("hydrocarbons"), values=values, time_limit=1e-9)
        assert (result.status, result.structure_proved) == ("feasible", False)
        assert 0 < result.lower_bound < 1_128_548 < result.cost.total
        assert 0 < result.gap < 1
        assert "stopped at the time limit" in str(result)


@pytest.fixture(scope="module")
def benzene():
    return synthesise(study("benzene"), values={"search.prove": "structure"})


def test_benzene_takes_two_columns_on_the_same_keys(benzene):
    assert benzene.ranks_proved == 2
    assert list(benzene.ranking()["total"]) == pytest.approx([1_578_900, 1_588_413], abs=2)
    columns = benzene.units().query("kind == 'column'")
    assert list(columns["option"]) == [*["benzene / chlorobenzene"] * 2, "chlorobenzene / dichlorobenzene"]
    assert list(columns["recovery"]) == pytest.approx([0.97, 0.9753, 0.97], abs=1e-4)


def test_purity_is_judged_on_real_flows_not_on_trace_levels(benzene):
    streams = benzene.streams(rank=2).set_index("to").filter(like="mol/h")
    product = streams.loc["chlorobenzene"]
    assert product["chlorobenzene (mol/h)"] / product.sum() == pytest.approx(0.9, abs=1e-6)
    leaving = streams[~streams.index.str.startswith("column")].sum()
    assert list(leaving) == pytest.approx([3492e3, 36e3, 36e3, 36e3])


def test_no_benzene_flowsheet_beats_its_bound(benzene):
    space, rng = Space(read_problem(study("benzene")), {}), np.random.default_rng(0)
    ab, bc = Choice("column", "benzene / chlorobenzene"), Choice("column", "chlorobenzene / dichlorobenzene")
    bounds = {
        (ab, (), (ab, (), (bc, (), ()))): benzene.flowsheets[0].lower_bound,
        (ab, (), (bc, (ab, (), ()), ())): benzene.unlisted_bound,
    }
    fixed = {"pressure": 101325.0, "reflux_factor": 1.2}
    for structure, bound in bounds.items():
        recoveries = itertools.product(*0.97 + 0.029 * rng.random((3, 4)) ** 2)
        trials = [simulate(space, structure, [fixed | {"recovery": r} for r in rs]) for rs in recoveries]
        assert bound <= min(trial.cost for trial in trials if trial.feasible)


def test_adaptive_boxes_solve_fewer_streams_than_cells_for_as_good_an_answer():
    cells = synthesise(study("benzene"), values=uniform(8) | {"search.best": 1})
    boxes = synthesise(study("benzene"), values={"search.best": 1, "search.tolerance": cells.gap})
    assert boxes.cost.total <= cells.cost.total
    assert boxes.gap <= cells.gap
    assert boxes.effort["streams"] < cells.effort["streams"] / 2


def test_the_order_of_the_components_does_not_matter(benzene):
    keys = study("benzene")
    keys["components"] = dict(reversed(keys["components"].items()))
    result = synthesise(keys, values={"search.prove": "structure", "search.best": 1})
    assert result.flowsheets[0].structure == benzene.flowsheets[0].structure
    assert result.cost.total == pytest.approx(benzene.cost.total)


def test_one_column_does_if_any_reflux_is_trusted_and_none_if_its_keys_are_forbidden():
    values = {"units.column.min_reflux": 0, "search.best": 1, "search.max_depth": 1}
    result = synthesise(study("benzene"), values=values)
    assert (result.status, result.cost.total) == ("optimal", pytest.approx(1_302_257, abs=1))
    assert "Nothing goes to the product chlorobenzene." in result.notes
    values["units.column.forbidden_keys"] = [["chlorobenzene", "dichlorobenzene"]]
    assert synthesise(study("benzene"), values=values).proved


def test_a_trace_is_never_a_key():
    space = Space(read_problem(study("benzene")), {})

    def keys(chlorobenzene):
        feed = Stream({**space.feed.flows, "chlorobenzene": chlorobenzene, "trichlorobenzene": 0.0})
        return set(space.models["column"].options(feed))

    beside, across = (
        {"benzene / chlorobenzene", "chlorobenzene / dichlorobenzene"},
        {"benzene / dichlorobenzene"},
    )
    assert (keys(3700.0), keys(3500.0), keys(iv.Interval(3500, 3700))) == (beside, across, beside | across)


def test_streams_that_differ_only_in_traces_are_one():
    space = Space(read_problem(study("benzene")), {})
    one, other = (space.with_traces(Stream({**space.feed.flows, "chlorobenzene": x})) for x in (10.0, 3000.0))
    assert one == other
    assert one.flows["chlorobenzene"] == iv.Interval(0, 3600)


def test_bst_bound_in_inclusion_bodies_is_not_waste():
    result = synthesise(study("bst"), values={"search.max_depth": 2})
    assert result.proved
    assert "'waste' needs a flow of BST of at most 0.1 kg/h, and it has" in str(result)


def test_a_deep_search_cut_short_still_beats_the_check_train():
    # The bounds alone spend tens of thousands of boxes on cheap filters before they reach a whole train.
    result = synthesise(study("bst"), values={"search.max_depth": 10, "search.max_boxes": 300})
    assert result.status == "feasible"
    assert result.cost.total < synthesise(study("bst"), values=CHECK_TRAIN).cost.total
