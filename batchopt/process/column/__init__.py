"""Batch columns."""

from batchopt.process.column.run import run_column

__all__ = ["run_column"]
