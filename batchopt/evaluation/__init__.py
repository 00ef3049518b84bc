"""What a design costs: the problem, the evaluators, and the step from the fast model to a verified design."""
