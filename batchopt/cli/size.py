"""The `size` command."""

from batchopt.cli import common


def size(
    case: common.CasePath,
    out: common.Out = None,
    assignments: common.Assignments = None,
    seed: common.Seed = 0,
    time_limit: common.TimeLimit = None,
    allow_python: common.AllowPython = False,
) -> None:
    """Size a plant that is still to be bought: the numbers and volumes of its units."""
    from batchopt import sizing

    loaded = common.read_case(case, assignments, allow_python)
    common.refuse_clashes(out, "size", loaded)
    with common.showing_progress() as progress:
        result = sizing.size(loaded, time_limit=time_limit, seed=seed, progress=progress)
    common.conclude(result, out)
