"""Separation synthesis: networks with recycles, and sequences of columns and filters."""

from batchopt.synthesis.reading import read_problem
from batchopt.synthesis.result import SynthesisResult
from batchopt.synthesis.sequence.protocol import Stream, UnitDesign, UnitModel
from batchopt.synthesis.solve import synthesise

__all__ = ["Stream", "SynthesisResult", "UnitDesign", "UnitModel", "read_problem", "synthesise"]
