"""The parameters of a search: the user's choices, and every tuning constant."""

import math
from dataclasses import dataclass, field, replace

from batchopt.evaluation.problem import DesignProblem
from batchopt.numerics.nlp.problem import NLPSolver
from batchopt.numerics.nlp.trust_region import TrustRegion
from batchopt.numerics.numeric_block import NumericBlock
from batchopt.schedule.solvers.budget import SchedulerParams


@dataclass(frozen=True, kw_only=True)
class SearchParams:
    """How to search. Budgets count work and never seconds, so that a seed gives one result."""

    seed: int = 0
    jobs: int = 1
    keep: int = 6  # the best design and its runners-up
    structure_method: str | None = None
    ending: str | None = None

    # The back ends of a local solve. A later one goes on where the last did not converge.
    nlp_solvers: tuple[NLPSolver, ...] = (TrustRegion(),)
    tolerance: float = 1e-9  # the relative change of cost at which a solve ends
    final_tolerance: float = 1e-11  # and the same for the design that is returned
    # The fast model is refined while its error is above this. A correction removes what is left.
    model_error: float = 1e-4
    finest_level: int = 6

    starts: int = 40  # the most for one layout
    fewest_starts: int = 4
    rescue_samples: int = 200  # where no start has met the specifications
    start_runs: float = math.inf  # runs of the recipe, after which a layout gets no more starts
    hopeless: float = math.inf  # a slow solve ends if it stays this share above the incumbent's cost
    solves: int = 400  # of layouts, in one pass over the frontier
    batch: int = 4  # layouts solved between two looks at the frontier
    incumbents: int = 6  # the best designs, around which the search goes on
    widened: int = 3  # and so many of them have their neighbours ranked
    proposals: int = 5  # for each of them, the structures proposed at the settings of the best
    neighbours: int = 40  # the most that one ranking gives
    costed_neighbours: int = 2000  # where they must be costed one by one
    glancing_work: float = 1_200_000  # on the schedules of those, in visits timed
    # A ranking takes this share of the true curvature, and may still be too dear by this share of the cost.
    optimism: float = 0.8
    estimate_error: float = 3e-4
    # Plants are sized for so many longer campaigns and as many shorter, this ratio apart. The search restarts
    # from a few of those that come within a margin of the incumbent's cost.
    sizes: int = 10
    size_step: float = 1.1
    kicked_stages: int = 150  # over the square of the stages: the random restarts at each size
    resized_starts: int = 3
    resized_margin: float = 0.02
    least_gain: float = 2e-5  # the share of the cost that is worth another ranking
    reach: float = 8.0  # a restart goes on while so many steps like its next would reach the incumbent
    near: float = 0.01  # settings this close, as a share of their ranges, have the same best structures
    # The price of a violation in a candidate's merit: among starts, and where other settings may remove it.
    start_penalty: float = 3.0
    penalty: float = 0.15

    # A campaign is short if its schedule adds this share to its steady cost. Distant layouts are then tried:
    # so many at most, within so many batches scheduled in all.
    short_campaign: float = 0.03
    distant_layouts: int = 1000
    distant_batches: int = 20_000
    long_campaign: int = 100  # with so many batches, only the layouts that may win are scheduled
    refit_gain: float = 0.2  # of the cost of one batch: the most that settings fitted to whole batches save
    tuned_settings: int = 8  # the most that are tuned on the schedule itself; twice as many, briefly
    sampled_settings: int = 3  # and the most for which that starts from samples too
    samples: int = 16  # for each setting
    polishing_penalty: float = 1.0
    layout_penalty: float = 5.0  # the same among layouts, once each has had its batches searched
    screening_work: float = 300_000  # in visits timed
    polishing_work: float = 300_000
    polished_layouts: int = 3  # however much of that they take, within the work of the whole polish
    most_polishing_work: float = 2_500_000
    polished_gap: float = 0.1  # the work is less where the incumbent is within this share of the least cost
    persistence: float = 10.0  # until some design is feasible, a step may do so many times its usual work
    # A layout may win if its least cost, which is an estimate, is within this share of the incumbent's cost.
    margin: float = 0.02
    wide_margin: float = 0.25
    # With a fixed recipe, so many layouts are bounded one by one; batches are searched within so many visits.
    bounded_layouts: int = 2000
    bounded_visits: float = 150_000
    raced_layouts: int = 4  # of those that no proof closes
    scheduler: SchedulerParams = field(default_factory=SchedulerParams)

    unfitted: "SearchParams | None" = None

    def fitted(self, problem: DesignProblem) -> "SearchParams":
        """These parameters, with smaller budgets for a problem of many settings or of numerical models."""
        if self.unfitted:
            return self.unfitted.fitted(problem)
        settings, recipes = max(problem.box.size, 1), [r for r in problem.recipes if r.size]
        # A model that calls numerical routines takes far more work to run than an expression does.
        numerical = any(
            isinstance(block, NumericBlock) for r in recipes for block in r.compiled(0).function.blocks
        )
        fitted = replace(
            self,
            unfitted=self,
            starts=min(self.starts, max(30 * self.starts // settings, self.fewest_starts)),
            solves=min(self.solves, max(7 * self.solves // (settings * (3 if numerical else 1)), 10)),
        )
        if not numerical:
            return fitted
        return replace(
            fitted,
            tuned_settings=0,
            tolerance=3e-6,
            final_tolerance=1e-7,
            model_error=3e-3,
            start_runs=200,
            rescue_samples=40,
            hopeless=0.005,
            widened=1,
            least_gain=3e-4,
            resized_starts=2,
            estimate_error=0.0,
        )
