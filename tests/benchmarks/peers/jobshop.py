"""Flowshops in PyJobShop, on CP-SAT with every core."""

from itertools import accumulate, pairwise

from pyjobshop import Model, SolveStatus


def _staged(model, times, blocking):
    machines = [model.add_machine() for _ in times[0]]
    for row in times:
        job = model.add_job()
        tasks = [model.add_task(job, allow_idle=blocking and m is not machines[-1]) for m in machines]
        for task, machine, hours in zip(tasks, machines, row, strict=True):
            model.add_mode(task, machine, hours)
        for pair in pairwise(tasks):
            (model.add_end_at_start if blocking else model.add_end_before_start)(*pair)


def _without_waiting(model, times):
    """The last machine alone, with the least gap between two jobs as a set-up time: a tour."""
    machine, ends = model.add_machine(), [list(accumulate(row, initial=0)) for row in times]
    tasks = [model.add_task(model.add_job(), earliest_start=end[-2]) for end in ends]
    for task, end in zip(tasks, ends, strict=True):
        model.add_mode(task, machine, end[-1] - end[-2])
        for follower, later in zip(tasks, ends, strict=True):
            if follower is not task:
                lag = max(left - enters for left, enters in zip(end[1:], later[:-1], strict=True))
                model.add_setup_time(machine, task, follower, lag + later[-2] - end[-1])


def solve(times, policy, limit, workers=None):
    model = Model()
    if policy == "ZW":
        _without_waiting(model, times)
    else:
        _staged(model, times, blocking=policy == "NIS")
    result = model.solve(time_limit=limit, display=False, num_workers=workers)
    return {"makespan": result.objective, "proved": result.status == SolveStatus.OPTIMAL}


def flexible(data, limit):
    """A flexible job shop on one thread."""
    model = Model()
    machines = {name: model.add_machine() for name in data["machines"]}
    for steps in data["jobs"]:
        job = model.add_job()
        tasks = [model.add_task(job) for _ in steps]
        for task, step in zip(tasks, steps, strict=True):
            for name, hours in step.items():
                model.add_mode(task, machines[name], hours)
        for pair in pairwise(tasks):
            model.add_end_before_start(*pair)
    return model.solve(time_limit=limit, display=False, num_workers=1).objective
