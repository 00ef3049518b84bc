"""Studies of an output, with a design held, and over a fit's covariance."""

import math

import numpy as np
import pytest
from scipy import stats

import batchopt
from tests.fitting.laboratory import chances_of_yield, sixteen_runs
from tests.process.cases import LITRE, case_of, settings

TASK = "products.P.tasks.t1"
K, LEFT = f"{TASK}.reactions.1.k", "t1: recovery of A [%]"
FOUR_HOURS = {"products": {"P": {"settings": {"t1.time": "4 h"}}}}


def decay(error=None, **more):
    """A -> B at 1/h, with at most 5 % left. Only rent costs money, so the best time is ln(20) / k."""
    task = {
        "charge": {"A": "1 mol"},
        "time": {"min": "1 h", "max": "9 h"},
        "reactions": [{"equation": "A -> B", "k": "1 1/h"}],
        "specifications": [{"quantity": "recovery", "component": "A", "max": "5 %"}],
    }
    if error:
        fit = {"product": "P", "task": "t1", "parameters": [K], "values": [1.0], "covariance": [[error**2]]}
        more["fitted"] = [fit | {"logarithmic": [K], "degrees_of_freedom": 6}]
    return case_of(
        task,
        components={"A": LITRE, "B": LITRE},
        makes="B",
        unit={"rental": "1 USD/h"},
        demand="9 kmol",
        **more,
    )


def test_a_held_design_is_swept_past_its_limit(tmp_path):
    study = batchopt.sweep(decay(), {f"{TASK}.time": "0.5x,1x,2x"}, design=FOUR_HOURS, outputs=LEFT)
    assert list(study.table[LEFT]) == pytest.approx(100 * np.exp([-2, -4, -8]))
    assert list(study.table.status) == ["missed", "met", "met"]
    assert list(study.table.cost) == pytest.approx([9 * t / -math.expm1(-t) for t in (2, 4, 8)])
    assert "2 of 3 points" in str(study)
    assert [chart.title for chart in study._charts()][:3] == [LEFT, "Cost [USD]", "Limits"]


def test_a_sweep_follows_the_outputs_of_each_optimum():
    limit = f"{TASK}.specifications.1.max"
    study = batchopt.sweep(decay(), {limit: "2 %,10 %"}, outputs=["B [mol%]", "cost"], breaks=False)
    assert list(study.table["B [mol%]"]) == pytest.approx([98, 90], rel=1e-5)


def test_a_tornado_ranks_by_the_output_even_for_a_design_that_misses():
    short = {"products": {"P": {"settings": {"t1.time": "2 h"}}}}
    table = batchopt.tornado(decay(), {"rental": None, K: "0.5x,2x"}, design=short, outputs=LEFT).table
    assert list(table.input) == [K, "rental"]
    assert list(table[f"{LEFT}, swing"]) == pytest.approx([100 * (math.exp(-1) - math.exp(-4)), 0])


def test_uncertainty_draws_from_the_fit():
    """The limit holds while 4 k > ln 20, and ln k is 0.2 times Student's t."""
    study = batchopt.uncertainty(decay(0.2), design=FOUR_HOURS, outputs=LEFT, samples=256)
    assert study.chance == pytest.approx(stats.t.cdf(math.log(4 / math.log(20)) / 0.2, 6), abs=0.012)
    table = study.table
    assert list(table[LEFT]) == pytest.approx(
        list(100 * np.exp(-4 * table[f"{K} [1/h]"])), rel=3e-3, abs=1e-4
    )


def test_the_covariance_gives_the_known_chance():
    """The known 0.933 is for normal draws of k0 itself. The exact likelihood gives a little more."""
    _, case, table = sixteen_runs()
    fit = batchopt.fit(case, table)
    normal, exact = chances_of_yield(fit, table, 20_000)
    assert normal == pytest.approx(0.933, abs=0.004)
    assert batchopt.uncertainty(fit.case, samples=256).chance == pytest.approx(exact, abs=0.012)


def test_a_design_for_a_stated_chance():
    result = batchopt.optimise(decay(0.05), chance=0.9)
    needed = math.log(20) * math.exp(0.05 * stats.t.ppf(0.9, 6))
    assert settings(result)["t1.time"] == pytest.approx(needed, rel=4e-3)
    assert result.status == "feasible"
    assert result.case == decay(0.05)
    assert "from 5 % to" in result.notes[0]
    rounded = batchopt.round_settings(decay(0.05), {"time": "30 min"}, result.design, chance=0.9)
    assert settings(rounded)["t1.time"] == 3.5  # 3 h would meet the limit as it is stated
    slow = decay(0.05).with_values({f"{TASK}.time.max": "3.05 h"})
    assert "with a chance of 90 %" in batchopt.optimise(slow, chance=0.9).reasons[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: batchopt.optimise(decay(), chance=0.9), "no fitted constants"),
        (lambda: batchopt.optimise(decay(0.1), chance=95), "such as 0.95"),
        (lambda: batchopt.optimise(decay(0.1), chance=0.9, certify=True), "certify"),
        (lambda: batchopt.uncertainty(decay()), "at least one distribution"),
        (lambda: batchopt.tornado(decay(), outputs="t2: B [mol]"), "no task 't2'"),
        (lambda: batchopt.tornado(decay(), outputs="duration [h]"), "depends on the unit"),
        (lambda: batchopt.tornado(decay(), outputs="colour"), "is not understood"),
        (lambda: batchopt.tornado(decay(), outputs="B [wt%]"), "molar_mass"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(batchopt.InputError, match=message):
        call()


def test_a_held_tornado_moves_stated_conditions_and_drops_idle_inputs():
    """A stated temperature was left out, and a mark of 97 % could not rise by a fifth."""
    reaction = {"equation": "A -> B", "k": "1 1/h", "reference_temperature": "300 K"}
    task = {
        "charge": {"A": "1 mol"},
        "temperature": "300 K",
        "until": {"quantity": "conversion", "component": "A", "rises_to": "97 %"},
        "reactions": [reaction | {"activation_temperature": "6000 K"}],
    }
    case = case_of(task, components={"A": LITRE, "B": LITRE}, makes="B", unit={"rental": "1 USD/h"})
    study = batchopt.tornado(case, design={"products": {"P": {}}}, outputs=LEFT)
    rows = study.table.set_index("input")
    mark, warm = rows.loc[f"{TASK}.until.rises_to"], rows.loc[f"{TASK}.temperature"]
    assert [mark[f"{LEFT}, {side}"] for side in ("low", "high")] == pytest.approx([3.6, 2.4])
    assert warm.cost_low / warm.cost_high == pytest.approx(math.exp(6000 / 298 - 6000 / 302), rel=1e-5)
    assert "rental" in rows.index and "rental" not in str(study)


def test_the_chance_of_a_design_that_misses_as_stated():
    short = {"products": {"P": {"settings": {"t1.time": "2.8 h"}}}}
    study = batchopt.uncertainty(decay(0.2), design=short, samples=128)
    assert study.chance == pytest.approx(stats.t.cdf(math.log(2.8 / math.log(20)) / 0.2, 6), abs=0.02)
    assert study.findings[0].startswith("As stated, the design breaks a limit")
    assert study._charts()


def test_a_model_s_own_limit_is_listed_only_if_a_sample_breaks_it():
    until = {"quantity": "conversion", "component": "A", "rises_to": "96 %"}
    case = decay(0.2).with_values({f"{TASK}.time": "50 h", f"{TASK}.until": until})
    for hours, listed in ((50, False), (3.5, True)):
        own = case.with_values({f"{TASK}.time": f"{hours} h"})
        limits = batchopt.uncertainty(own, design={"products": {"P": {}}}, samples=16).limits.limit
        assert any("its mark" in name for name in limits) == listed
