"""The parameters of a search: the user's choices, and every tuning constant."""

from dataclasses import dataclass, field, replace

from batchopt.evaluation.problem import DesignProblem
from batchopt.numerics.nlp.problem import NLPSolver
from batchopt.numerics.nlp.slsqp import Slsqp
from batchopt.numerics.nlp.trust_region import TrustRegion
from batchopt.schedule.solvers.budget import SchedulerParams


@dataclass(frozen=True, kw_only=True)
class SearchParams:
    """How to search. Budgets count work and never seconds, so that a seed gives one result."""

    seed: int = 0
    jobs: int = 1
    keep: int = 6  # the best design and its runners-up
    structure_method: str | None = None
    ending: str | None = None

    # Local solves: from any start, from close to an optimum, and after a small correction of the model.
    nlp_solver: NLPSolver = field(default_factory=Slsqp)
    nearby_solver: NLPSolver | None = None
    correcting_solver: NLPSolver | None = None
    tolerance: float = 1e-9  # the relative change of cost at which a solve ends
    # The fast model's grid is refined while its error is above this. A correction removes what is left.
    grid_error: float = 1e-4
    finest_grid: int = 6

    starts: int = 40  # the most for one layout
    solves: int = 400  # of layouts, in one pass over the frontier
    batch: int = 4  # layouts solved between two looks at the frontier
    incumbents: int = 6  # the best designs, around which the search goes on
    neighbours: int = 2000
    near: float = 0.01  # settings this close, as a share of their ranges, have the same best structures
    # The price of a violation in a candidate's merit: among starts, and where other settings may remove it.
    start_penalty: float = 3.0
    penalty: float = 0.15

    # A campaign is short if its schedule adds this share to its steady cost. Distant layouts are then tried:
    # so many at most, within so many batches scheduled in all.
    short_campaign: float = 0.03
    distant_layouts: int = 1000
    distant_batches: int = 20_000
    tuned_settings: int = 8  # the most that are tuned on the schedule itself
    sampled_settings: int = 3  # and the most for which that starts from samples too
    samples: int = 16  # for each setting
    polishing_penalty: float = 1.0
    screening_work: float = 300_000  # in visits timed
    polishing_work: float = 300_000
    polished_layouts: int = 3  # whatever work they take
    # A layout may win if its least cost, which is an estimate, is within this share of the incumbent's cost.
    margin: float = 0.02
    wide_margin: float = 0.25
    # With a fixed recipe, so many layouts are bounded one by one; batches are searched within so many visits.
    bounded_layouts: int = 2000
    bounded_visits: float = 150_000
    scheduler: SchedulerParams = field(default_factory=SchedulerParams)

    # A large model gets `lean_runs` runs in a trust region, in place of many full solves.
    lean_runs: int = 0
    lean_from: int = 90  # free settings, each counted three times if a column is marched tray by tray
    unfitted: "SearchParams | None" = None

    def fitted(self, problem: DesignProblem) -> "SearchParams":
        """These parameters, with smaller budgets for a problem of many settings or of numerical models."""
        if self.unfitted:
            return self.unfitted.fitted(problem)
        settings, recipes = max(problem.box.size, 1), [r for r in problem.recipes if r.size]
        if sum(recipe.size * (3 if recipe.stagewise else 1) for recipe in recipes) >= self.lean_from:
            solvers = TrustRegion(80, 1e-4), TrustRegion(8, 1e-4, 0.03), TrustRegion(1, 1e-5, 0.001)
            return replace(
                self,
                unfitted=self,
                nlp_solver=solvers[0],
                nearby_solver=solvers[1],
                correcting_solver=solvers[2],
                tolerance=1e-6,
                grid_error=3e-3,
                starts=2,
                solves=10,
                batch=2,
                incumbents=2,
                start_penalty=0.1,
                penalty=0.1,
                distant_layouts=0,
                tuned_settings=0,
                lean_runs=min(max(40 * settings, 120), 900),
            )
        # A model that calls numerical routines takes far more work to run than an expression does.
        numerical = any(
            "Callback" in f.class_name() for r in recipes for f in r.compiled(0).function.find_functions()
        )
        return replace(
            self,
            unfitted=self,
            starts=min(self.starts, 30 * self.starts // settings),
            solves=min(self.solves, max(7 * self.solves // (settings * (6 if numerical else 1)), 10)),
            tuned_settings=0 if numerical else self.tuned_settings,
        )
