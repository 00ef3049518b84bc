"""The equations of three-point Radau collocation on one finite element."""

import casadi as ca

POINTS = ca.collocation_points(3, "radau")
_SLOPES = ca.collocation_coeff(POINTS)[0]


def residuals(slopes, start, inner, length):
    """`inner` has a column of states for each point, and its last is the element's end."""
    stated = ca.horzcat(*map(slopes, ca.horzsplit(inner)))
    return ca.vec(ca.horzcat(start, inner) @ _SLOPES - length * stated)
