"""A stimulus and the analysis of a capture, as text and as a figure."""
