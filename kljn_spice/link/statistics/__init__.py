"""Tallies of errors and levels, their intervals, and the comparison with theory."""
