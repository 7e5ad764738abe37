"""Reads SPICE libraries of any dialect, and rewrites one subcircuit as a plain, flat netlist."""
