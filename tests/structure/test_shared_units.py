"""The structure space where a unit may serve several stages, against a listing by brute force."""

import itertools
import random

import pytest

import batchopt
from batchopt.case.design import Stage
from batchopt.case.reading.design_file import read_design
from batchopt.structure.solve import solve_structure
from batchopt.structure.space import StructureSpace
from tests.schedule.plants import lines_of, product, task, unit
from tests.structure.plants import _divisions, _staffs, _suits, random_plant, summaries


def space_of(case):
    return StructureSpace(case, case.products[0], summaries(case)[0])


def plant(kinds, units, policy="UIS", pins=None, **keys):
    tasks = [task(f"t{n}", kind, 2, pin=(pins or {}).get(n, [])) for n, kind in enumerate(kinds)]
    units = [unit(name, name[0], 1000 + 100 * n, 10 + n) for n, name in enumerate(units.split())]
    return batchopt.Case(
        units=units, products=[product("P", 1000, tasks)], storage={"policy": policy}, **keys
    )


def every_structure(case):
    """Each stage takes any set of the units that suit it, whatever the others take."""
    tasks = case.products[0].tasks
    for cuts in itertools.product([True, False] if case.merge_tasks else [True], repeat=len(tasks) - 1):
        options = []
        for a, b in itertools.pairwise([0, *(i + 1 for i, cut in enumerate(cuts) if cut), len(tasks)]):
            able = [u.name for u in case.units if all(_suits(u, t) for t in tasks[a:b])]
            names = tuple(t.name for t in tasks[a:b])
            options.append(
                [
                    Stage(names, tuple(sorted(groups)), policy)
                    for size in range(len(able) + 1)
                    for held in itertools.combinations(able, size)
                    if all(_staffs(held, t) for t in tasks[a:b])
                    for groups in (_divisions(held) if case.in_phase else [[(name,) for name in held]])
                    for policy in (case.storage.after("P0", names[-1]).choices if b < len(tasks) else [None])
                ]
            )
        yield from itertools.product(*options)


@pytest.mark.parametrize("seed", range(16))
def test_listing_counting_and_moves_keep_to_the_space(seed):
    chance = random.Random(seed)
    options = chance.sample(
        ["merge", "in_phase", "combination", "pins", "max_units", "choose", "requires"], 3
    )
    case = random_plant(seed, options, units=4).with_values({"costing": "scheduled", "share_units": True})
    space, expected = space_of(case), set(every_structure(case))
    listed = list(space)
    assert set(listed) == expected
    assert len(listed) == len(expected) == space.count()
    assert set(space.extremes()) <= expected
    for structure in chance.sample(listed, min(len(listed), 20)):
        assert not space.faults(structure)
        assert space.canonical(structure) == structure
        assert {*space.neighbours(structure), space.random(chance)} <= expected


def test_a_shared_unit_moves_between_stages_in_one_step():
    space = space_of(plant("RFR", "R1 R2 F1", share_units=True))

    def staffed(*units):
        return tuple(
            Stage((f"t{n}",), tuple((u,) for u in own.split()), "UIS" if n < 2 else None)
            for n, own in enumerate(units)
        )

    assert staffed("R2", "F1", "R1") in space.neighbours(staffed("R1", "F1", "R2"))
    assert staffed("R1", "F1", "R1 R2") in space.neighbours(staffed("R1 R2", "F1", "R1"))
    assert {staffed("R1", "F1", "R1"), staffed("R1", "F1", "R2")} <= set(space.extremes())


def test_a_unit_may_be_pinned_to_two_tasks_only_if_it_is_shared():
    pins = {0: ["R2"], 2: ["R2"]}
    with pytest.raises(batchopt.InputError, match="share_units = true"):
        plant("RFR", "R1 R2 F1", pins=pins)
    space = space_of(plant("RFR", "R1 R2 F1", pins=pins, share_units=True))
    assert space.count() == 4
    assert all("R2" in first.units and "R2" in last.units for first, _, last in space)


@pytest.mark.parametrize(
    ("kinds", "policy", "sharing", "merging"),
    [("RFR", "NIS", True, False), ("RRF", "UIS", True, True), ("RRF", "NIS", False, True)],
)
def test_only_advice_that_helps_is_given(kinds, policy, sharing, merging):
    (reason,) = space_of(plant(kinds, "R1 F1", policy)).obstacles()
    assert ("set share_units = true" in reason, "merge_tasks" in reason) == (sharing, merging)
    shared = space_of(plant(kinds, "R1 F1", policy, share_units=True)).obstacles()
    assert ["straight into itself" in reason for reason in shared] == [True] * (not sharing)


def test_a_design_may_name_a_unit_in_two_stages_and_rents_it_once():
    storage = {"storage.rental_per_volume": "0.01 USD/h/L"}
    case = plant("RR", "R1", share_units=True).with_values(storage)
    stages = [{"tasks": [name], "units": ["R1"]} for name in ("t0", "t1")]
    _, design = read_design(case, {"products": {"P": {"stages": stages}}})
    (line,) = lines_of(case, design.layout)
    assert (line.rent, line.storage_rent) == (10, 10)
    with pytest.raises(batchopt.InputError, match="unless share_units = true"):
        read_design(plant("RR", "R1"), {"products": {"P": {"stages": stages}}})
    stages[0]["units"] *= 2
    with pytest.raises(batchopt.InputError, match="once in a stage"):
        read_design(case, {"products": {"P": {"stages": stages}}})


@pytest.mark.parametrize("method", ["exact", "ilp", "lb-ls-rs", "pr-ls"])
def test_the_structure_solvers_propose_shared_units(method):
    case = plant("RRFR", "R1 R2 F1", "choose", share_units=True, merge_tasks=True)
    found = solve_structure(case, summaries(case), method=method, keep=5, horizon=None)
    assert found.ranked and {structure for (structure,) in found.ranked} <= set(space_of(case))
