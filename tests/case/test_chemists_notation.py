"""Equations as chemists and handbooks write them."""

import pytest

from batchopt.case.record import Reading, read_record
from batchopt.case.tasks.reaction import Stoichiometry
from batchopt.case.thermodynamics import VapourPressure
from tests.case.plant import refusal


def equation(text):
    reading = Reading(names={"component": ["A", "B", "OH-", "C3="]})
    return read_record(Stoichiometry, {"equation": text}, reading=reading).equation


@pytest.mark.parametrize("gap", ["", " "])
@pytest.mark.parametrize(
    ("arrows", "reversible"),
    [("-> --> ---> => ==> → ⟶ ⇒ –> —>", False), ("<-> <--> <=> <==> ⇌ ⇄ ↔ ⟷ ⇔", True)],
)
def test_arrows(arrows, reversible, gap):
    for arrow in arrows.split():
        found = equation(f"2 A{gap}{arrow}{gap}B")
        assert (found.change, found.reversible) == ({"A": -2, "B": 1}, reversible), arrow


def test_a_name_may_end_in_a_part_of_an_arrow():
    assert equation("A+OH-->B").change == {"A": -1, "OH-": -1, "B": 1}
    assert equation("C3=-->B").change == {"C3=": -1, "B": 1}


@pytest.mark.parametrize("text", ["A = B", "A <- B", "A -> B -> A"])
def test_a_direction_in_doubt(text):
    assert "one arrow" in refusal(equation, text)


def test_five_constants_of_dippr():
    # Water in Perry's Handbook, against the steam tables.
    keys = {
        "coefficients": [73.649, -7258.2, -7.3037, 4.1653e-6, 2],
        "pressure_unit": "Pa",
        "temperature_unit": "K",
    }
    water = read_record(VapourPressure, keys | {"equation": "DIPPR"})
    assert [water.boils_at(pascal) for pascal in (1e4, 101_325, 1e6)] == pytest.approx(
        [318.96, 373.12, 453.03], abs=0.15
    )
    assert 'equation = "dippr"' in refusal(read_record, VapourPressure, keys | {"equation": "extended"})
