"""Turns a design into netlists and their input tables."""
