"""Work-up data that are refused as they are read, each at its place."""

import pytest

from batchopt import InputError
from tests.process.workup.recipes import (
    COMPONENTS,
    COOL,
    DRY,
    FILTER,
    GROW,
    SOLUBILITY,
    STILL,
    case_of,
    cut,
    liquid,
    until,
)

LEVEL = cut("c", until("still_amount", falls_to="1 L"))
SWAP = STILL | {"charge": {"P": "1 kg", "light": "9 kg"}, "cuts": [LEVEL]}
BOIL = {"charge": {"P": "1 kg", "light": "9 kg"}, "time": "1 h", "boilup": "1 mol/h"}
WASH = {"model": "wash", "charge": COOL["charge"], "solvent": {"light": "1 L"}, "partition": {"P": 1}}


def component(name, **keys):
    data = {key: value for key, value in (COMPONENTS[name] | keys).items() if value is not None}
    return {"components": COMPONENTS | {name: data}}


def curve(**keys):
    return component("P", solubility=SOLUBILITY | keys)


@pytest.mark.parametrize(
    ("tasks", "keys", "words"),
    [
        ([COOL], curve(value=["1 g/kg"]), "solubility.value: has 1 values"),
        ([COOL], curve(temperature=["350 K", "280 K"]), "solubility.temperature: must rise"),
        ([COOL], curve(value=["0 g/kg", "1 g/kg"]), "must be above zero"),
        ([COOL], curve(antisolvent="light"), "solubility.mixtures: is missing"),
        ([COOL], curve(solvent="light"), "P cannot dissolve, as no light reaches"),
        ([COOL], curve(solvent="P"), "P cannot be its solvent"),
        ([COOL], component("P", phase="solid"), "remove phase"),
        ([COOL], component("P", solubility=None), "give the solute a solubility"),
        ([COOL | {"shape_factor": 1}], {}, "shape_factor: goes with growth"),
        ([GROW | {"time": "1 h"}], {}, "time: with growth, each period has its own"),
        ([GROW | {"seed": GROW["seed"] | {"component": "I"}}], {}, "I cannot crystallise"),
        ([COOL, GROW], {}, "have no known sizes"),
        (
            [COOL | {"specifications": [{"quantity": "mean_size", "component": "P", "min": "1 µm"}]}],
            {},
            "not computed",
        ),
        ([FILTER | {"charge": COOL["charge"]}], {}, "no solid reaches it"),
        ([COOL, FILTER | {"porosity": 1}], {}, "porosity: 1 must be below 1"),
        ([COOL, FILTER | {"temperature": "300 K"}], {}, "neither heats nor cools"),
        ([COOL, FILTER], {"unit": {"area": "2 L"}}, "units.U2.area: a filter needs an area"),
        ([COOL, DRY | {"heating_medium": "310 K"}], {}, "heating_medium: must be hotter than the cake"),
        (
            [COOL, DRY],
            component("heavy", heat_of_vaporisation=None),
            "give the solvents a heat_of_vaporisation",
        ),
        ([WASH | {"partition": {"light": 1}}], {}, "solvent: forms no layer"),
        ([SWAP], component("light", heat_of_vaporisation=None), "components.light.heat_of_vaporisation"),
        ([SWAP | {"method": "trays", "stages": 3, "reflux": 1}], {}, "heating_medium: is for a simple still"),
        ([SWAP | {"cuts": [LEVEL | {"make_up": "heavy"}]}], {}, "make_up holds the volume"),
        ([SWAP | {"cuts": [LEVEL | {"repeat": 2}]}], {}, "repeat: needs a charge"),
        (
            [SWAP],
            {"thermodynamics": {"nrtl": [{"pair": ["light"], "b": [], "alpha": 0.3}]}},
            "name two components",
        ),
        ([BOIL | {"take_off": {"P": 0.5}}], {}, "take_off.P: P is not in the vapour"),
        ([BOIL | {"temperature": "300 K"}], {}, "sets the temperature already"),
        ([BOIL], {"components": COMPONENTS | {"P": liquid(200, 1)}}, "give components.P.vapour_pressure"),
    ],
)
def test_refused(tasks, keys, words):
    with pytest.raises(InputError) as refusal:
        case_of(*tasks, **keys)
    assert words in str(refusal.value)
