"""The activities of one batch in one group of units, each with its time and its needs."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from batchopt.schedule.calendar import INSTANT, Shifts
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Load
from batchopt.schedule.problem import Needs, ScheduledProduct, ScheduledResource

_NAMES = {
    "setup": "the set-up of ",
    "process": "",
    "transfer": "the transfer after ",
    "cleaning": "the cleaning after ",
}


class TimedActivity(NamedTuple):
    """One activity of a group. It takes as long as its slowest unit, and claims for them all."""

    task: str
    kind: str
    hours: float
    shifts: Shifts | None
    claims: tuple[tuple[int, float], ...]

    def check(self, product: str, resources: Sequence[ScheduledResource]) -> None:
        """Raises Unschedulable if it could run at no time."""
        if self.shifts and self.hours > (longest := self.shifts.longest) + INSTANT:
            who = " and ".join(resources[place].name for place, _ in self.claims) or "an operator"
            fault = f"{self} needs {who} for {self.hours:.6g} h, but the longest shift is {longest:.6g} h"
            hint = "lengthen the shifts, split the task, or say by `uses` which activities are attended"
            raise Unschedulable([f"{product}: {fault}; {hint}"])
        for place, amount in self.claims:
            name, capacity, unit = resources[place]
            if amount > capacity * (1 + 1e-9):
                taken, held = (f"{value:.6g} {unit}".strip() for value in (amount, capacity))
                raise Unschedulable([f"{product}: {self} needs {taken} of {name}, whose capacity is {held}"])

    def __str__(self) -> str:
        return _NAMES[self.kind] + self.task


def activities(product: ScheduledProduct, load: Load) -> list[TimedActivity]:
    """The first set-up, the filling, the tasks' work and later set-ups, the emptying and the cleaning."""
    if load.activities is not None:
        return load.activities
    tasks, timings = product.stages[load.stage].tasks, load.timings
    links = [product.link_to[load.stage]] if load.stage in product.link_to else []
    if product.feeds:
        links = [
            feed.link for feed in product.feeds if feed.taker == load.stage and feed.link and feed.filling
        ]
    feeders = [product.stages[link.feeder].tasks[-1] for link in links]

    def timed(task: str, kind: str, hours: float, needs: Needs | None) -> TimedActivity:
        shifts, claims = needs if needs and hours > 0 else Needs()
        return TimedActivity(task, kind, hours, shifts, tuple((r, a * len(timings)) for r, a in claims))

    found = []
    for index, task in enumerate(tasks):
        found.append(
            timed(task.name, "setup", max(t.setups[index] for t in timings), task.needs.get("setup"))
        )
        hours = max(timing.processes[index] for timing in timings)
        found.append(timed(task.name, "process", hours, task.needs.get("process")))
    filling = Needs()
    for link, feeder in zip(links, feeders, strict=True):
        # A transfer from unit to unit is one activity, and the unit that gives claims for it.
        own = feeder.needs.get("transfer", Needs())
        filling |= own if link.storage else own._replace(claims=())
    found.insert(1, timed((feeders or tasks)[0].name, "transfer", timings[0].fill, filling))
    found.append(timed(tasks[-1].name, "transfer", timings[0].empty, tasks[-1].needs.get("transfer")))
    cleaned = [task for task in tasks if "cleaning" in task.needs]
    needs = reduce(or_, (task.needs["cleaning"] for task in cleaned), Needs())
    found.append(timed("+".join(task.name for task in cleaned), "cleaning", load.cleaning, needs))
    load.activities = found
    return found
