"""Finds how imperfect each part of a design may be: alone, and with all parts at once."""
