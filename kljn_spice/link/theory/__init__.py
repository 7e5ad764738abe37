"""Error rates with no transient: the paper's formulas, exact theory and the AC prediction."""
