"""A result.json that was edited or cut short is refused on loading."""

import json
import random
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

import batchopt
from tests.case.plant import refusal

STORED = Path(__file__).parent / "stored" / "format-1"
GONE = object()


def damaged(folder, command, path, value):
    keys = json.loads((STORED / f"{command}.json").read_text("utf-8"))
    holder = reduce(getitem, path[:-1], keys)
    if value is GONE:
        del holder[path[-1]]
    else:
        holder[path[-1]] = value
    (folder / "result.json").write_text(json.dumps(keys))
    return folder


@pytest.mark.parametrize(
    ("command", "path", "value", "message"),
    [
        ("optimise", "status", "great", "status: 'great' is not a choice"),
        ("optimise", "status", "infeasible", "cost: is given, though the status is infeasible"),
        ("optimise", "cost", None, "cost: is empty, though the status is optimal"),
        ("optimise", "proved", False, "proved: contradicts the status"),
        ("optimise", "cost rental", "2300", "cost.rental: should be a valid number"),
        ("optimise", "cost rental", float("nan"), "cost.rental: should be a finite number"),
        ("optimise", "cost waste", 100, "cost.total: is 2,300, but its lines add up to 2,400"),
        ("optimise", "tables costs 0 total", 2000, "the products add up to 2,000"),
        ("optimise", "lower_bound", 2400, "lower_bound: is above the cost"),
        ("optimise", "notes", "fine", "notes: should be a valid list"),
        ("optimise", "tables units", GONE, "tables.units: is empty"),
        ("optimise", "tables units 0 batch", GONE, "tables.units.1.batch: is missing"),
        ("optimise", "products P stages 1", GONE, "do not run each task"),
        ("optimise", "products P stages 0 units 0", "V-9", "the unit 'V-9', which its case lacks"),
        ("optimise", "schedule operations 0 end", -1, "schedule.operations.1: ends before it starts"),
        ("optimise", "schedule start_date", "soon", "schedule.start_date"),
        ("size", "purchases 0", GONE, "the purchases add up to"),
        ("size", "cost total", 1e6, "its lines add up to"),
        ("size", "products primer campaign time", "long", "campaign.time"),
        ("synthesise", "cost total", 99, "the first flowsheet costs"),
        ("synthesise", "flowsheets", [], "flowsheets: is empty"),
    ],
)
def test_the_refusal_names_the_damage(tmp_path, command, path, value, message):
    steps = [int(step) if step.isdigit() else step for step in path.split()]
    found = refusal(batchopt.load_result, damaged(tmp_path, command, steps, value))
    assert message in found
    assert "result.json" in found
    assert "run its case again" in found


@pytest.mark.parametrize("command", ["optimise", "size", "synthesise"])
def test_what_opens_can_be_shown(tmp_path, command):
    rng, refused = random.Random(12), 0
    keys = json.loads((STORED / f"{command}.json").read_text("utf-8"))
    for _ in range(150):
        node, path = keys, []
        while node and isinstance(node, dict | list) and (not path or rng.random() < 0.85):
            path.append(rng.choice(list(node) if isinstance(node, dict) else range(len(node))))
            node = node[path[-1]]
        value = rng.choice([GONE, None, "x", -1, True, [], {}, [1]])
        try:
            result = batchopt.load_result(damaged(tmp_path, command, path, value))
        except batchopt.InputError:
            refused += 1
        else:
            assert result.status in str(result), (path, value)
    assert refused > 75
