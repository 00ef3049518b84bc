"""The Gantt chart. `timeline` describes it; `figure` draws that with matplotlib, and `page` in the report."""

from batchopt.report.gantt.figure import plot_gantt, save_gantt

__all__ = ["plot_gantt", "save_gantt"]
