"""Text, figures and pages for the results of `budget`, `limits` and `optimise`."""
