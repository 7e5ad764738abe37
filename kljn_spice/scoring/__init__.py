"""From waveforms to a tally of counts, and from a tally to a result."""
