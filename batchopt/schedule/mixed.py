"""Batches of several products, interleaved on one layout."""

from collections import Counter
from collections.abc import Sequence

from batchopt.plant.operations import Schedule
from batchopt.plant.storage_points import storage_points
from batchopt.schedule.detail import spell_out
from batchopt.schedule.effort import Effort
from batchopt.schedule.rules import Rules
from batchopt.schedule.single import Campaign
from batchopt.schedule.timetable import Timetable


def interleaved(rules: Rules, campaigns: Sequence[Campaign], effort: Effort | None) -> Schedule:
    table = Timetable(rules, [job for c in campaigns for job in c.jobs], rules.release)
    table.occupy(table.visits)
    points = storage_points(rules.case, [c.plan.line for c in campaigns])
    for point in points:
        table.confine(point)
    ends = table.ends(table.network.earliest())
    return Schedule(
        {name: (0.0, round(end, 9)) for name, end in ends.items()},
        {
            c.name: c.plan.runs(Counter(v.load for v in table.visits if v.job.plan is c.plan))
            for c in campaigns
        },
        tuple(table.turns),
        lambda: spell_out(table, points),
    )
