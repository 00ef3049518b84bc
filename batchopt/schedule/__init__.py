"""Whole batches on units over time."""
