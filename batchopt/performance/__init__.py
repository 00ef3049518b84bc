"""The performance subproblem: the best conditions for one structure."""
