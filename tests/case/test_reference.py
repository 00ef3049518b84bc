"""The generated reference and schema are current, and the examples in the manual load."""

import json
import re
import tomllib

import jsonschema

import batchopt
from batchopt.case.json_schema import case_schema
from batchopt.case.reference import generated
from tests.support import ROOT, STUDIES, shared


def test_the_generated_files_are_current():
    stale = [name for name, text in generated().items() if (ROOT / "docs" / name).read_text("utf-8") != text]
    assert not stale, "regenerate them with: python -m batchopt.case.reference docs"


def test_every_key_is_described():
    schema = case_schema()
    records = {"Case": schema} | schema["$defs"]
    keys = {
        f"{name}.{key}": item
        for name, record in records.items()
        for key, item in record["properties"].items()
    }
    assert [
        key for key, item in keys.items() if "description" not in item and not key.endswith(".model")
    ] == []


def schema_errors(files):
    validator = jsonschema.Draft202012Validator(case_schema())
    # An editor sees a TOML date as text.
    stated = {
        file: json.loads(json.dumps(tomllib.loads(file.read_text("utf-8")), default=str)) for file in files
    }
    cases = {file: keys for file, keys in stated.items() if "synthesis" not in keys}
    assert cases
    return [
        f"{file}: {error.json_path}" for file, keys in cases.items() for error in validator.iter_errors(keys)
    ]


def test_the_schema_takes_the_case_studies_and_refuses_mistakes():
    jsonschema.Draft202012Validator.check_schema(schema := case_schema())
    assert schema_errors([*STUDIES.glob("*/case.toml"), *ROOT.glob("models/*.toml")]) == []
    for mistake in ({"horizn": "1 h"}, {"horizon": 100}, {"costing": "cheap"}):
        assert not jsonschema.Draft202012Validator(schema).is_valid(mistake)


def test_the_schema_takes_the_contract_cases():
    names = ["four-products", "four-vessels", "new-plant", "series-441", "temperature-profile"]
    assert schema_errors(shared(f"cases/{name}.toml") for name in names) == []


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"))


def test_the_examples_in_the_manual_work(write, tmp_path, monkeypatch):
    first, *_, design = blocks("case-format.md", "toml")
    loaded = batchopt.load(write(first, "case.toml"))
    assert batchopt.evaluate(loaded, write(design, "design.toml")).status == "feasible"
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("case-format.md", "python")[0], names)
    assert names["expensive"].units[0].rental == 60
    units = write(blocks("tables.md", "csv")[0], "units.csv")
    assert loaded.with_values({"units": units}).units[0].volume == 2000
