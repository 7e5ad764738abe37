"""Counts: from waveforms to a tally, and from a tally to rates with their intervals."""
