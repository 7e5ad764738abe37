"""Closed forms for the ideal wire: the paper's and the exact ones."""
