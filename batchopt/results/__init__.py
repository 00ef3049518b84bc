"""The result of a run: its status, its tables and its files."""
