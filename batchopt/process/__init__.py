"""Task models in CasADi, reduced to the recipe summary."""
