"""The counts of Barrera's sections 5.4 and 7, as corrected, and brute force."""

import itertools
import math
import random

import pytest

import batchopt
from batchopt.structure.space import StructureSpace
from tests.structure.plants import (
    OPTIONS,
    barrera_plant,
    every_structure,
    lucretex_plant,
    plant,
    random_plant,
    summaries,
    task,
    unit,
)
from tests.support import STUDIES


def space_of(case):
    return StructureSpace(case, case.products[0], summaries(case)[0])


def count(case):
    (number,) = batchopt.check(case).structures.values()
    return number


@pytest.mark.parametrize(
    ("first", "second", "rate", "cost"),
    [
        ("2", "34", 75, 80_000),
        ("24", "3", 75, 80_000),
        ("3", "24", 125, 48_000),
        ("4", "23", 120, 50_000),
        ("23", "4", 120, 50_000),
        ("34", "2", 45, 133_333.33),
    ],
)
def test_table_5_2(first, second, rate, cost):
    stages = [
        {"tasks": [name], "units": [f"V-{number}" for number in numbers]}
        for name, numbers in (("prepare", first), ("react", second))
    ]
    case = batchopt.load(STUDIES / "four-vessels" / "case.toml")
    result = batchopt.evaluate(case, {"products": {case.products[0].name: {"stages": stages}}})
    assert result.campaign_time == pytest.approx(50_000 / rate)
    assert result.cost.total == pytest.approx(cost)


def test_table_5_3():
    shapes = [tuple(len(stage.units) for stage in s) for s in space_of(barrera_plant(0, 1, 3, 5))]
    full = [shape for shape in shapes if sum(shape) == 5]
    assert {shape: full.count(shape) for shape in full} == {
        **dict.fromkeys([(3, 1, 1), (1, 3, 1), (1, 1, 3)], 20),
        **dict.fromkeys([(2, 2, 1), (2, 1, 2), (1, 2, 2)], 30),
    }


@pytest.mark.parametrize("stages", range(1, 6))
def test_table_5_4(stages):
    for units in range(stages, 11):
        expected = sum(
            (-1) ** j * math.comb(stages, j) * (stages + 1 - j) ** units for j in range(stages + 1)
        )
        assert space_of(barrera_plant(0, 1, stages, units)).count() == expected


@pytest.mark.parametrize(
    ("size", "expected"),
    [((1, 3, 7), 10_206), ((1, 3, 8), 46_620), ((1, 3, 9), 204_630), ((3, 3, 8), 46_620**3)],
)
def test_the_counts_that_the_thesis_misprints(size, expected):
    assert count(barrera_plant(0, *size)) == expected


@pytest.mark.parametrize(
    ("reactors", "columns", "expected"),
    [((2, 4), (2, 6), 30_100), ((1, 3), (1, 6), 441), ((1, 5), (1, 4), 465)],
)
def test_types_multiply(reactors, columns, expected):
    sizes = {"reactor": reactors, "column": columns}
    units = [unit(f"{kind}{i}", kind, 500 + i) for kind, (_, n) in sizes.items() for i in range(n)]
    tasks = [task(f"{kind}{i}", kind) for kind, (n, _) in sizes.items() for i in range(n)]
    assert count(plant(units, tasks)) == expected


# By the numbers of mixed, reaction and distillation stages: the rows, and the structures in each.
TABLE_7_8 = {
    (1, 0, 0): (1, 1),
    (1, 1, 0): (2, 17),
    (1, 0, 1): (1, 15),
    (1, 1, 1): (5, 255),
    (1, 1, 2): (3, 850),
    (1, 2, 0): (1, 73),
    (1, 2, 1): (4, 1095),
    (1, 2, 2): (3, 3650),
    (0, 2, 2): (1, 22_140),
    (0, 3, 2): (1, 53_520),
    (0, 2, 3): (1, 39_270),
    (0, 3, 3): (1, 86_670),
}


def test_table_7_8_row_by_row():
    names, rows = ["r1", "r2", "d1", "d2", "r3", "d3"], {}
    for cuts in itertools.product([True, False], repeat=5):
        ends = [0, *(i + 1 for i, cut in enumerate(cuts) if cut), 6]
        stages = [names[a:b] for a, b in itertools.pairwise(ends)]
        letters = ["".join(sorted({name[0] for name in stage})) for stage in stages]
        merged = [stage for stage in stages if len(stage) > 1]
        case = lucretex_plant(merge_tasks=merged or False, storage={"policy": "UIS"})
        if number := space_of(case).count():
            rows.setdefault(tuple(map(letters.count, ("dr", "r", "d"))), []).append(number)
    assert rows == {shape: [number] * times for shape, (times, number) in TABLE_7_8.items()}


@pytest.mark.parametrize(
    ("policy", "twins", "expected"),
    [
        ("UIS", True, 220_878),
        ("choose", True, 4_671_331),
        ("UIS", False, 604_453),
        ("choose", False, 13_163_695),
    ],
)
def test_table_7_8_in_all(policy, twins, expected):
    case = lucretex_plant(storage={"policy": policy})
    if not twins:
        case = case.with_values({"units.R1.rental": "51 USD/h", "units.R3.rental": "71 USD/h"})
    assert count(case) == expected
    assert f"{expected:,}" in str(batchopt.check(case))


@pytest.mark.parametrize("seed", range(25))
def test_count_list_and_moves_agree_with_brute_force(seed):
    rng = random.Random(seed)
    case = random_plant(seed, rng.sample(OPTIONS, 7), units=4 + seed % 2, types=1 + seed % 2)
    space = space_of(case)
    expected = {space.canonical(structure) for structure in every_structure(case, case.products[0])}
    listed = list(space)
    assert space.count() == len(listed) == len(expected)
    assert set(listed) == expected
    assert bool(space.obstacles()) == (not expected)
    if expected:
        start = space.random(rng)
        assert {start, *space.neighbours(start), *space.extremes()} <= expected
        assert space.faults(start) == []
