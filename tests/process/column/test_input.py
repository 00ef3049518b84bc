"""A column that cannot be modelled as stated is refused, with the place and the mend."""

import pytest

import batchopt
from tests.process.column.stills import AROMATICS, antoine, still, until, volatile

BINARY, TRAYS, HALFWAY = volatile(L=2, H=1), {"stages": 4, "reflux": 2}, {"distilled": 0.5}
PLAIN = {"molar_volume": "1 L/mol"}
HOT = {"quantity": "temperature", "max": "400 K"}
SHARP = {"method": "sharp", "reflux": 1}


@pytest.mark.parametrize(
    ("cuts", "keys", "place", "words"),
    [
        ([HALFWAY], {"reflux": 2}, "stages", "is missing"),
        ([HALFWAY], {"stages": 1, "reflux": 2}, "stages", "rayleigh"),
        ([HALFWAY], {"stages": 4}, "cuts.cut1.reflux", "is missing"),
        ([HALFWAY], {"method": "rayleigh", "reflux": 2}, "reflux", "no effect"),
        ([{}], TRAYS, "cuts.cut1", "give one of"),
        ([HALFWAY | {"boiled": 1}], TRAYS, "cuts.cut1", "give one of"),
        ([{"through": "L"}], {"reflux": 2}, "cuts.cut1.through", 'method = "sharp"'),
        ([HALFWAY], SHARP, "cuts.cut1.distilled", "no effect"),
        ([{"through": "H"}, {"through": "L"}], SHARP, "cuts.cut2.through", "has left"),
        ([HALFWAY, {"distilled": 0.3}], TRAYS, "cuts.cut2.distilled", "all cuts so far"),
        ([{"distilled": 50}], TRAYS, "cuts.cut1.distilled", "98 %"),
        ([HALFWAY], TRAYS | {"method": "shortcut"}, "cuts.cut1.keys", "is missing"),
        (
            [HALFWAY | {"keys": ["H", "L"]}],
            TRAYS | {"method": "shortcut"},
            "cuts.cut1.keys",
            "light key first",
        ),
        ([HALFWAY], TRAYS | {"holdup": 0.5}, "holdup", "limit"),
        ([HALFWAY], TRAYS | {"residue": "waste"}, "residue", "nothing goes on"),
        ([HALFWAY], TRAYS | {"recycle_credit": {"L": 0.5}}, "recycle_credit", "no effect"),
        ([HALFWAY | {"to": "recycle"}], TRAYS | {"recycle_credit": {"L": 0.5}}, "recycle_credit.L", "price"),
        ([HALFWAY | {"reflux": 3}], TRAYS, "reflux", "every cut states its own"),
        ([HALFWAY | {"disposal": "1 USD/kg"}], TRAYS, "cuts.cut1.disposal", "molar_mass"),
        ([HALFWAY], TRAYS | {"specifications": [HOT]}, "specifications.1", "no temperatures"),
        ([until("still_temperature", rises_to="400 K")], TRAYS, "cuts.cut1.until", "no temperatures"),
        ([until("still_temperature", rises_to=0.5)], TRAYS, "cuts.cut1.until.rises_to", "unit like K"),
        ([until("recovery", "L", falls_to=0.5)], TRAYS, "cuts.cut1.until.falls_to", "write rises_to"),
        ([until("recovery", "L", rises_to=90)], TRAYS, "cuts.cut1.until.rises_to", "below 1"),
        ([until("recovery", "L")], TRAYS, "cuts.cut1.until", "rises_to or falls_to"),
        ([until("recovery", "L", rises_to=0.5)], {"stages": 4, "reflux": [1, 2]}, "cuts.cut1", "profile"),
    ],
)
def test_a_faulty_task(cuts, keys, place, words):
    with pytest.raises(batchopt.InputError) as caught:
        still(BINARY, {"L": 1, "H": 1}, *cuts, **keys)
    found = [(problem.place, problem.message) for problem in caught.value.problems]
    assert any(at == f"products.P.tasks.distil.{place}" and words in message for at, message in found), found


@pytest.mark.parametrize(
    ("components", "keys", "words"),
    [
        (BINARY | {"H": PLAIN}, {}, "components.H.volatility"),
        (AROMATICS | {"H": BINARY["H"]}, {}, "components.H.vapour_pressure"),
        (AROMATICS, {"equilibrium": "uniquac"}, "components.L.uniquac"),
        (volatile(L=0, H=0), {}, "nothing in the still can boil"),
        (AROMATICS | {"H": antoine(6.95, -1344.8, 219.5)}, {}, "no boiling point"),
        (AROMATICS | {"H": antoine(6.95, 1344.8)}, {}, "3 coefficients"),
    ],
)
def test_missing_or_faulty_data(components, keys, words):
    with pytest.raises(batchopt.InputError, match=words):
        still(components, {"L": 1, "H": 1}, HALFWAY, **TRAYS, **keys)


def test_what_never_reaches_the_still_needs_no_data():
    case = still(BINARY | {"other": PLAIN}, {"L": 1, "H": 1}, HALFWAY, **TRAYS)
    assert batchopt.evaluate(case).status == "feasible"
