"""Values with units of measure, and formulas, as people write them."""
