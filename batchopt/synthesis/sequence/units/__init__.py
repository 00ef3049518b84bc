"""The unit models that come with batchopt."""
