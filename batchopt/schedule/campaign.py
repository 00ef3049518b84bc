"""The schedule of a whole design."""

from collections.abc import Sequence
from dataclasses import replace

from batchopt.case.case import Case
from batchopt.case.planning import start_date
from batchopt.numerics.deadline import Deadline
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.line import Line
from batchopt.plant.operations import Schedule
from batchopt.schedule.effort import Effort
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.mixed import interleaved
from batchopt.schedule.rules import Rules
from batchopt.schedule.sequential import one_at_a_time
from batchopt.schedule.single import Campaign

__all__ = ["Unschedulable", "schedule_lines"]


def schedule_lines(
    case: Case,
    lines: Sequence[Line],
    *,
    thorough: bool = True,
    seed: int = 0,
    deadline: Deadline | None = None,
) -> Schedule:
    """The schedule that is least late and then cheapest. `Schedule.overrun` says what it misses.

    Without `thorough`, only quick rules are tried. Raises Unschedulable.
    """
    effort = Effort(seed, deadline) if thorough else None
    rules = Rules(case)
    campaigns, errors = [], []
    for line in lines:
        try:
            campaigns.append(Campaign.of(rules, line))
        except Unschedulable as error:
            errors.append(error)
    if errors:
        reasons = [reason for error in errors for reason in error.reasons]
        raise Unschedulable(reasons, any(error.proved for error in errors))
    arrange = interleaved if campaigns_of(case).interleaved else one_at_a_time
    return replace(arrange(rules, campaigns, effort), start_date=start_date(case))
