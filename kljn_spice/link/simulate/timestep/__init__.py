"""Chooses the solver's time steps, and the size of each transient."""
