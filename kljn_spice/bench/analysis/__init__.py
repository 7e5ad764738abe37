"""Scores a capture's bit errors, as for a simulated run, and runs Eve's attacks on it."""
