"""Sequences of units without recycles, found by implicit enumeration with interval bounds."""
