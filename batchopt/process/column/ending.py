"""The condition that ends a cut."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import casadi as ca

# A still is dry when this share of what could boil at the start is left, or this share of the hold-up.
_DRY, _DRY_BESIDE_HOLDUP = 1e-7, 0.02


@dataclass(frozen=True)
class Ending:
    """The end of a cut: where ln((above·v + a)/(below·v + b)) rises to a target.

    The inputs give the target, a and b.
    v is the column's contents or the distillate's composition. For the temperature of the `still` or
    the `top`, the target is -1000/T.
    """

    watch: Literal["contents", "distillate", "still", "top"]
    above: tuple[float, ...] = ()
    below: tuple[float, ...] = ()


def gaps(ending: Ending, holdup: float, inputs: ca.SX, state: ca.SX, outputs: ca.SX) -> ca.SX:
    """What turns positive at the ending, and what does at dryness. The arguments are `CutIntegrator`'s."""
    count = state.numel()
    moles, (target, *extras) = ca.exp(inputs[:count] + state), ca.vertsplit(inputs[count + 3 :])
    if ending.watch in ("still", "top"):
        reached = -1000 * outputs[count + (ending.watch == "top")]
    else:
        watched = moles if ending.watch == "contents" else moles * outputs[:count]
        above, below = (
            ca.log(ca.fmax(ca.dot(ca.DM(weights), watched) + extra, 1e-200))
            for weights, extra in zip((ending.above, ending.below), extras, strict=True)
        )
        reached = above - below
    least = (1 + _DRY_BESIDE_HOLDUP) * holdup + _DRY * ca.sum1(ca.exp(inputs[:count]))
    return ca.vertcat(reached - target, ca.fmax(ca.log(least / ca.sum1(moles)), outputs[count + 2]))


@lru_cache(maxsize=128)
def gap_function(ending: Ending, holdup: float, count: int) -> ca.Function:
    """(inputs, state over outputs) -> the gap that ends the run and the margin to the other, as two columns.

    Each holds its value over its gradient: first in the inputs, then in the second argument.
    """
    inputs, moment = ca.SX.sym("inputs", count + 6), ca.SX.sym("moment", 2 * count + 3)
    gap, dry = ca.vertsplit(gaps(ending, holdup, inputs, moment[:count], moment[count:]))
    ends = gap >= ca.fmin(dry, 0)
    rows = ca.if_else(ends, gap, dry), ca.if_else(ends, -dry, gap)
    tables = [ca.horzcat(*(ca.vertcat(row, ca.gradient(row, inputs)) for row in rows))]
    tables.append(ca.horzcat(*(ca.gradient(row, moment) for row in rows)))
    return ca.Function("gaps", [inputs, moment], [ca.densify(table) for table in tables], {"cse": True})
