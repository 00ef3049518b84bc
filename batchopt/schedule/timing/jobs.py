"""The pieces of work that are put in order: a batch through one train, and the lots that they make up."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from batchopt.plant.operations import Runs
from batchopt.schedule.plan import Load, Plan
from batchopt.schedule.problem import VisitKey as VisitKey

# By unit: the product that it last ran, and when it was clean.
History = Mapping[str, tuple[str, float]]


class BatchJob(NamedTuple):
    """One batch through one train, and the units that it takes in each stage."""

    plan: Plan
    train: int
    batch: int
    loads: tuple[Load, ...]


# A finished batch's job, after those that must be run to supply it.
Lot = list[BatchJob]


def train_jobs(plan: Plan, train: int) -> list[BatchJob]:
    return [BatchJob(plan, train, batch, loads) for batch, loads in enumerate(plan.trains[train].loads)]


def lots_of(plan: Plan) -> list[Lot]:
    made = [0] * len(plan.trains)

    def make(train: int, upto: int, lot: Lot) -> Lot:
        for batch in range(made[train], upto + 1):
            if needs := plan.trains[train].needs[batch]:
                make(train - 1, max(needs)[0], lot)
            lot.append(BatchJob(plan, train, batch, plan.trains[train].loads[batch]))
            made[train] += 1
        return lot

    return [make(len(made) - 1, batch, []) for batch in range(len(plan.trains[-1].loads))]


def jobs_in(order: Iterable[int], lots: Sequence[Sequence[Lot]]) -> list[BatchJob]:
    """Each number in `order` calls for the next lot of that product."""
    queues = [iter(own) for own in lots]
    return [job for product in order for job in next(queues[product])]


def runs_in(jobs: Iterable[BatchJob]) -> Mapping[str, Runs]:
    tallies: dict[Plan, dict[Load, int]] = {}
    for job in jobs:
        tally = tallies.setdefault(job.plan, {})
        for load in job.loads:
            tally[load] = tally.get(load, 0) + 1
    return {plan.name: plan.runs(tally) for plan, tally in tallies.items()}
