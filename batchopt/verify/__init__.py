"""Independent checks of a design and its schedule."""
