"""The steps after a reaction, from physical data."""
