"""Stirred reactors."""
