"""The tuning constants of the exact solver. They set its speed and reach; every bound holds for any."""

from dataclasses import dataclass
from typing import NamedTuple


class EffortLevel(NamedTuple):
    """The room that one try at a window has."""

    labels: int  # at a layer
    options: int  # in the window
    updates: int  # of the multipliers


@dataclass(frozen=True)
class ExactParams:
    """The limits and thresholds of one branch and bound. A step is about one array element handled."""

    steps: int = 400_000_000  # of a search with no time limit
    quick_steps: int = 8_000_000  # of a quick search, with a time limit or without
    pass_steps: int = 3000  # that a pass over the network costs however small it is
    costing_steps: int = 1000  # that costing one plan does

    # Beyond so many slots × groups, or groups in all, the network is cut down and proves nothing.
    most_cells: int = 3_000_000
    most_groups: int = 60_000
    cut_factor: int = 8  # by which it is then cut, as a small network finds a good plan sooner

    listed: int = 30_000  # stage options worth listing once and for all
    listed_for_staircase: int = 600_000
    most_splits: int = 5_000_000  # ways to divide a staircase's subset in two: 3^14, with some room
    most_splits_in_all: int = 120_000_000  # over all stages
    most_stairs: int = 400

    few_paths: int = 2000  # so few that they need no multipliers
    few_labels: int = 200  # so few that they are not worth comparing
    first_width: int = 24  # labels enough for a first design, where tables of subsets guide them
    options_per_label: int = 100  # tried for each label of the width
    wide: float = 1.08  # windows wider than this are halved without a search
    greedy_ratio: float = 1.25  # of one rate that the greedy start tries to the last
    levels: tuple[EffortLevel, ...] = (
        EffortLevel(300, 4000, 12),
        EffortLevel(2000, 20_000, 40),
        EffortLevel(10_000, 100_000, 100),
        EffortLevel(40_000, 400_000, 200),
    )


DEFAULTS = ExactParams()
