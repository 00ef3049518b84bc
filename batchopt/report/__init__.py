"""Summaries, charts and files for people to read."""
