"""Every plan with orders and resources passes the checker, mended ones too, and no corrupted one does."""

import random
from dataclasses import replace
from functools import cache

import pytest

import batchopt
from batchopt.search.options import read_options
from batchopt.verify.schedule import check_schedule
from batchopt.verify.schedule_kept import kept_faults
from tests.schedule.order_books import HASTY, order, random_order_book
from tests.schedule.plants import lines_of

SEEDS = range(14)


@pytest.fixture(autouse=True)
def _hasty(monkeypatch):
    for home in ("api", "replanning"):
        monkeypatch.setattr(
            f"batchopt.{home}.read_options", lambda **keys: replace(read_options(**keys), scheduler=HASTY)
        )


@cache
def planned(seed):
    """The case and its plan, on time or not. None where the plant cannot run it at all."""
    case, design = random_order_book(seed)
    result = batchopt.evaluate(case, design)
    assert not [reason for reason in result.reasons if "failed its check" in reason], seed
    result = result.nearest or result
    return (case, result) if result.schedule else None


def plans():
    found = list(filter(None, map(planned, SEEDS)))
    assert len(found) >= 0.75 * len(SEEDS)
    return found


def faults(case, result, **detail):
    schedule = replace(result.schedule, source=result.schedule._detail._replace(**detail))
    return " ".join(check_schedule(case, lines_of(case, result.design.layout), schedule))


def test_a_delivery_that_is_gone_changed_or_from_another_batch_is_a_fault():
    tried = 0
    for case, result in plans():
        assert not faults(case, result)
        for place, part in enumerate(parts := result.schedule.deliveries):
            rest = parts[:place] + parts[place + 1 :]
            for wrong in ((), (part._replace(amount=1.05 * part.amount),), (part._replace(batch=999),)):
                assert "order" in faults(case, result, deliveries=rest + wrong)
                tried += 1
            if place == 1:
                break
    assert tried > 30


def test_an_order_filled_before_its_release_is_a_fault():
    tried = 0
    for case, result in plans():
        for part in result.schedule.deliveries[-1:]:
            last = next(product.tasks[-1].name for product in case.products if product.name == part.product)
            start = max(
                r.start
                for r in result.schedule.operations
                if r[:3] == (part.product, part.batch, last) and r.activity == "process"
            )
            later = {f"orders.{part.order}.release": f"{start + 0.1} h", f"orders.{part.order}.due": "9999 h"}
            assert "before the release" in faults(case.with_values(later), result)
            tried += 1
    assert tried > 5


def test_a_resource_past_its_capacity_or_its_shifts_is_a_fault():
    tried = 0
    for case, result in plans():
        if result.schedule.resources[0].peak:
            assert "of crew is in use" in faults(case.with_values({"resources.crew.capacity": 0.9}), result)
            brief = [{"days": "Sun", "start": "03:00", "end": "03:01"}]
            assert "outside the shifts" in faults(case.with_values({"resources.crew.shifts": brief}), result)
            assert "peaks at" in faults(case, result, resources=())
            tried += 1
    assert tried > 5


def test_a_forbidden_changeover_and_a_fixed_batch_elsewhere_are_faults():
    tried = 0
    for case, result in plans():
        for _, before, after in result.schedule.turns[:1]:
            barred = {"changeovers": [{"from": before, "to": after, "forbidden": True}]}
            assert "may not turn" in faults(case.with_values(barred), result)
            tried += 1
        fixed = {"product": "A", "batch": 1, "start": f"{result.campaign_time + 1} h"}
        assert "is fixed to" in faults(case.with_values({"fixed_batches": [fixed]}), result)
    assert tried > 3


def test_a_mended_plan_keeps_all_that_had_begun_and_the_checker_sees_any_change():
    mended = 0
    for seed, (case, result) in enumerate(plans()):
        chance = random.Random(seed)
        now, keys = round(chance.uniform(0.1, 0.7) * result.campaign_time, 1), case.to_dict()
        outage = {"unit": chance.choice(result.design.units), "start": f"{now} h", "duration": "9 h"}
        keys["calendar"]["outages"] = [*keys["calendar"].get("outages", ()), outage]
        if case.orders and case.campaigns == "mixed":
            keys["orders"].append(
                order("rush", case.orders[0].product, release=now, due=now + 40, late_cost=5)
            )
        new = batchopt.replan(changed := batchopt.Case(**keys), result, now)
        assert not [reason for reason in new.reasons if "failed its check" in reason], seed
        if not (schedule := (new.nearest or new).schedule):
            continue
        begun = [
            row for row in result.schedule.operations if row.start < now - 1e-6 and row.activity != "hold"
        ]
        rows = list(schedule.operations)
        kept = [row for row in rows if row.start < now - 1e-6 and row.activity != "hold"]
        assert [row[:5] for row in sorted(kept)] == [row[:5] for row in sorted(begun)]
        assert [row[5:] for row in sorted(kept)] == [pytest.approx(row[5:]) for row in sorted(begun)]
        for row in chance.sample(kept, min(len(kept), 2)):
            changes = (
                {"start": row.start - 0.01},
                {"end": row.end + 0.01},
                {"unit": "X"},
                {"amount": row.amount / 2},
            )
            for wrong in ([], *([row._replace(**change)] for change in changes)):
                others = [other for other in rows if other is not row] + wrong
                corrupted = replace(schedule, source=schedule._detail._replace(operations=tuple(others)))
                assert list(kept_faults(changed, result.schedule, corrupted, now)), seed
        mended += 1
    assert mended >= 0.6 * len(SEEDS)
