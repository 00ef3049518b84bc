"""Formulas on CasADi symbols."""

import casadi as ca

from batchopt.case.quantities.formula import Functions

CASADI_FUNCTIONS: Functions = {
    "/": ca.rdivide,
    "^": ca.power,
    "exp": ca.exp,
    "ln": ca.log,
    "log10": ca.log10,
    "sqrt": ca.sqrt,
    "abs": ca.fabs,
    "tanh": ca.tanh,
    "min": ca.fmin,
    "max": ca.fmax,
}
