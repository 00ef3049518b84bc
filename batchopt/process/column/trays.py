"""The tray-by-tray model. Stage 0 is the still.

The unknowns are each stage's coldness and, with UNIQUAC, its ln γ. Given every K, each component's profile
follows with no subtraction.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from batchopt.process.column.stage_model import KELVIN_SCALE, ColumnForm, ColumnModel, Given
from batchopt.process.column.sweeps import (
    BlockSweep,
    Changes,
    Forcing,
    IdealSweep,
    Profile,
    diagonals,
    inverse,
)
from batchopt.process.summary import Vector


def trays(given: Given, form: ColumnForm) -> ColumnModel:
    return _Trays(given, form).model()


class _Trays:
    """The symbols of one column, with a column of each array for each stage."""

    def __init__(self, given: Given, form: ColumnForm) -> None:
        self.given, self.form, stages, count = given, form, form.stages, given.count
        self.active = given.mixture.active
        self.coldness = ca.MX.sym("coldness", 1, stages)
        activities = ca.MX.sym("activities", count if self.active else 0, stages)
        self.unknowns, self.ideal = ca.veccat(self.coldness, activities), given.ideal(self.coldness)
        self.in_still = ca.DM(np.outer(np.ones(count), np.arange(stages) == 0))
        log_k = self.ideal + given.log_dilution * self.in_still
        self.k = ca.exp(log_k + activities if self.active else log_k)

        self.drawn, each, ones = 1 / (given.reflux + 1), ca.horzsplit(self.k), ca.MX.ones(count)
        self.returned = given.reflux * self.drawn
        # Over a stage's liquid, a lift is the distillate, and a divisor is the vapour from below.
        lifts, divisors, lift = [ones] * stages, [ones] * stages, ones
        for j in range(stages - 1, 0, -1):
            lifts[j] = lift * each[j]
            divisors[j] = self.returned + self.drawn * lifts[j]
            lift = lifts[j] / divisors[j]
        liquids, vapour = [ones], each[0]
        for j in range(1, stages):
            liquids.append(vapour / divisors[j])
            vapour = each[j] * liquids[j]
        self.lifts, self.divisors, relative = (ca.horzcat(*parts) for parts in (lifts, divisors, liquids))

        # Only with hold-up does the scale of the liquids matter, and not just their proportions.
        spread, self.held = ones, ca.MX(0, 0)
        if form.holdup:
            amounts = ca.vertcat(ca.exp(given.log_still), ca.DM.ones(stages - 1) * form.holdup / (stages - 1))
            spread = relative @ amounts
            self.held = relative * ((1 / spread) @ amounts.T)  # each stage's share of a component
        self.enrichment, self.x = vapour / spread, relative * ca.repmat(given.moles / spread, 1, stages)
        self.boiling, self.mismatch = (
            ca.log(ca.sum1(self.x) / ca.sum1(self.k * self.x)),
            ca.MX(1, self.x.numel()),
        )
        if self.active:
            self.mismatch = ca.vec(
                activities - given.mixture.log_activities(self.x, self.coldness / KELVIN_SCALE)
            ).T

    def model(self) -> ColumnModel:
        given, stages, count, size = self.given, self.form.stages, self.given.count, self.unknowns.numel()
        # The right-hand sides are the residual, and unit changes of the dilution, the reflux and ln P.
        residual, dilution, reflux, pressure = ca.horzsplit(ca.DM.eye(4))
        lowered = pressure @ ca.DM.ones(1, count * stages) * given.mixture.thermal
        forcing = Forcing(
            reflux @ ca.vec((1 - self.lifts) / self.divisors * self.drawn**2).T,
            ca.sparsify(lowered - dilution @ ca.vec(self.in_still).T),
            residual @ (self.mismatch / (1 + given.damping)),
            residual @ self.boiling,
        )
        sweep = self._sweep()
        contents, changes = self._totals(sweep.solve(forcing, True), self.held)
        # The contents fix what the sweep left free.
        matrix, others = ca.vertsplit(contents, [0, count, count + 4])
        by_moles = ca.horzcat(inverse(matrix), ca.DM.zeros(count, 4))
        step, rest = ca.vertsplit(ca.DM.eye(count + 4)[count:, :] - others @ by_moles, [0, 1, 4])
        by_still = -self.held[:, 0].T @ by_moles if self.form.holdup else ca.MX(1, count + 4)

        def coast(factors: Sequence[Vector]) -> Vector:
            *own, held, by_moles, changes = factors
            nothing = ca.MX(1, count * stages)
            found = type(sweep)(*own).solve(Forcing(nothing, nothing, self.mismatch, self.boiling), False)
            contents, forced = self._totals(found, held)
            return forced - (contents @ by_moles) @ changes

        return ColumnModel(
            self.unknowns,
            np.r_[np.full(stages, given.first_guess), np.zeros(size - stages)],
            np.r_[np.zeros(stages, int), stages + np.arange(size - stages) % count],
            (0, stages - 1),
            ca.horzcat(self.boiling, self.mismatch).T if self.active else self.boiling.T,
            self.enrichment,
            changes,
            step,
            ca.vertcat(by_moles, by_still, rest),
            [*sweep, self.held, by_moles, changes],
            coast,
        )

    def _sweep(self) -> IdealSweep | BlockSweep:
        liquid, vapour = (part @ ca.diag(1 / ca.sum1(part)) for part in (self.x, self.k * self.x))
        slope = ca.densify(ca.jtimes(self.ideal, self.coldness, ca.DM.ones(self.coldness.shape)))
        shares = self.returned / self.divisors, self.drawn * self.lifts / self.divisors
        profile = Profile(liquid, vapour, slope, *shares, self.given.damping)
        if not self.active:
            return IdealSweep.at(profile)
        by_coldness, by_logs = self.given.mixture.activity_slopes(self.x, self.coldness / KELVIN_SCALE)
        return BlockSweep.at(profile, by_coldness / KELVIN_SCALE, by_logs)

    def _totals(self, changes: Changes, held: Vector) -> tuple[Vector, Vector]:
        """The changes of the whole contents, and those of the distillate beside the unknowns."""
        count, wanted = self.given.count, ca.horzcat(changes.distillate, changes.unknowns)
        if not self.form.holdup:
            return changes.liquids[:, :count], wanted
        return changes.liquids @ diagonals(held).T, wanted
