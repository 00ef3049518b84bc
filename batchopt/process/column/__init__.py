"""Batch columns."""
