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
    drawn: Vector  # the rest of it, which may be too small to find by subtraction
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
    drawn: Vector
    # What these do to a stage's coldness:
    by_vapour: Vector
    by_lowering: Vector
    by_boiling: Vector

    @classmethod
    def at(cls, profile: Profile) -> Self:
        by_boiling = 1 / (ca.sum1(profile.liquid * profile.slope) - profile.damping)
        liquid, vapour = (part @ ca.diag(by_boiling) for part in (profile.liquid, profile.vapour))
        return cls(-profile.slope, profile.returned, profile.drawn, liquid - vapour, liquid, by_boiling)

    def solve(self, forcing: Forcing, free: bool) -> Changes:
        (count, stages), rows = self.slope.shape, forcing.added.size1()
        vapour, below = _directions(count, rows, free)
        added, lowered = below @ forcing.added, below @ forcing.lowered
        if free:
            added += vapour @ diagonals(self.drawn)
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
    """With activities, block elimination down the column, and a pass back up.

    Below an azeotrope the distillate hardly tells what the stages do, and below a front the vapour hardly
    does, so errors would grow at each stage. The stages above a vapour are therefore described by its *key*,
    which is the sum of its change and the distillate's. That below the still is left free.
    """

    ideal_slope: Vector
    slope: Vector
    # The distillate is `of_key` times the key below a stage, less `of_liquid` times the stage's liquid.
    of_key: Vector
    of_liquid: Vector
    # What these do to a stage's coldness:
    by_liquid: Vector
    by_lowering: Vector
    by_boiling: Vector
    # A block for each stage:
    to_vapour: Vector  # from its liquid
    to_liquid: Vector  # from the key below it
    to_distillate: Vector  # from the key above it
    pivots: Vector  # inverted

    @classmethod
    def at(cls, profile: Profile, by_coldness: Vector, by_logs: Vector) -> Self:
        """The last two arguments are the slopes of the activities."""
        (count, stages), kept = profile.slope.shape, 1 / (1 + profile.damping)
        eye, slope = ca.densify(ca.DM.eye(count)), profile.slope + kept * by_coldness
        blocks = ca.repmat(eye, 1, stages) + kept * by_logs
        by_boiling = 1 / (ca.sum1(profile.vapour * slope) - profile.damping)
        by_lowering = profile.vapour @ ca.diag(by_boiling)
        by_liquid = profile.liquid @ ca.diag(by_boiling) - blocks @ _columns(by_lowering)
        to_vapour = ca.mac(by_liquid, _columns(slope).T, blocks)
        of_key = 1 / (1 + profile.drawn)
        of_liquid = profile.returned * of_key

        # The two parts of a key add up to the identity, but either may be too small to find by subtraction.
        vapour = distillate = ca.MX(eye / 2)
        found = []
        parts = to_vapour, of_key, of_liquid, diagonals(of_key), diagonals(profile.drawn * of_key)
        for block, key, liquid, direct, drawn in _by_stage(stages, *parts)[::-1]:
            pivot = inverse(ca.mac(block, distillate, ca.repmat(liquid, 1, count) * vapour))
            to_liquid = (ca.repmat(key, 1, count) * vapour) @ pivot
            found.append((to_liquid, distillate, pivot))
            returned = to_liquid @ ca.diag(liquid)
            vapour, distillate = drawn + returned, direct - returned
        matrices = (ca.horzcat(*part) for part in zip(*found[::-1], strict=True))
        return cls(
            profile.slope, slope, of_key, of_liquid, by_liquid, by_lowering, by_boiling, to_vapour, *matrices
        )

    def solve(self, forcing: Forcing, free: bool) -> Changes:
        (count, stages), rows = self.slope.shape, forcing.added.size1()
        lowered = ca.densify(forcing.lowered + forcing.mismatch)
        coldness = lowered @ _columns(self.by_lowering) + forcing.boiling @ ca.diag(self.by_boiling)
        raised = ca.mac(coldness, _columns(self.slope).T, -lowered)  # each vapour, at a fixed liquid
        added = ca.horzcat(forcing.added[:, count:], ca.MX(rows, count))  # to each stage's own vapour

        carried, offsets = ca.MX.zeros(rows, count), []
        parts = added - raised, self.to_distillate, self.pivots, self.of_liquid
        for own, to_distillate, pivot, of_liquid in _by_stage(stages, *parts)[::-1]:
            offsets.append(ca.mac(own, to_distillate, carried) @ pivot)
            carried = offsets[-1] @ ca.diag(of_liquid)

        key, below = _directions(count, rows, free)
        key, liquids, vapours = ca.MX(ca.densify(key)), [], []
        sides = ca.horzsplit_n(ca.densify(below @ ca.horzcat(*offsets[::-1], raised, -added)), 3)
        each = _by_stage(stages, *sides, self.to_liquid, self.to_vapour, self.of_key, -self.of_liquid)
        for offset, own, taken, to_liquid, to_vapour, of_key, of_liquid in each:
            liquids.append(ca.mac(key, to_liquid, offset))
            vapours.append(ca.mac(liquids[-1], to_vapour, own))
            key = ca.mac(key, ca.diag(of_key), ca.mac(liquids[-1], ca.diag(of_liquid), vapours[-1] + taken))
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


def diagonals(matrix: Vector) -> Vector:
    """A diagonal block for each column of `matrix`, side by side."""
    pattern = ca.repmat(ca.DM.eye(matrix.size1()), 1, matrix.size2()).sparsity()
    return ca.sparsity_cast(ca.vec(ca.densify(matrix)), pattern)


def _columns(matrix: Vector) -> Vector:
    """The block-diagonal matrix whose blocks are the columns of `matrix`."""
    pattern = ca.kron(ca.Sparsity.diag(matrix.size2()), ca.Sparsity.dense(matrix.size1(), 1))
    return ca.sparsity_cast(ca.vec(ca.densify(matrix)), pattern)
