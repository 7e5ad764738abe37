"""How bad each part of a design may be: alone, and all together."""
