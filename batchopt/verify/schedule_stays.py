"""Reading a schedule's rows as stays of batches in units, and checking each stay against the recipe."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from batchopt.case.recipe_graph import Connection
from batchopt.plant.operations import ACTIVITIES, Operation
from batchopt.verify.requirements import Activity, ProductRequirements

# Hours by which two moments may differ and still be the same.
MOMENT = 1e-6
# Amounts hold to 1e-6. A scheduler that works to that limit may round past it.
SHARE = 2e-6


@dataclass(slots=True)
class Stay:
    """One batch in the units that share it, from the start of its filling to the end of its emptying."""

    product: str
    stage: int
    batch: int
    rows: dict[str, list[Operation]]  # by unit, in order of time
    amount: float = 0.0
    group: int = 0
    filling: float = 0.0
    filled: float = 0.0
    fed: float = 0.0  # the last of its feed has come: in a filter, when that has filtered it
    started: float = math.inf
    done: float = -math.inf
    emptying: float = 0.0
    emptied: float = 0.0

    @property
    def begin(self) -> float:
        """When its units start on it, after any changeover."""
        return min(rows[rows[0].activity == "changeover"].start for rows in self.rows.values())

    def work(self, task: str) -> tuple[float, float]:
        """When the first of its units starts on a task, and the last ends it."""
        rows = [
            row for own in self.rows.values() for row in own if (row.task, row.activity) == (task, "process")
        ]
        return min(row.start for row in rows), max(row.end for row in rows)

    def intake(self, product: ProductRequirements, link: Connection) -> tuple[float, float, float]:
        """When a link starts to flow into it, when its transfer ends, and when the last of it has come."""
        if not product.product.graph.branched:
            return self.filling, self.filled, self.fed
        spans = [product.intake(link, unit, rows[0].amount, self.amount) for unit, rows in self.rows.items()]
        filling = link in product.charges_into(product.structure[self.stage].tasks[0])
        origin = self.filled if filling else self.work(link.target)[0]
        return origin + spans[0][0], origin + spans[0][1], origin + max(span[2] for span in spans)

    def __str__(self) -> str:
        return f"batch {self.batch} of {self.product} in {'+'.join(self.rows)}"


def read_stays(
    products: Sequence[ProductRequirements],
    operations: Sequence[Operation],
    faults: list[str],
    now: float = 0.0,
) -> list[Stay]:
    """The stays, whose times mean something only if nothing was added to `faults`.

    What began before `now` took the time that it took, whatever the recipe says.
    """
    stage_of = {
        (product.name, task, unit): index
        for product in products
        for index, stage in enumerate(product.structure)
        for task in stage.tasks
        for unit in stage.units
    }
    found: dict[tuple[str, int, int], dict[str, list[Operation]]] = defaultdict(lambda: defaultdict(list))
    for row in operations:
        stage = stage_of.get((row.product, row.task, row.unit))
        if stage is None:
            faults.append(f"the design does not run {row.task} of {row.product} in {row.unit}")
        elif row.activity not in ACTIVITIES or not -MOMENT <= row.start <= row.end < math.inf:
            faults.append(f"{row.unit} has '{row.activity}' from {row.start:g} h to {row.end:g} h")
        else:
            found[row.product, stage, row.batch][row.unit].append(row)
    recipes = {product.name: _StayChecker(product, now) for product in products}
    stays = [Stay(*key, rows) for key, rows in found.items()]
    for stay in stays:
        faults += recipes[stay.product].faults(stay)
    return stays


class _StayChecker:
    """The check of one product's stays against its recipe."""

    def __init__(self, product: ProductRequirements, now: float) -> None:
        self.product, self._now = product, now
        self.groups = [{frozenset(g): index for index, g in enumerate(s.groups)} for s in product.structure]
        self._drains = [product.drains(index) for index in range(len(product.structure))]
        self._filters = [product.filters(index) for index in range(len(product.structure))]
        self._steps: dict[tuple[int, str, float, float], list[Activity]] = {}

    def faults(self, stay: Stay) -> Iterator[str]:
        group = self.groups[stay.stage].get(frozenset(stay.rows))
        if group is None:
            yield f"{stay}: these units do not work in phase as one group"
            return
        stay.group, stay.amount = group, sum(rows[0].amount for rows in stay.rows.values())
        passages = []
        for unit, rows in stay.rows.items():
            rows.sort(key=attrgetter("start", "end"))
            key = stay.stage, unit, rows[0].amount, stay.amount
            if key not in self._steps:
                if fault := self._misfit(stay, unit, rows[0].amount):
                    yield f"{stay}: {fault}"
                    return
                self._steps[key] = self._expected(*key)
            steps = self._steps[key]
            if self._drains[stay.stage]:
                steps = _emptied_as_run(steps, rows)
            if fault := _departure(rows, steps, self._now):
                yield f"{stay}: {fault}"
                return
            passages.append(_passage(stay, rows))
        if None in passages:
            yield f"{stay}: some of its time in the unit is in no activity"
        elif passage := passages[0]:
            stay.filling, stay.filled, stay.emptying, stay.emptied = passage
            stay.fed = self._filtered(stay) if self._filters[stay.stage] else stay.filled
            if any(other and math.dist(passage, other) > 2 * MOMENT for other in passages[1:]):
                yield f"{stay}: units in phase must fill and empty together"

    def _misfit(self, stay: Stay, name: str, amount: float) -> str | None:
        stage, unit = self.product.structure[stay.stage], self.product.case.unit_named[name]
        if not 0 < amount < math.inf:
            return f"its amount is {amount:g}"
        if not math.isclose(amount, stay.amount * self.product.shares(list(stay.rows))[name], rel_tol=SHARE):
            return "units in phase must share a batch by their working volumes"
        for cause, most in self.product.capacities(stage, name):
            if amount > most * (1 + SHARE):
                return f"{amount:.7g} overfills {name}, which takes {most:.7g} ({cause})"
        fill = self.product.least_fill(stage, name, amount)
        if fill < unit.min_fill * (1 - 2 * SHARE):
            return f"it fills {fill:.4g} of {name}, below its min_fill of {unit.min_fill:g}"
        return None

    def _expected(self, stage: int, unit: str, amount: float, batch: float) -> list[Activity]:
        steps = self.product.activities(stage, unit, amount, batch)
        return [step for step in steps if step.hours > 1e-8 or step.kind == "process"]

    def _filtered(self, stay: Stay) -> float:
        work = self.product.structure[stay.stage].tasks[0], "process"
        return max(
            row.start + self.product.feeding(stay.stage, unit, row.amount)
            for unit, rows in stay.rows.items()
            for row in rows
            if (row.task, row.activity) == work
        )


def _emptied_as_run(steps: list[Activity], rows: list[Operation]) -> list[Activity]:
    """The steps with the rows' own emptying, whose time is checked against the filter that takes it."""
    last = max(n for n, step in enumerate(steps) if step.kind == "process")
    worked = max((n for n, row in enumerate(rows) if row.activity == "process"), default=0)
    moves = [Activity(r.task, "transfer", r.end - r.start) for r in rows[worked:] if r.activity == "transfer"]
    return [*steps[: last + 1], *moves[:1], *(step for step in steps if step.kind == "cleaning")]


def _departure(rows: list[Operation], steps: list[Activity], now: float) -> str | None:
    """The first way in which a unit's rows for one batch are not the recipe's steps."""
    index, clock = 0, -math.inf
    for row in rows:
        if row.start < clock - MOMENT:
            return f"its {row.activity} at {row.start:g} h overlaps the activity before"
        if row.amount != rows[0].amount:
            return f"its amount changes at {row.start:g} h"
        clock = row.end
        if row.activity == "hold" or (row.activity == "changeover" and row is rows[0]):
            continue
        if index == len(steps):
            return f"its {row.activity} at {row.start:g} h is not in the recipe"
        task, activity, hours = steps[index]
        index += 1
        if row.activity != activity or row.task != task:
            return f"{activity} of {task} must come next at {row.start:g} h, not {row.activity} of {row.task}"
        if abs(row.end - row.start - hours) > MOMENT and row.start >= now - MOMENT:
            return f"{activity} of {task} takes {hours:.7g} h, not {row.end - row.start:.7g} h"
    return f"it lacks {steps[index][1]} of {steps[index][0]}" if index < len(steps) else None


def _passage(stay: Stay, rows: list[Operation]) -> tuple[float, float, float, float] | None:
    """The start and end of filling and of emptying, or None if the rows between them leave a gap."""
    inside = [n for n, row in enumerate(rows) if row.activity in ("transfer", "process", "hold")]
    held = rows[inside[0] : inside[-1] + 1]
    clock = held[0].start
    for row in held:
        if row.start > clock + MOMENT:
            return None
        clock = row.end
        if row.activity == "process":
            stay.started, stay.done = min(stay.started, row.start), max(stay.done, row.end)
    first, last = held[0], held[-1]
    filled = first.end if first.activity == "transfer" else first.start
    return first.start, filled, last.start if last.activity == "transfer" else last.end, last.end
