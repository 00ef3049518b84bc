"""Separation synthesis: networks with recycles, and sequences of columns and filters."""
