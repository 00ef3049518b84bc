"""The differentiable integrator, to optimise on."""

import casadi as ca

from batchopt.numerics.tape import Tape
from batchopt.process.integrate.legs import Legs
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.protocol import Sampling, Trajectory
from batchopt.process.integrate.sensitivities import Differentiable
from batchopt.process.summary import Vector


class AdaptiveSteps(Tape):
    """The Integrator that takes Rosenbrock steps, to a tolerance that tightens with the level."""

    plots = traces = False

    def __init__(self, level: int) -> None:
        super().__init__()
        self.level = level

    def run(
        self, ode: Ode, start: Vector, parameters: ca.SX, durations: ca.SX, sampling: Sampling
    ) -> Trajectory:
        legs = Legs(ode, start, parameters, durations, sampling)
        block = Differentiable(legs, 10 ** -(5.5 + self.level / 2))
        size = legs.size * legs.intervals + legs.rows * legs.count
        return Trajectory(*legs.unpack(self.call(block, legs.inputs, size)))
