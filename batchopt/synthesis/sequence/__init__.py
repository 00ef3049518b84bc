"""Sequences of units without recycles, found by implicit enumeration over streams (O'Grady, 2004)."""
