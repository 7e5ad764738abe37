"""Expressions as trees, the functions that they may call, and ratios of polynomials."""
