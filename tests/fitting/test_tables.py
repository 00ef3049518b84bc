"""A laboratory's table as people save it gives the same runs; bad data get their row and their cause."""

import random

import pandas as pd
import pytest

import batchopt
from batchopt.case import limits
from batchopt.case.reading.tables.laboratory import read_lab_table
from batchopt.case.reading.tables.source import TableSource
from batchopt.fitting.headings import LabHeadings
from batchopt.fitting.runs import read_runs
from batchopt.fitting.target import FitTarget
from tests.fitting.laboratory import TRUTH, series_case, series_runs, values

TARGET = FitTarget.of(series_case(), None, "t")
HEADER = "Run,temperature [°C],Time [min],A [mol/L]\n"
CLEAN = HEADER + "1,30,15,0.8\n1,30,90,-0.002\n2,50,15,0.45\n"
RUNS = [(303.15, 0.25, 0.8), (303.15, 1.5, -0.002), (323.15, 0.25, 0.45)]


def read(file, errors=None, **options):
    headings = LabHeadings(TARGET)
    table = read_lab_table(TableSource(file=str(file), **options), headings, headings.hint)
    return read_runs(TARGET, [table], errors or {})


def figures(runs):
    kelvins = (run.case.products[0].tasks[0].temperature.values[0] for run in runs)
    return [
        (kelvin, one.at, one.value)
        for run, kelvin in zip(runs, kelvins, strict=True)
        for one in run.measurements
    ]


def saved(folder, text, encoding="utf-8"):
    (folder / "runs.csv").write_text(text, encoding)
    return folder / "runs.csv"


@pytest.mark.parametrize(
    "text",
    [
        "Experiment;T (°C);t (h);[A] (mM)\nE1;30;0,25;800\n;;1,5;-2\nE2;50;0,25;450\n",
        "Kinetics of A, March\n\nTemp_C\ttime_s\tA_mol_L\tComment\n"
        "30\t900\t0.8\tclear\n30\t5400\t-2e-3\n50\t900\t.45\n",
        "Run,Temperature,Time,A\n,°F,min,M\na,86,15,0.8\nb,122,15,0.45\na,86,60,n/a\na,86,90,-0.002\n",
        "Date,Run,temperature,time,conc of A\n2027-01-04,1,30 °C,15 min,0.8 M\n"
        ",1,30 °C,1.5 h,-2 mM\n,2,50 °C,15 min,0.45 M\n",
        "," + HEADER + "0,1,30,15,0.8\n1,1,30,90,-0.002\n# the second day\n2,2,50,15,0.45\n",
    ],
)
def test_the_same_runs_however_they_are_written(tmp_path, text):
    assert figures(read(saved(tmp_path, text, "cp1252"))) == RUNS


def test_the_case_may_say_what_the_headings_mean(tmp_path):
    text = "Versuch,Temp,Zeit,cA,pH,ok\n1,30,15,0.8,7,y\n1,30,90,-0.002,7,y\n2,50,15,0.45,6,y\n3,0,0,9,6,n\n"
    columns = {"run": "Versuch", "temperature [°C]": "Temp", "time": "Zeit", "A": "cA"}
    options = {
        "columns": columns,
        "measures": {"time": "min", "A": "mol/L"},
        "ignore": "pH",
        "only": {"ok": "y"},
    }
    assert figures(read(saved(tmp_path, text), **options)) == RUNS


def test_a_workbook_with_a_sheet_for_each_run(tmp_path):
    table, file = series_runs(), tmp_path / "runs.xlsx"
    with pd.ExcelWriter(file) as book:
        for run, rows in table.groupby("Run"):
            rows.drop(columns="Run").to_excel(book, sheet_name=f"Run {run}", index=False, startrow=2)
    with pytest.raises(batchopt.InputError, match="could each be the table"):
        batchopt.fit(series_case(), file)
    fit = batchopt.fit(series_case(data=[{"file": str(file), "sheet": f"Run {run}"} for run in (1, 2, 3)]))
    assert values(fit) == pytest.approx(values(batchopt.fit(series_case(), table)), rel=1e-7)


def test_errors_from_a_column_or_from_the_case(tmp_path):
    text = "time [h],A [mM],sd A,B [mol%],B error [%],C [g/L]\n1,500,10,20,0.5,4\n"
    (run,) = read(saved(tmp_path, text), {"C": "5 %"})
    assert [one.deviation for one in run.measurements] == pytest.approx([0.01, 0.005, 2e-4])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.45", "abc", "row 4, column D 'A [mol/L]': 'abc' is not a number"),
        ("0.45", "<0.01", "row 4, column D 'A [mol/L]': '<0.01' is not a number; give your best estimate"),
        ("0.45", "-999", "row 4, column D 'A [mol/L]': -999 mol/L is too far below zero"),
        ("0.45", "0,45", "row 4: has 5 cells under 4 headings"),
        ("50,15", "50,-15", "row 4, column C 'Time [min]': -15 min is before the run began"),
        ("50,15", "50,", "row 4, column C 'Time [min]': is empty"),
        ("2,50", "2,", "row 4, column B 'temperature [°C]': is empty for run 2"),
        ("2,50", "2,-300", "row 4, column B 'temperature [°C]': -300 °C must be above absolute zero"),
        ("30,90", "31,90", "row 3, column B 'temperature [°C]': is 31 °C, but 30 °C in row 2"),
        ("A [mol/L]", "A [%]", "column D 'A [%]': does not say what is measured"),
        ("Time [min]", "Time", "column C 'Time': has no unit of measure"),
        ("Time [min]", "Time [kg]", "column C 'Time [kg]': 'kg' has the wrong dimension"),
        ("temperature", "tempratur", "is not understood; did you mean 'temperature'?"),
        ("A [mol/L]", "A [mol/L],charge.A [g]", "column E 'charge.A [g]': is empty for run 1"),
        ("Run", "time [h]", "says what an earlier column does"),
    ],
)
def test_bad_data_get_the_row_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(batchopt.InputError) as refused:
        read(saved(tmp_path, CLEAN.replace(old, new)))
    assert message in str(refused.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit.parameters": ["reactions.1.kk"]}, "has no 'kk'"),
        ({"fit.parameters": ["reactions.1"]}, "is not a single number"),
        ({"fit.parameters": ["temperature"]}, "the data give it for each run"),
        ({"fit.task": "u"}, "there is no task 'u'"),
        ({"fit.errors": {"A": "1 %"}}, "has no stated error, though others have"),
        ({"fit.errors": {"D": "1 %"}}, "no such column is measured"),
        ({"products.P.tasks.t.ramp": True}, "row 6, column D 'A [mol/L]': lies past the end of task t"),
        ({"products.P.tasks.t.charge.W": {"min": "1 L", "max": "2 L"}}, "t.charge.W: is free"),
    ],
)
def test_a_request_that_cannot_be_met(changes, message):
    with pytest.raises(batchopt.InputError) as refused:
        batchopt.fit(series_case().with_values(changes), series_runs())
    assert message in str(refused.value)


def test_a_run_past_the_limit_is_refused(tmp_path):
    rows = "".join(f"1,30,{i},0.5\n" for i in range(limits.RUN_TIMES + 1))
    with pytest.raises(batchopt.InputError, match="the limit is 2,000"):
        read(saved(tmp_path, HEADER + rows))


@pytest.mark.parametrize("marks", [",.", ";,", "\t.", "\t,"])
def test_any_numbers_come_back(tmp_path, marks):
    pick = random.Random(0)
    for _ in range(8):
        rows = [
            [pick.randrange(10 ** pick.randint(1, 7)) / 10**4 for _ in "tAB"]
            for _ in range(pick.randint(1, 6))
        ]
        rows = [(at, pick.choice([value, None]), other) for at, value, other in rows]
        cells = [["" if n is None else f"{n:.4f}".replace(".", marks[1]) for n in row] for row in rows]
        text = "\n".join(map(marks[0].join, [["time [h]", "A [mol/L]", "B [mol/L]"], *cells]))
        (run,) = read(saved(tmp_path, text))
        found = [(one.at, one.value) for one in run.measurements if one.output.component == ("A",)]
        assert found == [row[:2] for row in rows if row[1] is not None]


def test_a_damaged_table_is_read_or_refused(tmp_path):
    pick, refusals = random.Random(0), []
    for _ in range(80):
        place, typed = (
            pick.randrange(len(CLEAN)),
            pick.choices(',;\n"[]()%-.eE019 ARtµ', k=pick.randint(0, 4)),
        )
        try:
            runs = read(saved(tmp_path, CLEAN[:place] + "".join(typed) + CLEAN[place + pick.randint(0, 4) :]))
        except batchopt.InputError as error:
            refusals += error.problems
        else:
            assert all(one.at is None or one.at >= 0 for run in runs for one in run.measurements)
    assert refusals
    assert all("runs.csv" in problem.place for problem in refusals)


def test_area_per_cent_is_a_share_of_the_peaks():
    """Water has no peak, and the three solutes weigh the same."""
    table, responses = series_runs(noise=0), {"A": 1, "B": 1.5, "C": 0.4}
    a, b = table.pop("A [mol/L]"), table.pop("B [mol/L]")
    whole = a + 1.5 * b + 0.4 * (1 - a - b)
    table["A (area %)"], table["B [% a/a]"] = 100 * a / whole, 150 * b / whole
    with pytest.raises(batchopt.InputError, match=r"give components\.A\.response"):
        batchopt.fit(series_case(), table)
    case = series_case().with_values({f"components.{n}.response": one for n, one in responses.items()})
    assert values(batchopt.fit(case, table)) == pytest.approx(list(TRUTH.values()), rel=1e-5)
    at_the_end = table.rename(columns={"Time [h]": "t.time [h]"})
    assert values(batchopt.fit(case, at_the_end)) == pytest.approx(list(TRUTH.values()), rel=1e-5)


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("charge.B [eq]", "this would be on top; head the column 'doses.1.amount'"),
        ("charge.C [eq]", "head the column 'doses.second.rate'"),
        ("B (eq)", "head it 'doses.1.amount [eq]'"),
        ("B dose (eq)", "did you mean 'doses.1.amount'?"),
        ("Feed time (min)", "did you mean 'periods.feed.time'?"),
        ("ratio of B per A [area%]", "is a share of all peaks"),
    ],
)
def test_a_heading_that_misses_its_setting_is_led_to_it(heading, message):
    task = {"time": None, "periods": [{"name": "feed", "time": "4 h"}]}
    task["doses"] = [
        {"component": "B", "amount": "1 mol"},
        {"name": "second", "component": "C", "rate": "1 mol/h"},
    ]
    case = series_case().with_values({f"products.P.tasks.t.{key}": one for key, one in task.items()})
    with pytest.raises(batchopt.InputError) as refused:
        batchopt.fit(case, series_runs().assign(**{heading: 1.5}))
    assert message in str(refused.value)
