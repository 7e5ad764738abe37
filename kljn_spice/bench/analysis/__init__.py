"""Scores a capture as a run is scored, and attacks it."""
