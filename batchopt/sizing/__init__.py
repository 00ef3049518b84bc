"""Numbers and volumes of units for a plant that is still to be bought."""

from batchopt.sizing.result import CapitalCost, Purchase, Sizing
from batchopt.sizing.search import size

__all__ = ["CapitalCost", "Purchase", "Sizing", "size"]
