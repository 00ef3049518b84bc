"""Fitting a case's constants to a laboratory's runs, and what their uncertainty means for a design."""
