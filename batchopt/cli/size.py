"""The `size` command."""

from batchopt.cli import common
from batchopt.cli.clock import CommandClock


def size(
    case: common.CasePath,
    out: common.Out = None,
    assignments: common.Assignments = None,
    seed: common.Seed = 0,
    time_limit: common.TimeLimit = None,
    allow_python: common.AllowPython = False,
) -> None:
    """Size a plant that is still to be bought: the numbers and volumes of its units."""
    with (clock := CommandClock(time_limit)).showing("reading"):
        from batchopt import sizing

        loaded = common.read_case(case, assignments, allow_python)
        common.refuse_clashes(out, "size", loaded)
        clock.report("building the models and a first design")
        left = clock.working_time("batchopt.sizing", None)  # its files are a few small tables
        result = sizing.size(loaded, time_limit=left.time_limit, seed=seed, progress=clock.report)
    common.conclude(result, out, clock)
