"""Error rates with no transient: theory for the ideal wire, and predictions from an AC response."""
