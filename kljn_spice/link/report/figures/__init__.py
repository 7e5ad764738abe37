"""Plots and the schematic."""
