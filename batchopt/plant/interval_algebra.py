"""The plant formulas on intervals, which enclose a time or a cost over a range of amounts."""

import math

from batchopt.numerics import intervals
from batchopt.numerics.intervals import Interval, lower
from batchopt.plant.algebra import Algebra


class _Intervals(Algebra):
    """The plant formulas on intervals."""

    functions = {  # noqa: RUF012
        "/": intervals.divide,
        "^": intervals.power,
        "exp": intervals.exp,
        "ln": intervals.log,
        "log10": intervals.log10,
        "sqrt": intervals.sqrt,
        "abs": lambda x: intervals.maximum(intervals.maximum(x, -x), 0.0),
        "tanh": lambda x: Interval(math.tanh(lower(x)), math.tanh(intervals.upper(x))),
        "min": intervals.minimum,
        "max": intervals.maximum,
    }


INTERVALS = _Intervals()
