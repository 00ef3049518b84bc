"""The schedulers, which choose the order of batches and their units."""
