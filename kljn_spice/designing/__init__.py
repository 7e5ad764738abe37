"""Design tools: rank a link's parasitics, find its parts' limits, and optimise it."""
