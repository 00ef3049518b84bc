"""The cost check passes honest designs, and reads a schedule's batches from its rows."""

from dataclasses import replace

import pytest

from batchopt.case.design import Design, ProductDesign
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.verification import Rejected
from batchopt.numerics.deadline import Deadline
from batchopt.plant.operations import Detail, Operation, Schedule
from tests.schedule.plants import BRIEF, line, lines_of, random_plant, random_tank_farm, unit
from tests.support import searching


def confirm(case, lines):
    design = Design({made.product.name: ProductDesign(made.structure) for made in lines})
    return searching(case, params=SearchParams(scheduler=BRIEF)).evaluator.verify(
        design, Deadline(), thorough=False
    )


@pytest.mark.parametrize("plant", [random_plant, random_tank_farm])
def test_honest_designs_pass(plant):
    passed = 0
    for seed in range(60):
        try:
            confirm(*plant(seed))
            passed += 1
        except Rejected as rejection:
            assert "failed its check" not in str(rejection), seed
    assert passed >= 30


def test_batches_of_any_size_in_any_unit_pass(monkeypatch):
    task = {"time": {"formula": "batch_volume / 100"}, "cleaning_cost": {"formula": "batch_volume^2 / 1e4"}}
    case = line([1], 1200, units=[unit("A", "U1", rental=2), unit("B", "U1", rental=3)], tasks={1: task})
    rows = (
        Operation("P", 1, "t1", "A", "process", 0.0, 2.0, 200.0),
        Operation("P", 2, "t1", "B", "process", 0.0, 7.0, 700.0),
        Operation("P", 3, "t1", "A", "process", 2.0, 5.0, 300.0),
    )
    runs = {"P": ((((200.0, 1), (300.0, 1)), ((700.0, 1),)),)}
    schedule = Schedule({"P": (0.0, 7.0)}, runs, (), Detail(rows, ()))
    monkeypatch.setattr("batchopt.schedule.arrangement.Arrangement.schedule", lambda _: schedule)
    assert confirm(case, lines_of(case)).cost.total == pytest.approx(7 * (2 + 3) + 4 + 49 + 9)
    # Rent from before the first batch is as wrong as rent that ends too soon.
    schedule = replace(schedule, campaigns={"P": (-1.0, 7.0)})
    with pytest.raises(Rejected, match="P runs from 0 h to 7 h"):
        confirm(case, lines_of(case))
