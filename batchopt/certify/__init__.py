"""Lower bounds on the cost over all structures and all settings."""
