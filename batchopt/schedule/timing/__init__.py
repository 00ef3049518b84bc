"""The timing of batches whose sizes, units and order have been chosen."""
