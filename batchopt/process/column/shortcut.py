"""The short-cut model: Fenske, Underwood and Gilliland (Eduljee's form)."""

import casadi as ca
import numpy as np

from batchopt.process.column.stage_model import KELVIN_SCALE, ColumnForm, ColumnModel, Given


def shortcut(given: Given, form: ColumnForm) -> ColumnModel:
    """The volatilities are those at the still's bubble point."""
    mixture, reflux, stages = given.mixture, given.reflux, form.stages
    light, heavy = (mixture.volatile.index(name) for name in form.keys)
    unknowns = ca.MX.sym("unknowns", 3)
    still, top, least = ca.vertsplit(unknowns)
    fractions = given.moles / ca.sum1(given.moles)
    log_k = given.ideal(still) + mixture.log_activities(fractions, still / KELVIN_SCALE)
    log_alpha = log_k - log_k[light]
    enrichment = ca.exp(least * log_alpha)
    total, spread = ca.dot(enrichment, fractions), -log_alpha[heavy]
    least_reflux = -ca.expm1((1 - least) * spread) / (ca.expm1(spread) * total)
    # Inverted, Gilliland's curve is defined on both sides of the least reflux. Its X enters as
    # (Rmin + 1)/(R + 1) = 1 - X, which is solved for the reflux and compared in asinh.
    curve = ca.fmax(1 - (stages - least) / (0.75 * (stages + 1)), 1e-30) ** (1 / 0.5668)
    distillate = enrichment * fractions / total
    top_k = ca.exp(given.ideal(top) + mixture.log_activities(distillate, top / KELVIN_SCALE))
    residual = ca.vertcat(
        -ca.log(ca.dot(ca.exp(log_k), fractions)) - given.log_dilution,
        -ca.log(ca.dot(top_k, distillate)),
        ca.asinh(least_reflux) - ca.asinh(reflux - (reflux + 1) * curve),
    )

    matrix, wanted = (
        ca.SX.sym("matrix", 3, 3),
        ca.vertcat(least * log_alpha + given.vector[: given.count], unknowns),
    )
    invert = ca.Function("invert", [matrix], [ca.inv_minor(matrix)])
    inverse = invert(ca.jacobian(residual, unknowns) + given.damping * ca.DM.eye(3))
    response = -ca.jacobian(wanted, unknowns) @ inverse
    slopes = ca.jacobian(wanted, given.vector) + response @ ca.jacobian(residual, given.vector)
    guess = np.array([given.first_guess, given.first_guess, 1.0])
    changes, weights = ca.horzcat(response @ residual, slopes).T, ca.DM.eye(given.count + 5)
    return ColumnModel(
        unknowns, guess, np.arange(3), (0, 1), residual, enrichment, changes, weights[0, :], weights[1:, :]
    )
