"""Where a flowsheet's blocks go on the page: in layers from the feeds down, with few crossings."""

from collections import defaultdict
from collections.abc import Hashable
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from batchopt.synthesis.flowsheet import Flowsheet

BLOCK_WIDTH, _LABEL_WIDTH, _LINE_WIDTH, _GAP = 2.3, 1.25, 0.1, 0.25  # inches


class PageLayout(NamedTuple):
    """The places of a flowsheet's blocks and pipes on the page.

    Blocks are in the even layers. Each pipe has a place of its own in every layer that it crosses.
    """

    places: dict[Hashable, tuple[float, int]]  # across in inches, and the layer
    routes: list[list[Hashable]]  # each pipe's places from source to target; the second is its label's


def lay_out(sheet: Flowsheet) -> PageLayout:
    layer: dict[Hashable, int] = {name: 2 * depth for name, depth in _depths(sheet).items()}
    widths = dict.fromkeys(layer, BLOCK_WIDTH)
    routes: list[list[Hashable]] = []
    for k, pipe in enumerate(sheet.pipes):
        start, end = layer[pipe.source], layer[pipe.target]
        step = 1 if end >= start else -1
        between = {(k, level): level for level in range(start + step, end, step) or [start + 1]}
        layer.update(between.items())
        widths.update((place, _LINE_WIDTH if n else _LABEL_WIDTH) for n, place in enumerate(between))
        routes.append([pipe.source, *between, pipe.target])
    neighbours = defaultdict(list)
    for one, other in (pair for route in routes for pair in pairwise(route)):
        neighbours[one].append(other)
        neighbours[other].append(one)
    rows = [[place for place in layer if layer[place] == k] for k in range(max(layer.values()) + 1)]
    across = {place: float(k) for row in rows for k, place in enumerate(row)}
    for side in (-1, 1, -1, 1, -1):
        for row in rows[::-side]:
            pulls = {p: [across[n] for n in neighbours[p] if layer[n] == layer[p] + side] for p in row}
            across |= _packed({p: fmean(pulls[p] or [across[p]]) for p in row}, widths)
            row.sort(key=across.__getitem__)
    return PageLayout({place: (across[place], layer[place]) for place in layer}, routes)


def _depths(sheet: Flowsheet) -> dict[str, int]:
    """The longest path from a feed to each block, leaving out the pipes that close a loop."""
    finished: dict[str, None] = {}
    seen: set[str] = set()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for pipe in sheet.pipes:
                if pipe.source == name:
                    visit(pipe.target)
            finished[name] = None

    for block in sheet.blocks:
        visit(block.name)
    order = {name: k for k, name in enumerate(reversed(finished))}
    depths = dict.fromkeys((block.name for block in sheet.blocks), 0)
    for pipe in sorted(sheet.pipes, key=lambda pipe: order[pipe.source]):
        if order[pipe.source] < order[pipe.target]:
            depths[pipe.target] = max(depths[pipe.target], depths[pipe.source] + 1)
    return depths


def _packed(wanted: dict[Hashable, float], widths: dict[Hashable, float]) -> dict[Hashable, float]:
    """The nearest places to those wanted at which nothing overlaps."""
    from scipy.optimize import isotonic_regression

    row = sorted(wanted, key=wanted.__getitem__)
    offsets = [0.0]
    for left, right in pairwise(row):
        offsets.append(offsets[-1] + (widths[left] + widths[right]) / 2 + _GAP)
    shifts = isotonic_regression(
        [wanted[place] - offset for place, offset in zip(row, offsets, strict=True)]
    ).x
    return {place: float(shift + offset) for place, shift, offset in zip(row, shifts, offsets, strict=True)}
