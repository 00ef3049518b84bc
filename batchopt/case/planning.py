"""The planner's side of a case: changeovers, dates and the calendar."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field

from batchopt.case.fields import ZERO, Hours, Money, ProductName, UnitNames
from batchopt.case.record import Record
from batchopt.errors import Problem

# A point in the campaign, such as a release or due date.
Moment = Hours


class Changeover(Record):
    """What it takes to turn a unit from one product to another."""

    before: ProductName = Field(alias="from", description="The product that ran last.")
    after: ProductName = Field(alias="to", description="The product that runs next.")
    time: Hours = Field(ZERO, description="Time for which the unit is out of use.")
    cost: Money = Field(ZERO, description="Booked as cleaning.")
    units: UnitNames = Field((), description="Left out, every unit.")


class Calendar(Record):
    """When the plant can work."""


def planning_problems(case: Any) -> Iterator[Problem]:
    """Cross-checks on a Case's dates, changeovers and storage rules."""
    if case.costing == "steady" and case.campaigns == "mixed":
        yield Problem("campaigns", 'mixed campaigns need costing = "scheduled"')
