import json
import math

import pytest

import batchopt
from batchopt.case.reading.design_file import design_to_toml, read_design
from tests.case.plant import COST, REACTING, RESAVED, case, edited, refusal

DESIGN = """\
# Entwurf für Köln
[products.B]
stages = [{ tasks = ["react"], units = ["R-1"] }]

[products.B.settings]
"react.time" = "120 min"
"react.temperature" = "80 °C"
"""


def cost_by_hand():
    k1, k2 = (k0 * math.exp(-energy / 8.314462618 / 353.15) for k0, energy in ((3.6e6, 45e3), (7.2e9, 75e3)))
    made = 20_000 * k1 / (k2 - k1) * (math.exp(-2 * k1) - math.exp(-2 * k2))
    return 50_000 / made * (3.5 * 60 + 20_000 * 0.02 + 2000 * 60 * 0.001)


@pytest.fixture
def reacting(write):
    return batchopt.load(write(REACTING, "case.toml"))


@pytest.mark.parametrize("saving", RESAVED)
def test_a_resaved_design_costs_the_same(write, reacting, saving):
    file = write(RESAVED[saving](DESIGN), "design.toml")
    assert batchopt.evaluate(reacting, file).cost.total == pytest.approx(cost_by_hand(), rel=1e-6)


def test_other_spellings_of_a_design(write, reacting):
    design = read_design(reacting, write(DESIGN, "design.toml"))[1]
    loose = edited(DESIGN, {'"react.time"': "react.time", '["react"]': '"react"', '["R-1"]': '"R-1"'})
    assert read_design(reacting, write(loose, "loose.toml"))[1] == design
    assert read_design(reacting, write(design_to_toml(reacting, design), "saved.toml"))[1] == design


def test_a_result_serves_as_a_design_however_it_was_resaved(write, tmp_path):
    batchopt.optimise(case()).save(tmp_path)
    text = json.dumps(json.loads((tmp_path / "result.json").read_text("utf-8")), indent=1)
    for saving in RESAVED.values():
        assert batchopt.evaluate(case(), write(saving(text), "old.json")).cost.total == pytest.approx(COST)
    assert "remove the comma" in refusal(read_design, case(), write(text[:-2] + ",\n}", "old.json"))


def test_a_design_may_change_its_case():
    stages = [{"tasks": ["mix"], "units": ["M-2"]}, {"tasks": ["react"], "units": ["R-2"]}]
    design = {"set": {"products.P.demand": "20 t"}, "products": {"P": {"stages": stages}}}
    assert batchopt.evaluate(case(), design).cost.total == pytest.approx(2 * COST)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"120 min"', "120", 'react.time: 120 needs a unit; write it as in "120 h"'),
        ('"R-1"', '"R1"', "stages.1.units: there is no unit 'R1'; did you mean 'R-1'?"),
        ('"R-1"', '"R-1", "R-1"', "R-1 is used 2 times"),
        ('"react.time"', '"react.tme"', "did you mean 'react.time'?"),
        ('"react.time" = "120 min"', "", "react.time: is free in the case; give its value"),
        ('"120 min"', '["1 h", "2 h"]', "has 2 values; give one value"),
        ("stages", "stage", "did you mean 'stages'?"),
        ("products.B", "products.b", "did you mean 'B'?"),
        (DESIGN, REACTING, "is this a case in place of a design?"),
        (DESIGN, '{"status": "infeasible"}', "holds no design"),
        (DESIGN, '{"format": 1, "format": 1}', "given twice"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_in_a_design_name_their_place(write, reacting, old, new, message):
    found = refusal(read_design, reacting, write(edited(DESIGN, {old: new}), "design.toml"))
    assert "design.toml" in found
    assert message in found
