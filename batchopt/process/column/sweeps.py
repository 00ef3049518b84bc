"""The linearised trays, solved stage by stage. The work grows with the stages, and not with their cube.

A row is a direction of change, and a column is a component. Changes are those of logarithms. Whole arrays run
several times faster in CasADi than their elements do.
"""

from functools import cache
from typing import NamedTuple, Self

import casadi as ca

from batchopt.process.summary import Vector


class Profile(NamedTuple):
    """The point of linearisation, with a column for each stage."""

    liquid: Vector  # mole fractions
    vapour: Vector
    slope: Vector  # of ln K in the coldness, without activities
    returned: Vector  # the share of the vapour from below that comes back as this stage's liquid
    damping: Vector  # added to the Jacobian's diagonal


class Forcing(NamedTuple):
    """Right-hand sides, with the stages side by side."""

    added: Vector  # to the vapour below each stage
    lowered: Vector  # from ln K
    mismatch: Vector  # the residual of the activities
    boiling: Vector  # and that of the bubble point


class Changes(NamedTuple):
    """A solution for each right-hand side, after one with none for each component that is left free."""

    liquids: Vector  # the stages side by side
    distillate: Vector
    unknowns: Vector


class IdealSweep(NamedTuple):
    """Without activities, one pass down from the distillate, which is left free, with no matrix to invert."""

    slope: Vector
    returned: Vector
    # What these do to a stage's coldness:
    by_vapour: Vector
    by_lowering: Vector
    by_boiling: Vector

    @classmethod
    def at(cls, profile: Profile) -> Self:
        by_boiling = 1 / (ca.sum1(profile.liquid * profile.slope) - profile.damping)
        liquid, vapour = (part @ ca.diag(by_boiling) for part in (profile.liquid, profile.vapour))
        return cls(-profile.slope, profile.returned, liquid - vapour, liquid, by_boiling)

    def solve(self, forcing: Forcing, free: bool) -> Changes:
        (count, stages), rows = self.slope.shape, forcing.added.size1()
        vapour, below = _directions(count, rows, free)
        added, lowered = below @ forcing.added, below @ forcing.lowered
        if free:
            pattern = ca.repmat(vapour, 1, stages).sparsity()
            added += ca.sparsity_cast(ca.vec(1 - self.returned), pattern)
        own = lowered @ _columns(self.by_lowering) + below @ forcing.boiling @ ca.diag(self.by_boiling)
        parts = self.by_vapour, own, self.slope, lowered, self.returned, added
        distillate = vapour = ca.MX(ca.densify(vapour))
        coldness, liquids = [], []
        for by_vapour, own, slope, lowered, returned, added in _by_stage(stages, *parts)[::-1]:
            coldness.append(ca.mac(vapour, by_vapour, own))
            liquids.append(ca.mac(coldness[-1], slope.T, vapour + lowered))
            vapour = ca.mac(liquids[-1], ca.diag(returned), added)
        return Changes(ca.horzcat(*liquids[::-1]), distillate, ca.horzcat(*coldness[::-1]))


class BlockSweep(NamedTuple):
    """With activities, block elimination down the column, and a pass up from the still, which is left free.

    One pass would not do: below an azeotrope, or in a liquid that would split, its errors grow at each stage.
    """

    ideal_slope: Vector
    slope: Vector
    drawn: Vector  # 1 - returned
    # What these do to a stage's coldness:
    by_liquid: Vector
    by_lowering: Vector
    by_boiling: Vector
    # A block for each stage:
    to_vapour: Vector  # from its liquid
    to_liquid: Vector  # from the vapour below it
    to_distillate: Vector  # from its vapour

    @classmethod
    def at(cls, profile: Profile, by_coldness: Vector, by_logs: Vector) -> Self:
        """The last two arguments are the slopes of the activities."""
        (count, stages), kept = profile.slope.shape, 1 / (1 + profile.damping)
        eye, slope = ca.densify(ca.DM.eye(count)), profile.slope + kept * by_coldness
        blocks, drawn = ca.repmat(eye, 1, stages) + kept * by_logs, 1 - profile.returned
        by_boiling = 1 / (ca.sum1(profile.vapour * slope) - profile.damping)
        by_liquid = (profile.liquid - blocks @ _columns(profile.vapour)) @ ca.diag(by_boiling)
        to_vapour = ca.mac(by_liquid, _columns(slope).T, blocks)
        to_liquid, to_distillate = [], [ca.MX(eye)]
        for block, back, out in _by_stage(stages, to_vapour, profile.returned, drawn)[:0:-1]:
            through = block @ to_distillate[-1]
            to_liquid.append(inverse(ca.mac(through, ca.diag(out), ca.densify(ca.diag(back)))))
            to_distillate.append(to_liquid[-1] @ through)
        by_lowering = profile.vapour @ ca.diag(by_boiling)
        matrices = to_vapour, ca.horzcat(eye, *to_liquid[::-1]), ca.horzcat(*to_distillate[::-1])
        return cls(profile.slope, slope, drawn, by_liquid, by_lowering, by_boiling, *matrices)

    def solve(self, forcing: Forcing, free: bool) -> Changes:
        (count, stages), rows = self.slope.shape, forcing.added.size1()
        lowered = ca.densify(forcing.lowered + forcing.mismatch)
        coldness = lowered @ _columns(self.by_lowering) + forcing.boiling @ ca.diag(self.by_boiling)
        raised = ca.mac(coldness, _columns(self.slope).T, -lowered)  # each vapour, at a fixed liquid

        each = _by_stage(stages, raised, self.to_distillate, -self.drawn, -forcing.added)
        distillate, taken = ca.MX.zeros(rows, count), []
        for j in range(stages - 1, 0, -1):
            own, onward, drawn, added = each[j]
            distillate = ca.mac(own, onward, distillate)
            taken.append(ca.mac(distillate, ca.diag(drawn), added))
            distillate = ca.mac(taken[-1], each[j - 1][1], distillate)

        liquid, below = _directions(count, rows, free)
        parts = below @ ca.horzcat(ca.MX.zeros(rows, count), *taken[::-1]), below @ raised
        liquids, vapours = [], list[Vector]()
        for taken, own, to_liquid, to_vapour in _by_stage(stages, *parts, self.to_liquid, self.to_vapour):
            liquids.append((vapours[-1] + taken) @ to_liquid if vapours else ca.MX(ca.densify(liquid)))
            vapours.append(ca.mac(liquids[-1], to_vapour, own))
        liquid = ca.horzcat(*liquids)
        coldness = ca.mac(liquid, _columns(self.by_liquid), ca.densify(below @ coldness))
        activities = ca.horzcat(*vapours) - liquid + ca.densify(below @ forcing.lowered)
        activities = ca.mac(coldness, _columns(-self.ideal_slope).T, activities)
        return Changes(liquid, vapours[-1], ca.horzcat(coldness, activities))


def inverse(matrix: Vector) -> Vector:
    """By Gauss and Jordan with no pivoting, which matrices as close to diagonal as these can do without."""
    return _inverter(matrix.size1())(ca.densify(matrix))


@cache
def _inverter(size: int) -> ca.Function:
    given = matrix = ca.MX.sym("matrix", size, size)
    for k in range(size):
        unit = ca.densify(ca.DM.eye(size)[:, k])
        matrix = ca.mac((unit - matrix[:, k]) / matrix[k, k], matrix[k, :] + unit.T, matrix)
    return ca.Function("inverse", [given], [matrix])


def _directions(count: int, rows: int, free: bool) -> list[ca.DM]:
    """The free changes, and the matrix that places the rows of a right-hand side below them."""
    if not free:
        return [ca.DM(rows, count), ca.DM.eye(rows)]
    return list(ca.horzsplit(ca.DM.eye(count + rows), [0, count, count + rows]))


def _by_stage(stages: int, *arrays: Vector) -> list[tuple[Vector, ...]]:
    return list(zip(*(ca.horzsplit_n(ca.MX(ca.densify(array)), stages) for array in arrays), strict=True))


def _columns(matrix: Vector) -> Vector:
    """The block-diagonal matrix whose blocks are the columns of `matrix`."""
    pattern = ca.kron(ca.Sparsity.diag(matrix.size2()), ca.Sparsity.dense(matrix.size1(), 1))
    return ca.sparsity_cast(ca.vec(ca.densify(matrix)), pattern)
