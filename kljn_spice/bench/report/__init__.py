"""Text reports and figures for stimulus files and capture analyses."""
