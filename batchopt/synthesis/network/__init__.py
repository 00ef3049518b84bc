"""Networks of sharp separators, dividers and mixers, with recycles and concave costs."""
