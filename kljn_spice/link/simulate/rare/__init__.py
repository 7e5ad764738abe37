"""Importance sampling, for error rates that are too low to count."""
