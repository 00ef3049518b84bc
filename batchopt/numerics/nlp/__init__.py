"""Nonlinear programs, and the back ends that solve them locally."""
