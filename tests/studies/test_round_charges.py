"""Round charges: the sheet's figures stand on their steps, and the limits still hold."""

import pytest
from pytest import approx

import batchopt
from tests.report.test_batch_sheet import case_of, lines


def reaction(volume="1234 L", least=None, **product):
    """2 kg of A takes 1 kg of B. With 3 % more B and 3.3 L/kg of S, the stated batch fills 9.63 L."""
    charge = {"A": "2 kg", "B": {"ratio": 1.03, "per": "A"}, "S": {"ratio": "3.3 L/kg", "per": "A"}}
    task = {"name": "react", "model": "conversion", "unit_type": "reactor", "time": "2 h", "charge": charge}
    task["reactions"] = [{"equation": "A + B -> P", "conversion": "100 %"}]
    if least:
        task["specifications"] = [{"quantity": "ratio", "component": "B", "per": "P", "min": least}]
    return case_of(
        [task], [{"name": "R", "type": "reactor", "volume": volume}], **{"demand": "3800 kg"} | product
    )


def weighed(result):
    return [value for (_, unit), value in lines(result)["Charge"].items() if unit == "kg"]


@pytest.mark.parametrize("costing", ["scheduled", "steady"])
def test_charges_stand_on_their_steps_and_the_demand_is_still_made(costing):
    steps = {"A": "10 kg", "B": "5 kg", "S": "25 L"}
    result = batchopt.round_settings(reaction().with_values({"costing": costing}), charges=steps)
    # 260 kg of A would need 1,252 L. 250 kg takes 128.75 kg of B and 825 L of S, and makes 375 kg.
    assert weighed(result) == approx([250, 130, 825], rel=1e-9)
    sizes = result.rows["batch_sizes"]
    assert (sizes[0]["amount"], len(sizes[0]["batches"])) == (approx(375), 10)
    assert [row["changed_by"] for row in result.rows["rounded_charges"]] == approx(
        [0, 130 / 128.75 - 1, 0], abs=1e-9
    )
    assert batchopt.evaluate(result.case, result.design).cost.total == approx(result.cost.total)


def test_a_charge_goes_to_the_further_step_if_the_nearer_breaks_a_limit():
    # 250 kg of A uses 125 kg of B, so the nearest step of 25 kg would leave none over.
    result = batchopt.round_settings(reaction(least=0.02), charges={"A": "10 kg", "B": "25 kg", "S": "25 L"})
    assert weighed(result) == approx([250, 150, 825])


def test_default_steps_change_the_recipe_little():
    result = batchopt.round_settings(reaction(), charges=True)
    assert [amount / step for amount, step in zip(weighed(result), (5, 1, 10), strict=True)] == approx(
        [51, 131, 84]
    )
    assert max(abs(row["changed_by"]) for row in result.rows["rounded_charges"]) < 0.01


@pytest.mark.parametrize(
    ("charges", "product", "words"),
    [
        ({"X": "1 kg"}, {}, "is no component"),
        ({"A": "1 h"}, {}, "dimension"),
        ({"A": "0 kg"}, {}, "above zero"),
        ({"B": "1 t"}, {}, "finer step"),
        (True, {"batches": "equal"}, "standard batch"),
    ],
)
def test_bad_steps_are_refused(charges, product, words):
    with pytest.raises(batchopt.InputError, match=words):
        batchopt.round_settings(reaction(**product), charges=charges)
