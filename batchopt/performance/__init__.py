"""The performance subproblem: the best settings for one structure."""
