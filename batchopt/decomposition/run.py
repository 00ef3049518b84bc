"""The state of a decomposition between its major iterations."""

import math

import numpy as np

from batchopt.decomposition.absent import suboptimise
from batchopt.decomposition.cuts import Cuts, linearise, lower_bound, price, project, relax
from batchopt.decomposition.master import Proposal, propose
from batchopt.decomposition.program import ALWAYS, MixedIntegerProgram
from batchopt.decomposition.subproblem import Subproblem, Trial
from batchopt.numerics.deadline import Deadline

_TIGHTENINGS = 12
_DRIFT = 10.0  # the factor by which the best objective may leave the scale before the cuts are rescaled


class DecompositionRun:
    """The cuts, the binaries tried and the bounds so far. Cuts see the objective divided by `scale`."""

    def __init__(
        self, program: MixedIntegerProgram, method: str, tolerance: float, deadline: Deadline, ipopt: bool
    ) -> None:
        self.program, self.method, self.tolerance = program, method, tolerance
        self.deadline, self.ipopt = deadline, ipopt
        self.penalised = method not in ("oa", "gbd")
        self.scale = 1.0
        self.curved = ~program.linear
        self.curved[0] = True
        self.linear = linearise(program, program.plane, ~self.curved, 1.0)
        self.standing = self.linear[np.zeros(len(self.linear), dtype=bool)]  # cuts made away from solutions
        self.outer: list[Cuts] = []
        self.benders: list[Cuts] = []
        self.tried: list[np.ndarray] = []
        self.best: Trial | None = None
        self.suboptimised: dict[str, float] = {}
        self._untried = -math.inf  # proved for the binaries that are not yet tried
        self._tried = math.inf  # and for those that are

    @property
    def bound(self) -> float:
        return min(self._untried, self._tried)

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

    def visit(
        self, point: np.ndarray, guesses: list[np.ndarray], tangents: list[np.ndarray], *, relaxed: bool
    ) -> Trial:
        """Solve the subproblem at the binaries of `point`, and keep its cuts."""
        program = self.program
        fixed = program.binary & (not relaxed)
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
            others = [start for start in (safe, *guesses) if not np.array_equal(start, point)]
            if others and not self.deadline.expired:
                trial = min(trial, problem.solve(others, ipopt=self.ipopt), key=lambda found: found.rank)
        tangent = program.tangent(trial.point, present)
        first = not self.outer
        improved = trial.feasible and not relaxed and trial.objective < self.objective
        if improved:
            self.best = trial
        if improved or first:
            size = program.objective_size(trial.point)
            if first or not 1 / _DRIFT < size / self.scale < _DRIFT:
                self._rescale(size)
        if first:
            for other in tangents:
                cuts = self._cuts_at(other, program.present(other))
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
            self.tried.append(point[program.binary])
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

    def propose(self) -> Proposal:
        program, linear = self.program, self.linear
        if self.method == "gbd":
            parts = [linear[~(program.reads & ~program.binary).any(axis=1)[linear.source]], *self.benders]
        elif self.method == "hybrid-1":
            parts = [linear, self.standing, *self.benders[:-1], *self.outer[-1:]]
        elif self.method == "hybrid-2":
            parts = [linear, self.standing, *self.outer[:1], *self.benders[1:]]
        else:
            parts = [linear, self.standing, *self.outer]
        if self.tried and not program.binary.any():
            proposal = Proposal(None, math.inf, True)
        else:
            proposal = propose(program, Cuts.join(parts), self.tried, self.deadline, penalty=self.penalised)
        if proposal.proved:
            self._untried = max(self._untried, proposal.value * self.scale)
        return proposal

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
        """A bound for the binaries just tried, which takes nothing on trust from the local solver.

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
                # The tangents at a minimum tilt a little. Others around it close the open directions.
                steps = np.diag(1e-3 * np.maximum(np.abs(trial.point), program.magnitudes))
                steps = steps[np.isinf(upper - lower)]
                around += [np.clip(trial.point + step, lower, upper) for step in (*steps, *-steps)]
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
