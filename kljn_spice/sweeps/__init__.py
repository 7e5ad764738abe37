"""Runs simulations: parameter grids, parallel executors, the result store and BER crossings."""
