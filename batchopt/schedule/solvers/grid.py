"""Hours as the whole numbers that CP-SAT needs."""

import math
from collections.abc import Iterable
from fractions import Fraction

_MOST_TICKS = 10**8


class Grid:
    """The coarsest grid on which every one of `values` lies, so that 4.3 h or 7 min stays just that.

    Where there is none, a fine one. Rounding each limit its lenient way then keeps every bound true.
    """

    def __init__(self, values: Iterable[float], reach: float) -> None:
        finest = max(int(_MOST_TICKS / max(reach, 1.0)), 1)
        self.scale, self.exact = 1, True
        for value in set(values):
            if abs(value * self.scale - round(value * self.scale)) > 1e-10 * self.scale:
                fraction = Fraction(value).limit_denominator(36_000)
                self.scale = math.lcm(self.scale, fraction.denominator)
                if self.scale > finest or abs(fraction - value) > 1e-10:
                    self.scale, self.exact = min(finest, max(int(1e6 / max(reach, 1e-3)), 100)), False
                    return

    def down(self, value: float) -> int:
        return math.floor(value * self.scale + 1e-8 * self.scale * self.exact)

    def up(self, value: float) -> int:
        return -self.down(-value)
