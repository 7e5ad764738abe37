"""Waveforms out and in: a run's samples, a bench's stimulus, and the analysis of a capture."""
