"""Mixed-integer nonlinear programs by decomposition: outer approximation, Benders and their hybrids."""

from batchopt.decomposition.engine import METHODS, solve
from batchopt.decomposition.model import Model, OptionalUnit
from batchopt.decomposition.nl_file import read_nl
from batchopt.decomposition.solution import Iteration, Solution

__all__ = ["METHODS", "Iteration", "Model", "OptionalUnit", "Solution", "read_nl", "solve"]
