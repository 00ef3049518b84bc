"""The search for the best design: a file for each method, and the moves that they share."""
