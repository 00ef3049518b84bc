"""What the models of a column's stages share: their symbols, and the Newton step that each must give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from batchopt.process.summary import Vector
from batchopt.process.thermodynamics import PhaseEquilibrium

# A stage's unknown is this over its temperature, so that a unit change moves ln K by about one.
KELVIN_SCALE = 4000.0


@dataclass(frozen=True)
class ColumnForm:
    """What sets the form of the equations. `keys` selects the short-cut model: (light, heavy)."""

    stages: int
    holdup: float = 0.0
    keys: tuple[str, ...] = ()


class Given:
    """The symbols that the stages depend on, for the volatile components.

    `vector` holds ln of the moles, of the amount in the still and of its dilution, the reflux, and ln P.
    """

    def __init__(self, mixture: PhaseEquilibrium) -> None:
        self.mixture, self.count = mixture, len(mixture.volatile)
        self.vector, self.damping = ca.MX.sym("given", self.count + 4), ca.MX.sym("damping")
        self.moles = ca.exp(self.vector[: self.count])
        self.log_still, self.log_dilution, self.reflux, self.log_pressure = ca.vertsplit(
            self.vector[self.count :]
        )
        self.first_guess = KELVIN_SCALE / 350 if mixture.thermal else 0.0

    def ideal(self, coldness: Vector) -> Vector:
        """ln K without activities. At constant volatility the stage's unknown is ln Σ α·x."""
        logs = self.mixture.log_volatilities(coldness / KELVIN_SCALE)
        return logs - (self.log_pressure if self.mixture.thermal else ca.repmat(coldness, self.count, 1))


@dataclass(frozen=True)
class ColumnModel:
    """The equations of the stages and their Newton step, with the damping added to the Jacobian's diagonal.

    `step` and `slopes` are weights on the rows of `changes`, which has a column for the logarithm of each of
    the distillate's components, and then for each unknown.
    """

    unknowns: Vector
    guess: np.ndarray
    lowest: np.ndarray  # for each unknown, the index of its like in the still
    ends: tuple[int, int]  # the indices of the still's coldness and the top's
    residual: Vector
    enrichment: Vector  # in proportion to the distillate's mole fractions over those of the contents
    changes: Vector
    step: Vector
    slopes: Vector  # a row for each of `Given.vector`
    factors: Sequence[Vector] = ()  # of the Jacobian
    coast: Callable[[Sequence[Vector]], Vector] | None = None  # the weighted step, on other factors
