"""Tables, plots and pages. Never simulates."""
