import json
import pickle
from datetime import timedelta

import numpy as np
import pint
import pytest
import tomli_w

import batchopt
from batchopt.case.equipment import Unit
from tests.case.plant import REACTING, RESAVED, UNITS, assert_clean, case, edited, keys, refusal
from tests.support import shared

TEXT = "# Anlage Köln\n" + tomli_w.dumps(keys(format=1, storage={"policy": "UIS"}))


@pytest.mark.parametrize(
    ("name", "units", "products"),
    [
        ("four-products", 3, 4),
        ("four-vessels", 4, 1),
        ("new-plant", 0, 2),
        ("series-441", 9, 1),
        ("temperature-profile", 1, 1),
    ],
)
def test_the_contract_cases_load_as_written_and_survive_saving(name, units, products):
    loaded = batchopt.load(shared(f"cases/{name}.toml"))
    assert (len(loaded.units), len(loaded.products), loaded.notes) == (units, products, ())
    for copy in (
        pickle.loads(pickle.dumps(loaded)),
        batchopt.Case(**json.loads(json.dumps(loaded.to_dict()))),
    ):
        assert (copy, copy.units, copy.products) == (loaded, loaded.units, loaded.products)


@pytest.mark.parametrize("saving", RESAVED)
def test_a_resaved_case_gives_the_same_design(write, saving):
    assert_clean(batchopt.load(write(RESAVED[saving](TEXT), "case.toml")))


def test_choices_and_types_may_be_in_any_letter_case(write):
    changes = {'"steady"': '"Steady"', '"UIS"': '"uis"', '"fixed"': '"Fixed"', "format = 1": 'format = "1"'}
    assert_clean(
        batchopt.load(write(edited(TEXT, changes | {'_type = "mixer"': '_type = "Mixer"'}), "c.toml"))
    )


def test_a_case_may_be_json(write):
    assert_clean(batchopt.load(write(json.dumps(keys()), "case.json")))


def test_a_case_built_from_python_objects():
    stated = keys()
    stated["units"][0] = Unit(**UNITS[0])
    stated["units"][1]["volume"] = pint.Quantity(1.25, "m**3")
    stated["products"][0]["tasks"][0] |= {"time": timedelta(minutes=120), "max_units": np.float64(2)}
    assert_clean(batchopt.Case(**stated))


def test_a_case_is_frozen_and_independent_of_the_data_it_was_built_from():
    stated = keys()
    built = batchopt.Case(**stated)
    stated["units"][0]["volume"] = "1 L"
    assert built == case()
    with pytest.raises(ValueError, match="frozen"):
        built.costing = "scheduled"


def test_no_factor_of_1000_between_systems_of_units(write):
    other = {
        **{'"2000 L"': '"2 m³"', '"500 L"': '"0.5 m3"', '"60 USD/h"': '"$1/min"', '"30 USD/h"': '"$720/day"'},
        **{'"373.15 K"': '"100 °C"', '"303.15 K"': '"86 °F"', '"293.15 K"': '"20 degC"'},
        **{'"0.1 L/mol"': '"0.1 m3/kmol"', '"0.02 USD/mol"': '"20 USD/kmol"', '"50000 mol"': '"50 kmol"'},
        **{'"1.5 h"': '"90 min"', '"0.25 h"': '"900 s"', '"24 h"': '"1 day"', '"1 mol"': '"1 kmol"'},
        **{'"0.001 USD/L/K"': '"1 USD/m³/°C"', '"3.6e6 1/h"': '"1000 1/s"', '"7.2e9 1/h"': '"1.2e8 /min"'},
        **{'"45 kJ/mol"': '"45000 J/mol"', '"75 kJ/mol"': '"75 MJ/kmol"'},
    }
    one, two = (batchopt.optimise(batchopt.load(write(edited(REACTING, c), "c.toml"))) for c in ({}, other))
    assert one.design.units == two.design.units
    assert one.cost.total == pytest.approx(two.cost.total, rel=1e-8)
    assert one.design.products["B"].settings == pytest.approx(two.design.products["B"].settings, rel=1e-4)


def test_a_result_says_which_settings_were_free(write, tmp_path):
    fixed = edited(REACTING, {'{ min = "0.25 h", max = "24 h" }': '"2 h"'})
    batchopt.optimise(batchopt.load(write(fixed, "case.toml"))).save(tmp_path)
    saved = json.loads((tmp_path / "result.json").read_text("utf-8"))["products"]["B"]
    assert (saved["free"], saved["settings"]["react.time"]) == (["react.temperature"], 2)


def problems(write, changes):
    with pytest.raises(batchopt.InputError) as caught:
        batchopt.load(write(edited(REACTING, changes), "case.toml"))
    assert str(caught.value).split(": ")[0].endswith("case.toml") or "line" in caught.value.problems[0].place
    return {problem.place: problem.message for problem in caught.value.problems}


TASK = "products.B.tasks.react"
MISTAKES = [
    ("costing", "costng", "costng", "did you mean 'costing'?"),
    ('"2000 L"', "2000", "units.R-1.volume", 'write it as in "2000 L"'),
    ('"60 USD/h"', '"60 EUR/h"', "units.R-1.rental", "is in EUR and others in USD; use one currency"),
    ('"500 L"', '"-500 L"', "units.R-2.volume", "must be above zero"),
    ('"UIS"', '"USI"', "storage.policy", "'USI' is not a choice"),
    ('B = { molar_volume = "0.1 L/mol" }', 'B = { molar_mass = "9 g/mol" }', "components.B", "density"),
    (
        'C = { molar_volume = "0.1 L/mol"',
        'C = { molar_mass = "9 g/mol", density = "0 kg/L"',
        "components.C.density",
        "above zero",
    ),
    ('"50000 mol"', '"50 ton"', "products.B.demand", "'ton' is ambiguous"),
    ('model = "reactor"', 'model = "reacter"', f"{TASK}.model", "did you mean 'reactor'?"),
    ('unit_type = "reactor"', 'unit_type = "reactr"', f"{TASK}.unit_type", "did you mean 'reactor'?"),
    ("setup_time", "setup", f"{TASK}.setup", "did you mean 'setup_time'?"),
    ('"0.25 h"', '"25 h"', f"{TASK}.time", "min (25 h) is above max (24 h); swap them"),
    ('max = "373.15 K"', 'max = "373.15 K", step = 5', f"{TASK}.temperature.step", "did you mean 'steps'?"),
    ('"293.15 K"', "nan", f"{TASK}.feed_temperature", "not a finite number"),
    ('"B -> C"', '"B -> D"', f"{TASK}.reactions.2.equation", "there is no component 'D'"),
]


@pytest.mark.parametrize(
    ("old", "new", "place", "hint"),
    [
        *MISTAKES,
        ('"R-2"', '"R-1"', "units.R-1", "used 2 times"),
        ("model =", "modle =", f"{TASK}.modle", "did you mean 'model'?"),
        (
            '"1.5 h"',
            '"1 + batch_volume / 900"',
            f"{TASK}.setup_time",
            '{ formula = "1 + batch_volume / 900" }',
        ),
        ('"1.5 h"', '{ formula = "1 - 2" }', f"{TASK}.setup_time", "cannot be negative"),
        ('"1.5 h"', '{ formula = "1 / 0" }', f"{TASK}.setup_time", "no finite value"),
        ('policy = "UIS"', 'horizon = "9 h"', "storage.horizon", "move it above the first [table]"),
        ("format = 1", "allow_python = true", "allow_python", "a file cannot grant this"),
        ("format = 1", 'synthesis = "network"', "synthesis", "run `batchopt synthesise`"),
        ("format = 1", "format = 2", "format", "use 1"),
    ],
)
def test_a_mistake_gives_one_problem_with_its_path_and_hint(write, old, new, place, hint):
    found = problems(write, {old: new})
    assert list(found) == [place]
    assert hint in found[place]


def test_every_problem_is_reported_at_once(write):
    assert set(problems(write, {old: new for old, new, *_ in MISTAKES})) == {
        mistake[2] for mistake in MISTAKES
    }


def test_a_fault_across_parts_is_reported_beside_one_within_a_part(write):
    found = problems(write, {"costing": "costng", '"50000 mol"': '"5 t"'})
    assert found["products.B.demand"] == "is a mass; give components.B.molar_mass"
    assert len(found) == 2


@pytest.mark.parametrize(
    ("old", "new", "line", "hint"),
    [
        ('"steady"', "“steady”", 3, "curly quotes"),
        ('"steady"', "steady", 3, "put text in quotes"),
        ('"500 L"', "500 L", 6, "value and its unit in quotes"),
        ('"500 L", ', '"500 L",\n', 6, "on one line"),
        ('"30 USD/h" }', '"30 USD/h", }', 6, "remove the comma"),
        ("format = 1", "format = 1\nformat = 1", 3, "given twice"),
        ("format = 1", 'include = "C:\\plant\\a.toml"', 2, "with / in place of"),
    ],
)
def test_broken_toml_names_the_line_and_the_hint(write, old, new, line, hint):
    ((place, message),) = problems(write, {old: new}).items()
    assert f"case.toml, line {line}," in place
    assert hint in message


def test_a_missing_file_suggests_its_neighbour(write):
    file = write(TEXT, "case.toml")
    assert "did you mean 'case.toml'?" in refusal(batchopt.load, file.with_name("case.tml"))
    assert "is a folder" in refusal(batchopt.load, file.parent)


def test_a_key_of_a_unit_is_an_attribute_only_if_a_task_uses_it():
    stated = keys(units=[unit | {"agitator": "5 kW"} for unit in UNITS])
    assert "units.M-1.agitator: unknown key; no formula or `requires` uses it" in refusal(
        batchopt.Case, **stated
    )
    stated["products"][0]["tasks"][0]["requires"] = {"agitator": {"min": "1 kW"}}
    assert batchopt.Case(**stated).units[0].attributes == {"agitator": 18000}
    del stated["units"][0]["agitator"]
    assert batchopt.Case(**stated).notes == ("P's task mix cannot use M-1: no agitator is stated",)


def test_includes_lie_under_the_case_and_find_their_own_tables(write):
    write("name,molar volume [L/mol],price [USD/mol]\nA,0.1,5\n", "lib/list.csv")
    write('components = "list.csv"\nhorizon = "9 h"\nname = "Library"', "lib/chemistry.toml")
    stated = keys(include="lib/chemistry", name="Mine", components={"A": {"price": "7 USD/mol"}})
    loaded = batchopt.load(write(tomli_w.dumps(stated), "case.toml"))
    assert (loaded.name, loaded.horizon) == ("Mine", 9)
    assert (loaded.components["A"].molar_volume, loaded.components["A"].price) == (0.1, 7)


def test_a_task_takes_a_named_network(write):
    recipe, reactions = REACTING.split("reactions = ")
    write(f"[networks]\nseries = {reactions}", "chemistry.toml")
    text = f'include = "chemistry.toml"\n{recipe}reactions = "series"'
    named, inline = (batchopt.load(write(t, "case.toml")) for t in (text, REACTING))
    assert named.products == inline.products
    assert "did you mean 'series'?" in refusal(
        batchopt.load, write(text.replace('"series"', '"serie"'), "c.toml")
    )
