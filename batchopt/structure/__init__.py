"""The structure subproblem: the best units for one recipe."""
