"""Input past a stated limit, and the way in which the commands refuse."""

import pytest
import tomli_w

import batchopt
from batchopt.case import limits
from batchopt.cli import main
from tests.case.plant import (
    HEADER,
    REACTING,
    ROWS,
    TASKS,
    UNITS,
    case,
    delimited,
    edited,
    keys,
    planned,
    refusal,
    workbook,
)


def test_a_plant_may_have_as_many_units_as_the_limit_and_no_more(write):
    rows = [HEADER, *ROWS, *([f"U{i}", "mixer", 1, 1] for i in range(limits.UNITS - 3))]
    assert len(case(units=write(delimited(rows[:-1]))).units) == limits.UNITS
    assert "more units than the limit of 2000" in refusal(case, units=write(delimited(rows)))
    assert "units: there are 2004; the limit is 2000" in refusal(case, units=UNITS * 501)


def test_tasks_steps_and_nesting(write):
    assert "the limit is 100" in refusal(
        case, products=[{"name": "P", "demand": "1 kg", "tasks": TASKS * 51}]
    )
    steps = edited(REACTING, {'max = "373.15 K"': 'max = "373.15 K", steps = 501'})
    assert "steps from 1 to 500" in refusal(batchopt.load, write(steps, "case.toml"))
    for deep in (
        "a = " + "[" * 50 + "]" * 50,
        "a = " + "[" * 5000,
        "a" + ".a" * 5000 + " = 1",
        '{"a":' * 5000,
    ):
        assert "nest more than 40 deep" in refusal(batchopt.load, write(deep, "case.toml"))


def test_sizes_of_files_and_tables(write, monkeypatch):
    assert "more columns than the limit" in refusal(case, units=write(delimited([HEADER + ["x"] * 500])))
    monkeypatch.setattr(limits, "TABLE_ROWS", 60)
    assert "limit of 60" in refusal(planned, changeovers=write("from,to,time\n" + "Red,Green,1 h\n" * 61))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    padded = workbook([HEADER, *ROWS], xml=[(b"<sheetData>", b"<sheetData>" + b" " * 10**6)])
    assert "unpacks to more than the limit of 1 MB" in refusal(case, units=write(padded))
    assert "larger than the limit of 20 MB" in refusal(batchopt.load, write(b" " * (limits.FILE_BYTES + 1)))


def test_include_cycles_and_depth(write):
    write('include = "a.toml"', "b.toml")
    assert "cycle (a.toml -> b.toml -> a.toml)" in refusal(
        batchopt.load, write('include = "b.toml"', "a.toml")
    )
    files = [write(f'include = "{level + 1}.toml"', f"{level}.toml") for level in range(9)]
    write(tomli_w.dumps(keys()), "9.toml")
    assert batchopt.load(files[1]) == case()
    assert "deeper than the limit of 8" in refusal(batchopt.load, files[0])


def test_more_batches_than_the_limit_are_refused_by_name():
    huge = case(costing="scheduled").with_values({"products.P.demand": "1e9 t"})
    assert f"{limits.BATCHES:,}" in str(batchopt.optimise(huge))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["optimise", "absent.toml"], "no such file"),
        (["optimise", "broken.toml"], "not valid TOML"),
        (["optimise", "units.xlsx"], "not text"),
        (["optimise", "case.toml", "--set", "units=units.xlsx"], "row 2, column C"),
        (["optimise", "case.toml", "--set", "horizon"], "expected PATH=VALUE"),
        (["evaluate", "case.toml", "--design", "broken.toml"], "not valid TOML"),
    ],
)
def test_bad_input_exits_2_and_leaves_earlier_output(
    write, tmp_path, monkeypatch, capsys, arguments, message
):
    write(tomli_w.dumps(keys()), "case.toml")
    write("units = [", "broken.toml")
    write(workbook([HEADER, ["M", "mixer", "big", 1], *ROWS]), "units.xlsx")
    earlier = {write("earlier", f"out/{name}") for name in ("result.json", "gantt.png")}
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as caught:
        main([*arguments, "--out", "out"])
    out, err = capsys.readouterr()
    assert (caught.value.code, out) == (2, "")
    assert message in err
    assert "Traceback" not in err
    assert {file: file.read_text() for file in (tmp_path / "out").iterdir()} == dict.fromkeys(
        earlier, "earlier"
    )
