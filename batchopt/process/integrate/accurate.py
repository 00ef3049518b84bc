"""The accurate integrator, to verify on: CVODES, which shares no method with the fast ones."""

from typing import Any

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import NumericFunction
from batchopt.numerics.interrupts import raise_if_aborted
from batchopt.process.integrate.ode import Ode, graded
from batchopt.process.integrate.period import PLOTTED, PeriodIntegrator
from batchopt.process.integrate.protocol import Sampling

_FINE = 128  # points in a window, where there are peaks to find
_OPTIONS = {
    "reltol": 1e-11,
    "abstol": 1e-18,
    "max_num_steps": 20_000,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


class Cvodes(PeriodIntegrator):
    """The Integrator with a tight tolerance and no derivatives. A failure gives NaN."""

    plots = True

    def __init__(self) -> None:
        super().__init__(None)

    def _follow(self, ode: Ode, given: list[ca.MX], sampling: Sampling) -> tuple[ca.MX, Any]:
        place, span, stiffness = ca.SX.sym("place"), ca.SX.sym("span"), ca.SX.sym("stiffness")
        pace = span * ca.jacobian(graded(place, stiffness), place)
        problem = {
            "x": ca.vertcat(ode.state, place),
            "p": ca.vertcat(ode.parameters, span, stiffness),
            "ode": ca.densify(ca.vertcat(pace * ode.slope, 1)),
        }
        points = sampling.windows * (_FINE if sampling.watched.numel() else PLOTTED)
        places = list(np.linspace(0, 1, points + 1)[1:])
        solver = ca.integrator("accurate", "cvodes", problem, 0.0, places, _OPTIONS)
        size = ode.state.numel() + 1

        # Within another function, a failure would make CasADi list every input on standard error.
        def run(inputs: np.ndarray) -> np.ndarray:
            try:
                return solver(x0=inputs[:size], p=inputs[size:])["xf"].full()[:-1]
            except RuntimeError as error:
                raise_if_aborted(error)
                raise ArithmeticError from error

        inputs = ca.vertcat(given[0], 0, *given[1:], ode.stiffness(*given))
        function = NumericFunction(run, inputs.numel(), (size - 1, points))
        return function(inputs), function
