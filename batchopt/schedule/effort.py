"""How long a search may go on."""

import math
import random

from batchopt.numerics.deadline import Deadline

_SECONDS = 10.0


class Effort:
    """Searches count their work, so that a seed gives one answer. The clock only cuts them short.

    `scale` multiplies their usual work: it is above 1 only if a deadline leaves the time.
    """

    def __init__(self, seed: int, deadline: Deadline | None) -> None:
        remaining = deadline.remaining if deadline else math.inf
        seconds = _SECONDS if remaining == math.inf else remaining
        self.seed, self.random = seed % 2**31, random.Random(seed)
        self.deadline = Deadline(seconds, deadline)
        self.scale = min(max(seconds / _SECONDS, 1.0), 100.0)
