"""Real hardware: the stimulus that drives it, and the analysis of what was captured from it."""
