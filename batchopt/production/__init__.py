"""What to make, and how much, where the case leaves that open."""
