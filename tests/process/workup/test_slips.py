"""Recipes as chemists write them, and slips that would give a wrong number that looks right."""

import pytest
from pytest import approx

import batchopt
from batchopt.errors import InputError
from tests.process.workup.recipes import (
    COMPONENTS,
    COOL,
    DRY,
    FILTER,
    SOLUBILITY,
    STILL,
    Batch,
    case_of,
    cut,
    liquid,
    until,
)

WASH = {"model": "wash", "charge": {"P": "100 kg", "light": "500 L"}, "partition": {"P": 0.1}, "time": "1 h"}
SALTED = COMPONENTS | {"salt": {"molar_mass": "58 g/mol", "phase": "dissolved", "heat_capacity": "1 kJ/kg/K"}}
BRINE = {"salt": {"amount": "250 L", "strength": "20 %", "solvent": "heavy"}}


def test_check_lists_each_point_of_a_solubility():
    mixed = {"antisolvent": "light", "mixtures": [{"fraction": "50 %", "value": ["2 g/kg", "60 g/kg"]}]}
    components = COMPONENTS | {"P": liquid(200, 1.25, solubility=SOLUBILITY | mixed)}
    shown = " ".join(str(batchopt.check(case_of(COOL, components=components))).split())
    assert "P heavy 280 0.02" in shown and "P heavy with 50 % light 350 0.06" in shown


def test_brine_washes_a_batch_or_a_cake():
    batch = Batch(WASH | {"solvent": BRINE}, components=SALTED)
    assert (batch.kg("outlet")["P"], batch.kg("outlet")["salt"]) == approx((100 / 1.05, 0))
    assert Batch(COOL, FILTER | {"wash": BRINE}, components=SALTED).kg("added")["salt"] == approx(62.5)


def test_the_layer_of_a_quench_is_parted():
    quenched = WASH | {"charge": WASH["charge"] | {"heavy": "250 L"}}
    batch = Batch(
        {"model": "mix", "charge": quenched.pop("charge")},
        quenched | {"solvent": {"heavy": {"up_to": "0 L"}}},
    )
    assert (batch.kg("outlet")["P"], batch.kg("outlet")["heavy"]) == approx((100 / 1.05, 0))


@pytest.mark.parametrize(("b", "mixes"), [("100 K", True), ("400 K", False), ("900 K", False)])
def test_layers_that_would_mix_are_noted(b, mixes):
    """At 400 K there is a narrow gap, which these amounts lie outside."""
    nrtl = [{"pair": ["light", "heavy"], "b": [b, b], "alpha": 0.2}]
    batch = Batch(WASH | {"solvent": {"heavy": "20 L"}}, thermodynamics={"nrtl": nrtl})
    assert ("would mix into one" in batch.notes) == mixes


@pytest.mark.parametrize("heated", [{}, {"heating_medium": None}])
def test_a_batch_is_concentrated_to_so_many_volumes(heated):
    task = STILL | heated | {"charge": {"P": "100 kg", "light": "8 vol"}}
    task["cuts"] = [cut("strip", until("still_amount", falls_to="3 vol"))]
    unit = {"ua": "1 kW/K", "boilup": "1 kmol/h", "rental": "1 USD/h"}
    assert Batch(task, unit=unit).kg("outlet")["light"] == approx(0.8 * (300 - 80))


def test_a_solvent_that_the_solubility_leaves_out_is_noted():
    assert "P, with 20% light" in Batch(COOL | {"charge": COOL["charge"] | {"light": "125 kg"}}).notes
    assert not Batch(COOL | {"charge": COOL["charge"] | {"light": "10 kg"}}, FILTER).notes


def test_a_liquor_that_counts_as_product_is_noted():
    assert "what stays in its liquor counts as product" in Batch(COOL).notes


def test_a_wash_that_would_dissolve_the_cake_is_noted():
    """450 kg hold 9 kg, of a cake with 90 kg of crystals."""
    assert "could take up 10% of the P" in Batch(COOL, FILTER | {"wash": {"heavy": "450 kg"}}).notes
    assert not Batch(COOL, FILTER | {"wash": {"heavy": "50 kg"}}).notes


def test_a_dryer_that_leaves_the_cake_wet_says_so():
    washed = FILTER | {"wash": {"light": "900 L"}, "moisture": 0.2}
    batch = Batch(COOL, washed, DRY, components=COMPONENTS | {"light": liquid(80, 0.8)})
    assert "leaves 20.0% light in the cake" in batch.notes
    assert "dries nothing off" in Batch(COOL, washed, DRY | {"residual": 0.3}).notes
    assert not Batch(COOL, washed, DRY).notes


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"light": COMPONENTS["light"] | {"heat_of_vaporisation": None}}, "light.heat_of_vaporisation"),
        ({"I": COMPONENTS["I"] | {"heat_of_vaporisation": "50 kJ/mol"}}, "I would dry off"),
        (
            {"P": liquid(200, 1, solubility=SOLUBILITY | {"value": ["2 wt%", "30 mg/mL"]})},
            "solvent's density",
        ),
    ],
)
def test_unclear_data_are_refused(changed, words):
    with pytest.raises(InputError, match=words):
        case_of(COOL, FILTER | {"wash": {"light": "100 L"}}, DRY, components=COMPONENTS | changed)
