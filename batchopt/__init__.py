"""Design optimiser and scheduler for batch chemical processes."""
