"""Other counts of batches for a schedule, as starts for a fit of the settings."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from batchopt.schedule.arrangement import Choices
from batchopt.schedule.batching import TrainBatching
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.problem import ScheduledProduct, SchedulingProblem


def recounted(problem: SchedulingProblem, choices: Choices, stride: int) -> Iterator[Choices]:
    """The choices with about `stride` fewer or more batches. They need not fit their units."""
    for product in problem.products if not problem.policy.interleaved else ():
        own = choices.batches[product.name]
        trains = [TrainBatching(product, index) for index in range(len(own))]
        for step in (-stride, stride):
            for option in dict.fromkeys(map(tuple, _counts(product, list(map(len, own)), step))):
                if all(0 < count <= train.most for train, count in zip(trains, option, strict=True)):
                    with suppress(Unschedulable):
                        batches = tuple(map(TrainBatching.resized, trains, own, option))
                        sequence = [key for key in choices.sequence if key[0] != product.name]
                        exits = {**choices.exits, product.name: ()}
                        yield Choices(
                            {**choices.batches, product.name: batches}, exits, sequence, choices.idle
                        )


def _counts(product: ScheduledProduct, counts: Sequence[int], step: int) -> Iterator[list[int]]:
    """By train: with `step` more in one train, in a run of trains, or in all."""
    indices, paces = range(len(counts)), (min(counts), max(counts))
    yield from ([n + step * (index == moved) for index, n in enumerate(counts)] for moved in indices)
    yield from ([n + step * (index < cut) for index, n in enumerate(counts)] for cut in indices[2:])
    yield from ([n + step * (index > cut) for index, n in enumerate(counts)] for cut in indices[:-2])
    yield from ([round(n * (1 + step / pace)) for n in counts] for pace in paces)
    yield from ([pace + step] * len(counts) for pace in paces if product.tight)
    for moved, train in enumerate(product.trains if abs(step) == 1 else ()):
        # Parallel units gain time only by a whole round of batches.
        for width in sorted({len(product.stages[stage].groups) for stage in train}):
            yield [n + step * width * (index == moved) for index, n in enumerate(counts)]
