import pytest

import batchopt
from batchopt.case.reading.paths import get_value, parse_assignment
from tests.case.plant import COST, HEADER, REACTING, ROWS, UNITS, case, delimited, refusal


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("60 USD/h", "60 USD/h"),
        ('"60 USD/h"', "60 USD/h"),
        ("5", 5),
        ("True", True),
        ("none", None),
        ("{ min = 1 h, max = 8 h, steps = 4 }", {"min": "1 h", "max": "8 h", "steps": 4}),
        ('["R-1", R-2]', ["R-1", "R-2"]),
    ],
)
def test_values_as_typed_in_a_shell(text, value):
    assert parse_assignment(f"a.b={text}") == ("a.b", value)


def test_a_change_gives_a_new_case_and_leaves_the_old():
    before = case()
    after = before.with_values({"units.R-2.rental": "69.5 USD/h"})
    assert batchopt.optimise(after).cost.total == pytest.approx(COST - 40)
    assert before == case()
    assert get_value(after.to_dict(), "units.R-2.rental") == "69.5 USD/h"


@pytest.mark.parametrize(
    "values",
    [
        {"components.A.price": "3 USD/mol", "products.B.tasks.react.reactions.2.k0": "1 1/min"},
        {"units.R-2.type": "still", "products.B.tasks.react.time.max": "5 h"},
        {"products.B.tasks.react.max_units": 2, "name": "Other"},
    ],
)
def test_a_changed_copy_equals_the_case_read_afresh(write, values):
    file = write(REACTING, "case.toml")
    copy, afresh = batchopt.load(file).with_values(values), batchopt.load(file, values=values)
    assert repr(copy) == repr(afresh) != repr(batchopt.load(file))
    assert copy.products[0].tasks[0].settings == afresh.products[0].tasks[0].settings


def test_what_a_change_leaves_alone_is_still_checked_against_it():
    euros = {f"units.{unit['name']}.rental": "5 EUR/h" for unit in UNITS}
    assert case().with_values(euros).currency == "EUR"
    assert "use one currency" in refusal(case().with_values, {"units.M-1.rental": "5 EUR/h"})
    pinned = case().with_values({"products.P.tasks.mix.pin": "M-1"})
    assert "there is no unit 'M-1'" in refusal(pinned.with_values, {"units.M-1.name": "M-7"})
    assert "M-1 is not of type 'mixer'" in refusal(pinned.with_values, {"units.M-1.type": "reactor"})


def test_adding_and_removing():
    spare = UNITS[0] | {"name": "M-1.5"}
    changed = case().with_values({"units.M-1.5": spare, "units.R-1": None, "storage.policy": "NIS"})
    changed = changed.with_values({"units.M-1.5.volume": "750 L"})
    assert {u.name: u.volume for u in changed.units} == {"M-1": 500, "M-2": 1250, "R-2": 4500, "M-1.5": 750}
    assert changed.storage.policy == "NIS"


def test_a_path_reaches_into_a_table_and_an_unnamed_list(write):
    file = write(delimited([HEADER, *ROWS]))
    loaded = case(units=file)
    file.unlink()  # a case holds what it read
    assert loaded.with_values({"units.R-1.volume": "3 m3"}).unit_named["R-1"].volume == 3000
    values = {"products.B.tasks.react.reactions.2.k0": "1 1/min", "products.B.tasks.react.time.max": "5 h"}
    task = batchopt.load(write(REACTING, "case.toml"), values=values).products[0].tasks[0]
    assert (task.reactions[1].k0, task.time.max) == (60, 5)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("units.R-9.rental", "1 USD/h", "units has no 'R-9'"),
        ("units.R-1.rentl", "1 USD/h", "did you mean 'rental'?"),
        ("units.R-1.rental", 60, "needs a unit"),
        ("units.R-1.rental.max", "1 USD/h", "is a single value"),
        ("units.R-1.boilp", None, "did you mean 'boilup'?"),
        ("products.P.tasks.mix.parameters.speed", 3, "no formula or `requires` uses it"),
        ("storage.polcy", "NIS", "did you mean 'policy'?"),
        ("units..rental", 1, "is not a path"),
    ],
)
def test_a_change_that_would_do_nothing_is_refused(path, value, message):
    assert message in refusal(case().with_values, {path: value})
