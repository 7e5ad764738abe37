"""A budget and an optimum, as text and as a figure."""
