"""Measures a user's SPICE models by themselves, in one testbench."""
