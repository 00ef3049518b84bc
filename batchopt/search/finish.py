"""The end of every search: its best candidates brought onto the accurate model, and verified."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, takewhile

from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.correction import on_accurate_model
from batchopt.evaluation.evaluator import Evaluator
from batchopt.evaluation.verification import Rejected, Verified
from batchopt.numerics.deadline import Deadline
from batchopt.performance.marginals import Marginals
from batchopt.search.method import Search, SearchReport

# Runners-up get so many seconds each for their schedules, and a thorough one within this share of the best.
_RUNNER_UP_SECONDS, _CLOSE = 1.5, 0.03
# Runners-up are still checked for so many seconds past the deadline, which is enough in a small case.
_GRACE = 0.3
_FALLBACKS = 6  # former incumbents that are tried if every design fails its checks


@dataclass(frozen=True)
class Finalist:
    """A verified design, with the candidate that it was and the evaluator that is exact there."""

    verified: Verified
    candidate: Candidate
    evaluator: Evaluator
    marginals: Marginals | None


def polish(search: Search, widely: bool = False) -> None:
    search.archive.phase = "polishing"
    for candidate in search.evaluator.polish(search.archive.ranked(), search.budget, widely):
        search.archive.offer(candidate)


def finalists(
    search: Search, keep: int, budget: Deadline, explain: bool = False, quick: bool = False
) -> list[Finalist]:
    """The `keep` best designs that pass every check, cheapest first. Raises Rejected if none does.

    To `explain` the first is to find its marginal values. `quick` spares the thorough search for a schedule.
    """
    search.archive.phase = "checking"
    kept: list[Finalist] = []
    rejections, grace = [], Deadline(budget.remaining + _GRACE)
    former = takewhile(lambda _: not kept, sorted(search.archive.former)[:_FALLBACKS])
    for candidate in chain(islice(_contenders(search), keep + 10), former):
        if len(kept) == keep or (
            kept and budget.expired and (grace.expired or not search.params.tuned_settings)
        ):
            break
        search.archive.offer(candidate)  # shows progress
        share = budget.share(0.8)
        # With one product only the batches are left to choose, which gains less the more there are.
        reach = _CLOSE / (1 if len(candidate.layout) > 1 else candidate.fewest_batches**0.5)
        close = candidate.cost <= search.best.cost + reach * abs(search.best.cost)
        exact, evaluator = on_accurate_model(search.evaluator, candidate, share, sharpen=not kept)
        marginals = evaluator.marginals(exact, share) if explain and not kept and exact.feasible else None
        limit = Deadline(_RUNNER_UP_SECONDS, share) if kept else share
        try:
            verified = evaluator.verify(
                search.problem.design(exact.layout, exact.x),
                limit,
                not quick and (close or not kept),
                like=exact,
            )
            kept.append(Finalist(verified, exact, evaluator, marginals))
        except Rejected as rejection:
            rejections.append(rejection)
    if not kept:
        raise next(iter(rejections), Rejected(["no design was found in the time allowed"], certain=False))
    return sorted(kept, key=lambda finalist: finalist.verified.price.objective)


def stopped_early(search: Search, report: SearchReport) -> Iterator[str]:
    """A note if the search was cut short before a proof."""
    if (search.budget.expired or search.archive.hurried) and not report.closes(search.archive.incumbent):
        cause = "Ctrl-C" if search.budget.interrupted else "The time limit"
        yield f"{cause} stopped the search early; a longer one may find a better design."


def left_out(search: Search, kept: int, budget: Deadline) -> Iterator[str]:
    """A note if there was no time to check all the runners-up."""
    if budget.expired and kept < len(list(islice(_contenders(search), search.params.keep))):
        yield "Some runners-up are left out, as there was no time to check them."


def unconverged(search: Search, best: Finalist) -> Iterator[str]:
    """A note if the local solve behind a design stopped short of an optimum, with time to spare."""
    optimum = best.candidate.optimum
    if optimum and not optimum.converged and not search.budget.expired:
        yield (
            "The search for this design's settings did not converge, so others may be cheaper. "
            "Look for a formula with a jump or no finite slope, or give the settings a `start`."
        )


def _contenders(search: Search) -> Iterator[Candidate]:
    """The incumbent is tried even if it fails on the fast model or on the quick schedule."""
    ranked = search.archive.ranked()
    return chain(ranked[:1], takewhile(lambda candidate: candidate.feasible, ranked[1:]))
