"""Integration of the ODEs that task models state."""
