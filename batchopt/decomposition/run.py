"""The state of a decomposition between its major iterations."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from batchopt.decomposition.absent import suboptimise
from batchopt.decomposition.cuts import Cuts, linearise, lower_bound, price, project, relax
from batchopt.decomposition.master import Proposal, propose
from batchopt.decomposition.perspective import Perspective
from batchopt.decomposition.program import ALWAYS, MixedIntegerProgram
from batchopt.decomposition.subproblem import Subproblem, Trial
from batchopt.numerics.deadline import Deadline

_TIGHTENINGS = 12
_MANY, _WIDE = 30, 500  # integers, or variables, with which a master costs more than a subproblem
_OUTLINE = 4  # tangents on each side of the first solution, if there are many
_ROUGHEST, _GAP_SHARE = 1e-2, 0.1  # of such a master's gap: at most, and as a share of the run's
_RESTARTS = 3  # random starts of a small nonconvex subproblem
_RESCUES, _RESCUED = 6, 3  # further starts while no point is feasible, and the subproblems that get them
_STEPS = 100  # directions in which tangents are taken around a minimum
_WHOLE = 1e12  # beyond this a relaxation has run away, and is not worth rounding
_RAY = 1e2, 1e4, 1e6  # multiples of the best point that show a model to be unbounded
_DRIFT = 10.0  # the factor by which the best objective may leave the scale before the cuts are rescaled


class DecompositionRun:
    """The cuts, the integers tried and the bounds so far. Cuts see the objective divided by `scale`."""

    def __init__(
        self,
        program: MixedIntegerProgram,
        method: str,
        tolerance: float,
        deadline: Deadline,
        *,
        ipopt: bool,
        restarts: int,
        seed: int,
        thorough: bool,
    ) -> None:
        self.program, self.method, self.tolerance = program, method, tolerance
        self.deadline, self.ipopt = deadline, ipopt
        self.restarts, self.thorough = restarts, thorough
        self._guesses = _random_points(program, np.random.default_rng(seed))
        self.penalised = method not in ("oa", "gbd")
        self.hard = (program.integer.sum() > _MANY or len(program.names) > _WIDE) and method in (
            "oa",
            "oa-ap",
        )
        self._perspective = Perspective(program) if self.hard else None
        self.scale = 1.0
        self.curved = ~program.linear
        self.curved[0] = True
        self.linear = linearise(program, program.plane, ~self.curved, 1.0)
        self.standing = self.linear[np.zeros(len(self.linear), dtype=bool)]  # cuts made away from solutions
        self.outer: list[Cuts] = []
        self.benders: list[Cuts] = []
        self.tried: list[np.ndarray] = []
        # A cut against general integers is dear, so it is made only when a master proposes them again.
        self._excluded: list[np.ndarray] = []
        self.best: Trial | None = None
        self.suboptimised: dict[str, float] = {}
        self._untried = -math.inf  # proved for the integers that are not yet tried
        self._tried = math.inf  # and for those that are

    @property
    def bound(self) -> float:
        proved, least = min(self._untried, self._tried), self.program.least
        # An objective at the least that its variables' bounds allow needs no cuts.
        return max(proved, least) if self.meets(least, self.objective) else proved

    @property
    def objective(self) -> float:
        return self.best.objective if self.best else math.inf

    @property
    def closed(self) -> bool:
        return self.meets(self.bound, self.objective)

    def meets(self, value: float, target: float, share: float = 1.0) -> bool:
        """Whether `value` falls short of `target` by no more than `share` of the tolerance."""
        slack = share * self.tolerance * max(abs(target), 1e-3 * self.scale)
        return math.isfinite(target) and value >= target - slack

    def visit(self, point: np.ndarray, tangents: list[np.ndarray], *, relaxed: bool) -> Trial:
        """Solve the subproblem at the integers of `point`, and keep its cuts."""
        program = self.program
        fixed = program.integer & (not relaxed)
        lower, upper = np.where(fixed, point, program.lower), np.where(fixed, point, program.upper)
        present = program.present(point)
        problem = Subproblem(program, lower, upper, present, self.deadline)
        safe = program.start
        if self.best:  # a unit that was absent has no values to start from
            safe = np.where(
                (program.owner != ALWAYS) & (self.best.point[program.owner] < 0.5), safe, self.best.point
            )
        convex = (program.convex & (program.concave | ~program.equality)).all()
        trial = problem.solve([point], ipopt=self.ipopt)
        if not convex or trial.violation == math.inf:
            starts = [safe] * (not np.array_equal(safe, point)) + list(islice(self._guesses, self.restarts))
            if self.thorough and not (problem.large or program.black_boxes):
                starts += islice(self._guesses, max(_RESTARTS - self.restarts, 0))
            needed = len(starts)
            if self.thorough and not self.best and len(self.tried) < _RESCUED:
                starts += islice(self._guesses, _RESCUES)
            for count, start in enumerate(starts):
                if self.deadline.expired or not problem.free.any() or (count >= needed and trial.feasible):
                    break
                trial = min(trial, problem.solve([start], ipopt=self.ipopt), key=lambda found: found.rank)
        tangent = program.tangent(trial.point, present)
        first = not self.outer
        improved = trial.feasible and not relaxed and trial.objective < self.objective
        if improved:
            self.best = trial
        if improved or first:
            size = program.objective_size(trial.point)
            if first or not 1 / _DRIFT < size / self.scale < _DRIFT:
                self._rescale(size)
        if self.hard:  # more tangents save masters; the master's own point shows where it was wrong
            tangents = [*tangents, *(self._outline(trial.point) if first else [point])]
        elif relaxed:
            tangents = [*tangents, *self._around(trial.point, lower, upper)]
        for other in tangents:
            cuts = self._cuts_at(other, program.present(other) & (program.convex | program.concave))
            self.standing = Cuts.join([self.standing, cuts[cuts.valid]])
        own = linearise(program, tangent, self.curved & present, self.scale)
        absent = self.standing[~present[self.standing.source]]
        priced = price(program, Cuts.join([own, absent, self.linear]), trial.point, lower, upper)
        if first:
            self._suboptimise(trial.point, priced)
        own = priced[np.arange(len(own))]
        self.outer.append(relax(program, own))
        least, proof = (math.inf, None) if relaxed else self._proved_bound(own, lower, upper, trial)
        if not relaxed:
            self.tried.append(point[program.integer])
            inside = program.integer & (program.lower < point) & (point < program.upper)
            bounded = np.isfinite(program.upper - program.lower)[inside].all()
            if not inside.any() or (self.hard and improved and bounded):  # a hard master is dearer still
                self._excluded.append(self.tried[-1])
            self._tried = min(self._tried, least)
        if self.method == "gbd":
            cut = project(priced.summed(), trial.point, program)
            if not cut.valid.all():  # the tangents around a minimum can cancel a slope that one leaves
                proof = self._proved_bound(own, lower, upper, trial)[1] if relaxed else proof
                cut = project(proof.summed(), trial.point, program) if proof else cut
            self.benders.append(cut)
        else:
            self.benders.append(priced[np.arange(len(own) + len(absent))].summed())
        return trial

    def propose(self, *, doubting: bool = False) -> Proposal:
        """Solve the master. If `doubting`, it holds only the cuts that convexity vouches for."""
        program, linear = self.program, self.linear
        if self.method == "gbd":
            parts = [linear[program.reading(~program.integer)[linear.source] == 0], *self.benders]
        elif self.method == "hybrid-1":
            parts = [linear, self.standing, *self.benders[:-1], *self.outer[-1:]]
        elif self.method == "hybrid-2":
            parts = [linear, self.standing, *self.outer[:1], *self.benders[1:]]
        else:
            parts = [linear, self.standing, *self.outer]
        if self.tried and not program.integer.any():
            self._untried = math.inf
            return Proposal(None, math.inf, True)
        cuts = Cuts.join(parts)
        cuts = cuts[cuts.valid] if doubting else cuts
        cuts = self._perspective.lifted(cuts) if self._perspective else cuts
        left = (self.objective - self._untried) / self.scale
        gap = min(_ROUGHEST, _GAP_SHARE * left) if self.hard else 0.0
        enough = self.objective - 0.5 * self.tolerance * abs(self.objective)
        cutoff = enough / self.scale if self.hard and self.best and cuts.valid.all() else math.inf
        while True:
            proposal = propose(
                program, cuts, self._excluded, self.deadline, penalty=self.penalised, gap=gap, cutoff=cutoff
            )
            if proposal.proved and not doubting:
                self._untried = max(self._untried, proposal.value * self.scale)
            if proposal.point is None or self.closed:
                return proposal
            integers = proposal.point[program.integer]
            if not _among(integers, self.tried):
                return proposal
            if _among(integers, self._excluded):  # the cut is lost in HiGHS's tolerance
                return Proposal(None, -math.inf, False)
            self._excluded.append(integers)

    def rounded(self, relaxation: Trial) -> np.ndarray | None:
        """The general integers to try first. A master would go to the far end of a flat tangent."""
        general = (self.program.integer & ~self.program.binary).any()
        if not (general and relaxation.feasible and np.abs(relaxation.point).max() < _WHOLE):
            return None
        return np.where(self.program.integer, relaxation.point.round() + 0.0, relaxation.point)

    def runaways(self) -> list[str]:
        """Variables with no bound, if the best point stays feasible and improves as they are multiplied."""
        program, best = self.program, self.best
        if best is None or self.bound > -math.inf or program.black_boxes:
            return []
        endless = np.isinf(np.where(best.point > 0, program.upper, program.lower)) & (best.point != 0)
        if not endless.any():
            return []
        problem = Subproblem(
            program, program.lower, program.upper, program.present(best.point), self.deadline
        )
        farthest = np.arange(len(endless)) == np.argmax(np.abs(best.point) * endless)
        for moved in (farthest, endless):
            ray = [best, *(problem.evaluate(best.point * np.where(moved, far, 1.0)) for far in _RAY)]
            if all(b.feasible and not self.meets(b.objective, a.objective) for a, b in pairwise(ray)):
                return [program.names[k] for k in np.flatnonzero(moved)]
        return []

    def _outline(self, centre: np.ndarray) -> Iterator[np.ndarray]:
        """Points from `centre` towards both corners of the bounds, as far as a few times its size."""
        program = self.program
        reach = 3 * np.maximum(np.abs(centre), program.magnitudes)
        for corner in (np.maximum(program.lower, centre - reach), np.minimum(program.upper, centre + reach)):
            for share in np.linspace(0, 1, _OUTLINE + 1)[1:]:
                yield np.where(program.binary, centre, centre + share * (corner - centre))

    def _around(self, centre: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[np.ndarray]:
        """Points beside a minimum. Its own tangents tilt a little, and theirs close the open directions."""
        program = self.program
        groups = np.where(np.isinf(upper - lower) & (program.colours >= 0), program.colours % _STEPS, -1)
        steps = np.equal.outer(np.unique(groups[groups >= 0]), groups) * 1e-3
        steps *= np.maximum(np.abs(centre), program.magnitudes)
        return [np.clip(centre + step, lower, upper) for step in (*steps, *-steps)]

    def _rescale(self, scale: float) -> None:
        ratio, self.scale = self.scale / scale, scale
        self.standing = self.standing.rescaled(ratio)
        self.outer = [cuts.rescaled(ratio) for cuts in self.outer]
        self.benders = [cuts.rescaled(ratio) for cuts in self.benders]

    def _cuts_at(self, point: np.ndarray, rows: np.ndarray) -> Cuts:
        return linearise(self.program, self.program.tangent(point, rows), self.curved & rows, self.scale)

    def _proved_bound(
        self, own: Cuts, lower: np.ndarray, upper: np.ndarray, trial: Trial
    ) -> tuple[float, Cuts | None]:
        """A bound for the integers just tried, which takes nothing on trust from the local solver.

        With it come the cuts that prove it, if all that bear on the solution are valid.
        """
        if self._tried == -math.inf:
            return self._tried, None
        program, known = self.program, [self.linear, self.standing, own]
        shaped = program.present(trial.point) & (program.convex | program.concave)
        convex = own.valid[own.price > 0].all()
        least, proof = max(self._untried, program.least if convex else -math.inf), None
        for attempt in range(_TIGHTENINGS if convex else 1):
            value, where, priced = lower_bound(program, Cuts.join(known), lower, upper)
            least = max(least, value * self.scale)
            proof = priced if convex and value > -math.inf else proof
            enough = self.meets(least, self.objective, 0.1) and (attempt or value > -math.inf)
            if value == math.inf or enough or (attempt and where is None):
                break
            around = [] if where is None else [trial.point + t * (where - trial.point) for t in (1.0, 1e-3)]
            if not attempt:
                around += self._around(trial.point, lower, upper)
            known += [self._cuts_at(point, shaped) for point in around]
        least = min(least, trial.objective) if trial.feasible else least
        return least, proof

    def _suboptimise(self, point: np.ndarray, priced: Cuts) -> None:
        program = self.program
        for unit in program.units:
            if point[unit] > 0.5:
                continue
            cuts, value = suboptimise(program, point, priced, unit, self.scale, self.deadline, self.ipopt)
            if value is not None:
                self.suboptimised[program.names[unit]] = value
            self.standing = Cuts.join([self.standing, cuts])


def _among(values: np.ndarray, others: list[np.ndarray]) -> bool:
    return any(np.array_equal(values, other) for other in others)


def _random_points(program: MixedIntegerProgram, generator: np.random.Generator) -> Iterator[np.ndarray]:
    reach = 3 * np.maximum(np.abs(program.start), program.magnitudes)
    lower, upper = program.declared.T
    while True:
        yield generator.uniform(
            np.where(np.isinf(lower), program.start - reach, lower),
            np.where(np.isinf(upper), program.start + reach, upper),
        )
