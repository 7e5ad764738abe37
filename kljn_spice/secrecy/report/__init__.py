"""Leaks, secret rates and margins as text and as figures."""
