"""Plans the solver's steps after a switching edge."""
