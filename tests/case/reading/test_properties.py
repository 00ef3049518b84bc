"""Whatever the readers are given, they end in a value or in an input error."""

import copy
import math
import random
import tomllib
import traceback
from contextlib import suppress

import pytest

import batchopt
from batchopt.case.dates import parse_date
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import parse_quantity
from batchopt.case.reading.design_file import read_design
from batchopt.case.reading.paths import parse_assignment
from tests.case.plant import HEADER, REACTING, ROWS, TASKS, case, delimited, keys, ods, planned, workbook, xls

ROUNDS = 1  # raise it for a longer search
NUMBERS = ["0", "1", "25", "250", "1,250", "1.5", "1e9", "1e-320", "9" * 30, "٣", "²", "½", "nan", "inf"]
SIGNS = [*" .,;:-+*/^()[]%$€°\"'\t\n\\_=#", "**", " per ", "\xa0", "\0", "\u2028"]
WORDS = [*"LhKeTZ", "m3", "min", "°C", "kg", "USD", "barg", "ton", "dB", "exp", "pm", "2027-03-25", "3/4/27"]
ODD = [
    None,
    True,
    0,
    -1,
    2.5,
    10**400,
    math.nan,
    "",
    "x",
    "1 h",
    "R-1",
    [],
    [[]],
    [1],
    ["x"],
    [{}],
    {},
    {"min": 1},
]
ODD += [{"formula": "x"}, {"formula": 1}, {"file": "x"}, {"name": []}, {"x": {}}]


def noise(rng, longest=7):
    return "".join(rng.choice(rng.choice([NUMBERS, SIGNS, WORDS])) for _ in range(rng.randint(0, longest)))


def outcomes(read, inputs):
    """What was read of the inputs. Some must be refused, and some not."""
    values, count = [], 0
    for raw in inputs:
        count += 1
        try:
            with suppress(batchopt.InputError):
                values.append(read(raw))
        except Exception as error:
            error.add_note(f"on reading {raw!r:.2000}")
            raise
    assert 0 < len(values) < count
    return values


def as_input(read):
    """A reader of single values, whose ValueError the schema turns into an InputError."""

    def guarded(text):
        try:
            return read(text)
        except ValueError as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if "batchopt" not in frame.filename or not frame.line.startswith("raise"):
                raise  # not one of our own messages
            raise batchopt.InputError.at("", str(error)) from None

    return guarded


def test_quantities():
    rng = random.Random(1)
    read = as_input(
        lambda text: parse_quantity(text, rng.choice([None, ["L"], ["h"], ["K"], ["money/h"], [""]]))
    )
    texts = (rng.choice(NUMBERS) + noise(rng) for _ in range(8000 * ROUNDS))
    assert all(map(math.isfinite, outcomes(read, texts)))


def test_formulas():
    rng = random.Random(2)
    formulas = outcomes(as_input(Formula), (noise(rng) for _ in range(8000 * ROUNDS)))
    assert all(isinstance(f(dict.fromkeys(f.names, rng.uniform(-9, 9))), float) for f in formulas)


def test_formulas_agree_with_pythons_arithmetic():
    rng = random.Random(3)

    def sum_of(depth):
        terms = [
            f"({sum_of(depth - 1)})" if depth and rng.random() < 0.4 else str(rng.uniform(1, 9))
            for _ in range(3)
        ]
        return "".join(rng.choice("+-*/") + term for term in terms).lstrip("*/")

    for text in (sum_of(3) for _ in range(300)):
        assert Formula(text)({}) == eval(text)


def test_dates_and_assignments():
    rng = random.Random(4)
    outcomes(as_input(parse_date), (rng.choice(WORDS[-2:]) + noise(rng, 4) for _ in range(5000 * ROUNDS)))
    outcomes(parse_assignment, ("a=" + rng.choice(["", "[", "{"]) + noise(rng) for _ in range(5000 * ROUNDS)))


def damaged(rng, text):
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(0, len(text))
        text = text[:at] + noise(rng, 2) + text[at + rng.choice([0, 0, 1, 6]) :]
    return text


@pytest.mark.parametrize(
    ("build", "text"),
    [
        (
            lambda file: case(units=file),
            delimited([[*HEADER, "stages", "max fill (%)", "currency"], *([*r, 3, 80, "USD"] for r in ROWS)]),
        ),
        (
            lambda file: case(components=file),
            "name;MW [g/mol];density;price\nA;18;1 kg/L;$2/kg\nB;9,5;2 g/mL;\n",
        ),
        (lambda file: planned(changeovers=file), "From/To [h],Red,Green\nRed,0,1:30\nGreen,2,\n"),
        (
            lambda file: planned(calendar={"start": "2027-01-01", "outages": file}),
            "unit,start,end\nR-1,25/03/2027,46480\n,5 h,9 h\n",
        ),
        (
            lambda file: planned(calendar={"start": "2027-01-01", "outages": file}),
            "unit,date,from,to\nR-1,25/03/2027,22:00,6 am\n",
        ),
        (
            lambda file: case(units=file),
            "tag;type;V_L;rent ($/day);temp (°C);;pressure\n;;;'000;min;max\nM;mixer;9;1;-5;90;FV to 6 barg\n"
            "R;reactor;9;1;0/+80;;-1/3 barg\nTotal R;reactor;18;2\n",
        ),
        (batchopt.load, REACTING),
    ],
    ids=["units", "components", "changeovers", "outages", "times of day", "two header rows", "case"],
)
def test_damaged_text(write, build, text):
    rng = random.Random(5)
    outcomes(lambda content: build(write(content)), (damaged(rng, text) for _ in range(250 * ROUNDS)))


def test_damaged_workbooks(write):
    rng, clean = random.Random(6), workbook([HEADER, *ROWS])

    def books():
        for _ in range(40 * ROUNDS):
            at = rng.randrange(len(clean))
            yield clean[:at] + rng.randbytes(2) + clean[at + 2 :]
            old = rng.choice([b"<v>500</v>", b'r="C3"', b'r="4"', b't="n"', b"<sheetData>"])
            yield workbook(
                [HEADER, *ROWS], xml=[(old, lambda match: damaged(rng, match[0].decode()).encode())]
            )

    outcomes(lambda content: case(units=write(content)), books())


@pytest.mark.parametrize("save", [xls, ods])
def test_damaged_workbooks_of_other_kinds(write, save):
    rng, clean = random.Random(9), save([HEADER, *ROWS], "B2:B3")
    places = (rng.randrange(len(clean)) for _ in range(80 * ROUNDS))
    books = (clean[:at] + rng.randbytes(2) + clean[at + 2 :] for at in places)
    outcomes(lambda content: case(units=write(content)), books)


def mutated(rng, data):
    """A copy with some values replaced by ones of another kind."""
    data = copy.deepcopy(data)
    for _ in range(rng.randint(1, 2)):
        node = data
        while True:
            key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
            if not (node[key] and isinstance(node[key], dict | list)) or rng.random() < 0.2:
                break
            node = node[key]
        node[key] = copy.deepcopy(rng.choice(ODD))
    return data


def test_values_of_the_wrong_kind_in_a_case():
    rng = random.Random(7)
    task = TASKS[0] | {"pin": "M-1", "parameters": {"n": 1}, "requires": {"volume": {"min": "1 L"}}}
    full = keys(
        costing="scheduled",
        products=[{"name": name, "demand": "1 t", "due": "90 h", "tasks": [task, TASKS[1]]} for name in "PQ"],
        changeovers=[{"from": "P", "to": "Q", "time": "1 h", "units": ["R-1"]}],
        calendar={"start": "2027-01-01", "outages": [{"unit": "R-1", "start": "1 h", "duration": "1 h"}]},
        storage={"boundaries": [{"after": "mix", "policy": "FIS", "capacity": "9 m3"}]},
        merge_tasks=False,
        include=[],
        networks={},
    )
    for data in (full, tomllib.loads(REACTING)):
        outcomes(
            lambda stated: batchopt.Case(**stated).notes, (mutated(rng, data) for _ in range(500 * ROUNDS))
        )


def test_values_of_the_wrong_kind_in_a_design():
    rng, plant = random.Random(8), case()
    stages = [
        {"tasks": ["mix"], "units": ["M-1", "M-2"], "in_phase": [["M-1", "M-2"]], "storage": "UIS"},
        {"tasks": ["react"], "units": ["R-2"]},
    ]
    design = {
        "set": {"horizon": "9 h"},
        "products": {"P": {"stages": stages, "settings": {"mix.time": "3 h"}}},
    }
    outcomes(lambda stated: read_design(plant, stated), (mutated(rng, design) for _ in range(500 * ROUNDS)))
