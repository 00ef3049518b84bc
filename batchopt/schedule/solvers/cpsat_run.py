"""One run of CP-SAT within a budget."""

from concurrent.futures import ThreadPoolExecutor, wait

from ortools.sat.python import cp_model

from batchopt.numerics.deadline import Deadline
from batchopt.schedule.solvers.budget import SchedulingBudget


class CpSatRun(cp_model.CpSolver):
    """A finished run of CP-SAT. It has one worker, so that a seed gives one answer.

    `linear` is how far it leans on the linear relaxation, from 0 to 2. Circuits gain most from that.
    """

    def __init__(
        self,
        model: cp_model.CpModel,
        budget: SchedulingBudget,
        deadline: Deadline,
        linear: int,
        work: float | None = None,
    ) -> None:
        super().__init__()
        self.parameters.num_workers = 1
        self.parameters.random_seed = budget.seed % 2**31
        self.parameters.max_deterministic_time = (work or budget.params.cpsat_work) * budget.scale
        self.parameters.linearization_level = linear
        # Its own handler would replace ours. In a thread, it leaves this one free to see Ctrl-C.
        self.parameters.catch_sigint_signal = False
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(self.solve, model)
            try:
                while not deadline.expired and not wait([running], 0.02).done:
                    pass
            finally:
                while not wait([running], 0.005).done:
                    self.stop_search()
        status = running.result()
        self.optimal, self.infeasible = status == cp_model.OPTIMAL, status == cp_model.INFEASIBLE
        self.found = self.optimal or status == cp_model.FEASIBLE
        bounded = self.found or status == cp_model.UNKNOWN
        self.bound = max(self.best_objective_bound, 0.0) if bounded else 0.0
